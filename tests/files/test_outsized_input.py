"""A file that is built to grow, or is just the wrong file, gets a short error and takes little memory."""

import json
import tracemalloc

import pytest

import qmem

LONG = "x" * 20_000
NK = "DATA:\n  - type: tabulated nk\n    data: |\n        0.5 1.5 0.1\n        0.6 1.4 0.2\n"


def aliases(levels, copies):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * copies)}]" for n in range(1, levels + 1)]
    return "\n".join(["a0: &a0 [x]", *lines, f"DATA:\n  - type: *a{levels}\n"])


def problem(**fields):
    return json.dumps({"format": "qmem.problem", "version": 1, "problem": {"polarization": "TE", **fields}})


def rod(**fields):
    return problem(shapes=[{"type": "Circle", "radius": 1, "material": {"eps": 4}, **fields}])


FILES = {
    "aliases of aliases.yml": (aliases(7, 9), "aliases"),
    "fewer aliases.yml": (aliases(4, 9), "aliases"),
    "chain of aliases.yml": (aliases(2000, 1), "nested"),
    "circular alias.yml": ("DATA: &a [*a]", "not valid YAML"),
    "deep lists.yml": ("DATA: " + "[" * 5000 + "]" * 5000, "nested"),
    "deep blocks.yml": ("DATA:\n" + "- " * 5000 + "x", "nested"),
    "long alias.yml": (f"DATA: *{LONG}", "not valid YAML"),
    "long type.yml": (NK.replace("nk", LONG), "type must be"),
    "long word.yml": (f"{NK}        0.7 {LONG} 1\n", "must be numbers"),
    "long row.yml": (NK + " " * 8 + "1 " * 5000, "3 numbers"),
    "long cell.csv": (f"wl,n\n0.5,1.5\n0.6,{LONG}\n0.7,1.5\n", "line 3"),
    "long line.csv": (f"wl,n\n0.5,1.5\n{LONG}\n0.7,1.5\n", "line 3"),
    "long heading.csv": (f"{LONG},b\n0.5,1.5\n0.7,1.5\n", "headings"),
    "long number.json": (rod(radius=LONG), "radius"),
    "long list.json": (rod(radius=[1] * 5000), "radius"),
    "long tag.json": (rod(type=LONG), "shapes"),
    "long key.json": (rod(**{LONG: 1}), "shapes"),
    "long outer key.json": (problem()[:-1] + f', "{LONG}": 1}}', "outer keys"),
    "long repeated key.json": (f'{{"{LONG}": 1, "{LONG}": 1}}', "twice"),
}


@pytest.mark.parametrize("name", FILES)
def test_an_outsized_file_gets_a_short_error(tmp_path, name):
    text, words = FILES[name]
    (path := tmp_path / name).write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(qmem.QmemError) as caught:
            (qmem.load if path.suffix == ".json" else qmem.Tabulated.from_file)(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
    message = str(caught.value).replace(str(path), "")
    assert words in message
    assert len(message) < 700


@pytest.mark.parametrize(
    "template", [rod(radius="@"), rod(type="@"), rod(material={"eps": {"type": "@"}}), problem(unit="@")]
)
def test_no_depth_of_json_gives_a_recursion_error(tmp_path, template):
    for depth in (*range(100, 1100, 25), 100_000):
        (tmp_path / "deep.json").write_text(template.replace('"@"', "[" * depth + "]" * depth))
        with pytest.raises(qmem.QmemError):
            qmem.load(tmp_path / "deep.json")


def test_an_alias_that_repeats_a_value_is_read(tmp_path):
    path = tmp_path / "alias.yml"
    path.write_text(
        "rows: &rows |\n  0.5 0.1\n  0.6 0.2\nDATA:\n"
        + "".join(f"  - type: tabulated {name}\n    data: *rows\n" for name in "nk")
    )
    assert qmem.Tabulated.from_file(path) == qmem.Tabulated(
        wavelength=[0.5, 0.6], n=[0.1, 0.2], k=[0.1, 0.2], unit="um"
    )
