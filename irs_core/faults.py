"""The faults of an emulator: named numbers, each with its meaning and its range."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from irs_core.errors import InputError


def fault(meaning: str, *, default: float = 0, most: float = 1, whole: bool = False) -> Any:
    return field(default=default, metadata={"meaning": meaning, "most": most, "whole": whole})


@dataclass(kw_only=True)
class FaultSet:
    """The base of a dataclass whose fields come from `fault`. It checks every assignment."""

    def __setattr__(self, name: str, value: Any) -> None:
        limits = {one.name: one.metadata for one in fields(self)}
        if name not in limits:
            raise InputError(f"there is no fault {name!r}. The faults are {', '.join(limits)}.")
        most, whole = limits[name]["most"], limits[name]["whole"]
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = -1.0
        if not 0 <= number <= most or (whole and not number.is_integer()):
            raise InputError(
                f"the fault {name} takes a {'whole ' * whole}number from 0 to {most}, "
                f"not {value!r}: {limits[name]['meaning']}."
            )
        super().__setattr__(name, int(number) if whole else number)

    @classmethod
    def of(cls, values: Mapping[str, float | str]) -> Self:
        """Make them from names and values, as `--fault NAME=VALUE` gives them.

        Args:
            values: Such as `{"lose": 0.01}`. A number may be text.

        Returns:
            Those faults, with all others off.
        """
        faults = cls()
        for name, value in values.items():
            setattr(faults, name, value)
        return faults

    def clear(self) -> None:
        """Turn every fault off."""
        for one in fields(self):
            setattr(self, one.name, one.default)
