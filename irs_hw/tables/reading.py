"""What a caller can say about a table file, where the file itself does not."""

from dataclasses import dataclass
from typing import Literal

from irs_core.errors import InputError
from irs_hw.tables.grid import Unit

Flat = Literal["rows", "columns"]


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `load_codebook`, checked."""

    unit: Unit | None = None
    variable: str | None = None
    flat: Flat | None = None
    axes: str | None = None
    first_state: int = 0

    def __post_init__(self) -> None:
        if self.unit not in (None, "deg", "rad"):
            raise InputError(f"the unit must be 'deg' or 'rad', not {self.unit!r}.")
        if self.flat not in (None, "rows", "columns"):
            raise InputError(f"`flat=` must be 'rows' or 'columns', not {self.flat!r}.")
        if self.first_state not in (0, 1):
            raise InputError(f"`first_state=` must be 0 or 1, not {self.first_state!r}.")
        if self.first_state and self.unit:
            raise InputError("`first_state=` is for state numbers, `unit=` for phases. Drop one.")
        if self.axes is not None and "".join(sorted(self.axes)) not in ("CR", "CER", "BCR", "BCER"):
            raise InputError(
                f"`axes=` spells an array's axes in order, such as ERC or RCE, not {self.axes!r}: "
                "R for rows and C for columns, and E for entries and B for boards if it has them."
            )
        if self.axes and self.flat:
            raise InputError("`axes=` is for grids, and `flat=` for tables in one row. Drop one.")
