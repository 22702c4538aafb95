"""From a record to each user's channel. These functions touch no board, and choose no probes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.objectives import Objective
from irs_hw.layout import Table
from irs_measure.learning.model import Observed
from irs_measure.learning.selection import Method, UserFits, fit_at_once, refit
from irs_measure.learning.units import Units
from irs_measure.meters.meter import lift_nulls
from irs_measure.record import Record

FIRST_BATCH = 12
"""The readings of the first fit."""

# From so many readings for each unit, random tables and phase retrieval end 0.1 to 0.4 dB closer to
# the best table than batches do. With fewer, retrieval often fails.
_PLENTY_PER_UNIT = 2.9
_LEAST_BATCH = 8  # Fewer readings cannot judge a fit.
_RANGE_DB = 100  # Single precision holds no wider range around the first readings.


@dataclass(frozen=True, eq=False, kw_only=True)
class LearntUser:
    """One user's channel, as it was learnt.

    The user receives `direct + paths @ reflections`, in the root of mW. Power readings leave a
    common phase open, and with two states also a mirror image that no table tells apart.

    Attributes:
        method: The fit that predicted best: a few `wavefronts` on each board, independent `cells`,
            or phase `retrieval`.
        uses_phase: Whether that fit used the readings' phase too.
        direct: The path that misses the surface.
        paths: The path by way of each cell, (cells,), board by board and row by row.
    """

    method: Method
    uses_phase: bool
    direct: complex
    paths: ComplexArray = field(repr=False)


@dataclass(frozen=True, eq=False)
class FittedChannels:
    """The fits of K users. Their amplitudes count from each user's `reference_dbm`."""

    units: Units
    users: list[UserFits]
    reference_dbm: FloatArray

    @property
    def readings(self) -> int:
        return self.users[0].readings

    def as_users(self) -> list[LearntUser]:
        """Their channels for the boards' own states, and for each cell."""
        channels = zip(self.users, *self.units.true_channels(*self._in_root_mw()), strict=True)
        return [
            LearntUser(method=one.method, uses_phase=one.uses_phase, direct=complex(d), paths=paths)
            for one, d, paths in channels
        ]

    def best_table(self, objective: Objective, rival: Table | None = None) -> Table:
        """Exact for one user; for several, no worse than `rival`. Both are over cells."""
        units, rng = self.units, np.random.default_rng(0)
        rival = None if rival is None else units.from_cells(rival)
        return units.to_cells(units.best_table(*self._in_root_mw(), objective, rng, rival))

    def _in_root_mw(self) -> tuple[ComplexArray, ComplexArray]:
        """The direct paths, and the paths by way of each unit. -> (K,), (K, N)."""
        scale = 10 ** (self.reference_dbm / 20)
        direct = np.array([one.best.direct for one in self.users])
        paths = np.array([one.best.paths for one in self.users])
        return scale * direct, scale[:, None] * paths


def fit_record(record: Record, units: Units) -> FittedChannels:
    """Fit all readings: at once if they are plenty, and else in growing batches."""
    if is_plenty(len(record), units):
        design, reference_dbm = units.design(record.tables), _reference_dbm(record)
        users = [
            fit_at_once(design, one, units.apertures) for one in _observed(record, reference_dbm)
        ]
        return FittedChannels(units, users, reference_dbm)
    fitted = None
    for end in batch_ends(len(record)):
        fitted = fit_batch(record[:end], units, fitted)
    assert fitted is not None
    return fitted


def fit_batch(record: Record, units: Units, before: FittedChannels | None) -> FittedChannels:
    """Go on from the fit `before`, which saw the first readings of the same record."""
    design, reference_dbm = units.design(record.tables), _reference_dbm(record)
    users = [
        refit(design, observed, units.apertures, before.users[user] if before else None)
        for user, observed in enumerate(_observed(record, reference_dbm))
    ]
    return FittedChannels(units, users, reference_dbm)


def is_plenty(readings: int, units: Units) -> bool:
    return readings >= _PLENTY_PER_UNIT * units.size


def batch_ends(readings: int) -> Iterator[int]:
    """A fit costs O(T^3), so each batch adds a quarter. A short last one joins the one before."""
    end = min(FIRST_BATCH, readings)
    yield end
    while end < readings:
        batch = max(_LEAST_BATCH, end // 4)
        end = readings if end + 1.5 * batch > readings else end + batch
        yield end


def _reference_dbm(record: Record) -> FloatArray:
    return record.power_dbm[:_LEAST_BATCH, :, 0].max(axis=0)


def _observed(record: Record, reference_dbm: FloatArray) -> list[Observed]:
    """Each user's amplitudes. They are complex if every reading has a phase."""
    levels_db = lift_nulls(record.power_dbm[..., 0]) - reference_dbm
    sizes = 10 ** (np.clip(levels_db, -_RANGE_DB, _RANGE_DB) / 20)
    if record.amplitude is None:
        return list(sizes.T)
    phases = np.angle(record.amplitude[..., 0])
    return [
        size if np.isnan(phase).any() else size * np.exp(1j * phase)
        for size, phase in zip(sizes.T, phases.T, strict=True)
    ]
