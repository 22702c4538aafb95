"""Every reading of a run, with its table, its axis positions, its time and its proof."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.states import MAX_BITS
from irs_hw.surfaces.plan import Plan
from irs_measure.meters.meter import MAX_DBM, amplitudes_dbm, mean_db

_Texts = NDArray[np.str_]
_UNKNOWN = {"time": "", "status": "", "entry": "", "stage": "", "missing": 0}


def _no_texts() -> _Texts:
    return np.array([], str)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The T readings of a run, in the order in which they were taken.

    `load_record` opens one, and a `Sweep` or a `Tuning` has its own as `record`. `Record.of` makes
    one from your arrays. An index, a slice or a mask picks readings, as in `record[:100]`.

    Attributes:
        tables: The state of each cell, (T, cells): board by board and row by row, as mounted.
        power_dbm: (T, users, frequencies). A deep null is -300.
        amplitude: The same as complex values, in the root of mW. NaN where a meter gave only a
            power, and None if all did.
        frequencies_hz: (frequencies,), or None if they are unknown.
        coords: For each axis's name, its position at each reading, (T,).
        time: When each reading ended, (T,), as ISO 8601 text in UTC. Like the next three, it is
            "" where that is unknown.
        status: What the boards proved of each table, (T,): `confirmed`, `acknowledged` or `sent`.
            The weakest tile counts.
        entry: The id of each table in its codebook, (T,).
        stage: `check` for a reading that checks a result, `repeat` for one that tests the
            meter, and `search` for one that looks for a user to track, (T,).
        missing: How often the meter had no value before it gave each reading, (T,).
        angles_deg: Where each entry aims, (T,), under the names `az_deg`, `el_deg`, `from_az_deg`
            and `from_el_deg`, as far as they are known.
        shapes: Each board's rows and columns, or None if they are unknown.
        plan: The boards' geometry and states. None unless the run is of release 1.2 or later.
        experiment: What took the readings, such as `sweep` or `tune`; "" for your own arrays.
        finished: False if the run was interrupted, or still goes on.
        emulated: Whether the meter was known to stand in an emulated room.
    """

    tables: Table
    power_dbm: FloatArray
    _: KW_ONLY
    amplitude: ComplexArray | None = None
    frequencies_hz: FloatArray | None = None
    coords: Mapping[str, FloatArray] = field(default_factory=dict)
    time: _Texts = field(default_factory=_no_texts)
    status: _Texts = field(default_factory=_no_texts)
    entry: _Texts = field(default_factory=_no_texts)
    stage: _Texts = field(default_factory=_no_texts)
    missing: IntArray = field(default_factory=lambda: np.array([], int))
    angles_deg: Mapping[str, FloatArray] = field(default_factory=dict)
    shapes: list[tuple[int, int]] | None = None
    plan: Plan | None = None
    experiment: str = ""
    finished: bool = True
    emulated: bool = False

    def __post_init__(self) -> None:
        if np.ndim(self.tables) != 2 or np.shape(self.power_dbm)[:-2] != (len(self.tables),):
            raise InputError(
                "a record has tables of (T, cells), and powers of (T, users, frequencies). "
                "`Record.of` takes other shapes."
            )
        for name, unknown in _UNKNOWN.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), unknown))

    @classmethod
    def of(
        cls,
        tables: ArrayLike,
        power_dbm: ArrayLike | None = None,
        *,
        amplitude: ArrayLike | None = None,
    ) -> "Record":
        """Make a record from readings that you took yourself.

        Args:
            tables: State numbers: (T, rows, columns), or (T, boards, rows, columns), or (T, cells)
                row by row.
            power_dbm: (T,), (T, users) or (T, users, frequencies).
            amplitude: Complex values of such a shape, in place of `power_dbm`.

        Returns:
            The record.

        Raises:
            InputError: The shapes disagree, a state is no whole number, or a value is missing.
        """
        grids = _checked_states(tables)
        if (values := power_dbm if amplitude is None else amplitude) is None:
            raise InputError("the readings are missing. Give `power_dbm` or `amplitude`.")
        values = _checked_values(values, len(grids), is_power=amplitude is None)
        has_phase = np.iscomplexobj(values)
        return cls(
            grids.reshape(len(grids), -1),
            np.maximum(values, -MAX_DBM) if amplitude is None else amplitudes_dbm(values),
            amplitude=values if has_phase else None,
            shapes=None
            if grids.ndim == 2
            else [(grids.shape[-2], grids.shape[-1])] * int(np.prod(grids.shape[1:-2])),
        )

    @property
    def users(self) -> int:
        """How many users each reading has a value for."""
        return int(self.power_dbm.shape[1])

    @property
    def mean_dbm(self) -> FloatArray:
        """Each reading's mean power over its frequencies, taken in milliwatts, (T, users)."""
        return mean_db(self.power_dbm, axis=2)

    def __len__(self) -> int:
        return len(self.tables)

    def __getitem__(self, readings: int | slice | ArrayLike) -> "Record":
        at: Any = [readings] if isinstance(readings, int | np.integer) else readings
        return replace(
            self,
            amplitude=None if self.amplitude is None else self.amplitude[at],
            coords={name: values[at] for name, values in self.coords.items()},
            angles_deg={name: values[at] for name, values in self.angles_deg.items()},
            **{name: getattr(self, name)[at] for name in ("tables", "power_dbm", *_UNKNOWN)},
        )

    def __repr__(self) -> str:
        readings, users, frequencies = self.power_dbm.shape
        cells, axes = self.tables.shape[1], list(self.coords)
        state = "" if self.finished else "; unfinished"
        return f"<Record of {readings=}, {cells=}, {users=}, {frequencies=}, {axes=}{state}>"


def _checked_states(tables: ArrayLike) -> Table:
    try:
        grids = np.asarray(tables)
    except ValueError:
        raise InputError("the tables differ in shape. Give them as (T, cells).") from None
    if grids.ndim not in (2, 3, 4) or grids.dtype.kind not in "biuf" or not grids.size:
        raise InputError(
            f"`tables` must be state numbers of the shape (T, rows, columns), not {grids.dtype} "
            f"values of the shape {grids.shape}."
        )
    if (wrong := np.argwhere(~np.isin(grids, np.arange(1 << MAX_BITS)))).size:
        raise InputError(
            f"tables{wrong[0].tolist()} is {grids[tuple(wrong[0])]}, but states are whole numbers "
            f"from 0 to {(1 << MAX_BITS) - 1}."
        )
    return grids.astype(np.uint8)


def _checked_values(given: ArrayLike, count: int, *, is_power: bool) -> NDArray[Any]:
    """-> (T, users, frequencies)."""
    name, values = "power_dbm" if is_power else "amplitude", np.asarray(given)
    if values.dtype.kind not in ("iuf" if is_power else "iufc"):
        raise InputError(f"`{name}` must hold {'real ' * is_power}numbers, not {values.dtype}.")
    if values.shape == (1, count):  # MATLAB has no vectors, only rows and columns.
        values = values[0]
    if values.shape[:1] != (count,) or values.ndim > 3 or not values.size:
        raise InputError(
            f"there are {count} tables, so `{name}` must have the shape ({count},) or "
            f"({count}, users), not {values.shape}."
        )
    values = values.astype(complex if values.dtype.kind == "c" else float)
    levels = values if is_power else amplitudes_dbm(values)
    if (wrong := np.argwhere(~((np.abs(levels) <= MAX_DBM) | (levels == -np.inf)))).size:
        raise InputError(
            f"{name}{wrong[0].tolist()} is {values[tuple(wrong[0])]}, which is no reading. "
            "Leave out that reading and its table."
        )
    return values.reshape(*values.shape, *[1] * (3 - values.ndim))
