"""The cells of an emulator in another program, seen through its state file."""

from dataclasses import dataclass

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.emulation.simulated_meter import read_state_file
from irs_hw.layout import Layout, Table


@dataclass(frozen=True)
class StateFile:
    path: StrPath
    kind: str
    layout: Layout

    @property
    def table(self) -> Table:
        cells, (rows, columns) = read_state_file(self.path), self.layout.shape
        if cells.shape != (rows, columns) or cells.max() >= self.layout.state_count:
            raise InputError(
                f"{self.path} does not hold {rows} x {columns} cells of {self.layout.state_count} "
                f"states, as {self.kind} has.\nName the boards in the order of the state files. "
                "A surface file can state another layout."
            )
        return cells
