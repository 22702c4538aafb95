"""The ways in which an emulated board can be told to fail."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from irs_core.errors import InputError

_LONGEST_S = 3600


def _fault(meaning: str, *, default: float = 0, most: float = 1, whole: bool = False) -> Any:
    return field(default=default, metadata={"meaning": meaning, "most": most, "whole": whole})


@dataclass(kw_only=True)
class Faults:
    """How an emulated board fails. All are off at first, and each can be changed at any time.

    A chance runs from 0 to 1.

    Attributes:
        lose: The chance that a byte is lost, in either direction.
        corrupt: The chance that a byte has a bit flipped, in either direction.
        late: The chance that an answer, or its end, is held back.
        late_s: For how long.
        noise: The chance of random bytes before an answer.
        echo: The chance that the line hands the host's bytes back, even if the board is deaf.
            An echo is `late`, and loses or corrupts bytes, as an answer does.
        echo_altered: The chance that an echo lacks its start or its end, or has other line ends.
        no_latch: The chance that a write is answered but not kept, which a read-back shows.
        stuck: How many cells have a bit stuck at 1, which a read-back shows.
        dead_latch: The chance that a write is read back, yet never reaches the cells.
        restart: The chance of a restart after an answer.
        reset_on_open: 1 if opening the port restarts the board, as with many Arduinos.
        start_s: How long a starting board hears nothing.
        unplug: The chance that it is unplugged in place of an answer.
        away_s: How long until it then returns, under another port name.

    Raises:
        InputError: There is no such fault, or its value is out of range.
    """

    lose: float = _fault("chance that a byte is lost, in either direction")
    corrupt: float = _fault("chance that a byte has a bit flipped, in either direction")
    late: float = _fault("chance that an answer, or its end, is held back for late_s")
    late_s: float = _fault("how late, in seconds", default=0.2, most=_LONGEST_S)
    noise: float = _fault("chance of random bytes before an answer")
    echo: float = _fault("chance that the line hands the host's bytes back")
    echo_altered: float = _fault("chance that an echo is cut off, or has other line ends")
    no_latch: float = _fault(
        "chance that a write is answered but not kept, which a read-back shows"
    )
    stuck: int = _fault(
        "number of cells with a bit stuck at 1, which a read-back shows", most=2**20, whole=True
    )
    dead_latch: float = _fault("chance that a write is read back, yet never reaches the cells")
    restart: float = _fault("chance of a restart after an answer")
    reset_on_open: int = _fault("1: opening the port restarts the board", whole=True)
    start_s: float = _fault("seconds for which a starting board hears nothing", most=_LONGEST_S)
    unplug: float = _fault("chance of being unplugged for away_s in place of an answer")
    away_s: float = _fault("seconds until it returns, renamed", default=0.5, most=_LONGEST_S)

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
