"""A power meter in an imagined room, in front of emulated boards."""

from collections.abc import Callable, Sequence

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.rows import parse_rows
from irs_core.readers.text import read_text
from irs_hw.layout import Table
from irs_hw.states import MAX_BITS, even_states

TUNED_DBM = -40.0


class SimulatedMeter:
    """A power meter in an imagined room. Call it for a reading in dBm.

    Each cell has its own Rayleigh path. Tuned cell by cell, the surface alone gives -40 dBm. For a
    room with geometry and several users, see `Room`.

    Args:
        tables: Called at each reading, for the (rows, columns) table that each board holds.
        states: What each state reflects, (S,), or a number of ideal ones. By default two.
        direct_db: The direct path's power, relative to those -40 dBm.
        noise_db: The standard deviation of a reading.
        seed: Fixes the paths and the noise.
    """

    def __init__(
        self,
        tables: Callable[[], Sequence[Table]],
        *,
        states: ComplexArray | int | None = None,
        direct_db: float = -38.0,
        noise_db: float = 0.5,
        seed: int = 0,
    ) -> None:
        self._tables, self._noise_db = tables, noise_db
        self._rng = np.random.default_rng(seed)
        states = 2 if states is None else states
        if isinstance(states, int):
            if not 2 <= states <= 1 << MAX_BITS:
                raise InputError(f"a cell has 2 to {1 << MAX_BITS} states, not {states}.")
            states = even_states(states)
        self.states = states
        paths = self._rng.normal(size=(sum(map(np.size, tables())), 2)) @ [1, 1j]
        reflected = paths[:, None] * self.states
        turns = np.exp(2j * np.pi * np.arange(90) / 90)
        tuned = max((reflected * turn).real.max(axis=1).sum() for turn in turns)
        self.paths: ComplexArray = paths * 10 ** (TUNED_DBM / 20) / tuned
        self.direct: complex = 10 ** ((TUNED_DBM + direct_db) / 20) * self._rng.choice(turns)

    def true_dbm(self, tables: Sequence[Table]) -> float:
        """Work out a reading without noise.

        Args:
            tables: One (rows, columns) table for each board.

        Returns:
            The power that they would bring, in dBm.

        Raises:
            InputError: They have other cells or more states than the meter knows.
        """
        held = np.concatenate([np.ravel(table) for table in tables])
        if held.size != self.paths.size or held.max() >= self.states.size:
            raise InputError(
                f"the meter knows {self.paths.size} cells of {self.states.size} states, but sees "
                f"{held.size} cells and state {held.max()}. "
                "Give it the boards' `states=`, or their number."
            )
        return float(20 * np.log10(abs(self.direct + self.paths @ self.states[held])))

    def __call__(self) -> float:
        """Take one noisy reading of what the boards hold now, in dBm."""
        return self.true_dbm(self._tables()) + self._noise_db * self._rng.normal()


def read_state_file(path: StrPath) -> Table:
    """The grid that `irs emulate --state-file` keeps."""
    rows = parse_rows(read_text(path), str(path))
    values = [row.number(column) for row in rows for column in range(len(row.fields))]
    widths = {len(row.fields) for row in rows}
    if len(widths) != 1 or not set(values) <= set(range(256)):
        raise InputError(f"{path} is not a grid of states, as `irs emulate --state-file` writes.")
    return np.array(values, dtype=np.uint8).reshape(len(rows), -1)
