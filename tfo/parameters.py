"""Validated parameter groups. The command line makes a flag, a variable and a file key of every field."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

from tfo.errors import InputError

T = TypeVar("T")


def setting(
    default: T,
    description: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    choices: Sequence[str] | None = None,
) -> T:
    """A field of a `Parameters` dataclass, with its help text and its range."""
    limits = {"at_least": at_least, "above": above, "at_most": at_most, "choices": choices}
    return dataclasses.field(default=default, metadata={"description": description, **limits})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of the parameter groups: checks each `setting` against its range."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None and field.metadata and (wanted := _complaint(value, field.metadata)):
                raise InputError(f"{field.name} must be {wanted}, not {value!r}")


def _complaint(value: Any, limits: Any) -> str | None:
    if isinstance(value, float) and not math.isfinite(value):
        return "a finite number"
    if limits["at_least"] is not None and value < limits["at_least"]:
        return f"at least {limits['at_least']:g}"
    if limits["above"] is not None and value <= limits["above"]:
        return f"above {limits['above']:g}"
    if limits["at_most"] is not None and value > limits["at_most"]:
        return f"at most {limits['at_most']:g}"
    if limits["choices"] is not None and value not in limits["choices"]:
        return "one of " + ", ".join(limits["choices"])
    return None
