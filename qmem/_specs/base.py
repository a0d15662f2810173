"""The base of all specs."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class Spec(BaseModel):
    """A frozen, hashable model that refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, validated like a new spec."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})
