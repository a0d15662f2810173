"""Print pip constraints that hold each dependency of pyproject.toml to its lower bound."""

import re
import tomllib
from pathlib import Path

REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)>=(?P<lowest>[\w.]+)(?:,[^;]*)?(?P<marker>;.*)?")


def pin(requirement: str) -> str:
    """Return "scipy==1.13" for "scipy>=1.13", and keep any marker of the platform."""
    match = REQUIREMENT.fullmatch(requirement)
    if match is None:
        raise SystemExit(f"The dependency {requirement!r} must start as name>=lowest.")
    return f"{match['name']}=={match['lowest']}{match['marker'] or ''}"


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    print(*map(pin, project["dependencies"]), sep="\n")
