"""From a record to each user's channel. These functions touch no board, and choose no probes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.objectives import Objective
from irs_hw.layout import Table
from irs_measure.learning.bands import BandFit, fit_band
from irs_measure.learning.model import Design, Observed
from irs_measure.learning.outliers import BEAM_GAIN, Mask, beam_gains
from irs_measure.learning.restarts import restart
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
_MOST_DROP_OUTS = 0.2  # With more readings that lack a phase, the meter just has none to rely on.
_ODD_POINT_DB = 10  # From the median of its band.
_BLOCK = 1024  # Tables at once, to bound the memory that a large codebook takes.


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
        band_direct: `direct` at each of the record's frequencies, (frequencies,). The one above is
            that of the middle point.
        band_paths: Likewise `paths`, (frequencies, cells).
    """

    method: Method | Literal["beams"]
    uses_phase: bool
    direct: complex
    paths: ComplexArray = field(repr=False)
    band_direct: ComplexArray = field(default_factory=lambda: np.empty(0, complex), repr=False)
    band_paths: ComplexArray = field(default_factory=lambda: np.empty((0, 0), complex), repr=False)


@dataclass(frozen=True, eq=False)
class FittedChannels:
    """The fits of K users. Their amplitudes count from each user's `reference_dbm`.

    Of a band, `users` fit one point near the middle, and `bands` all F points.
    """

    units: Units
    users: list[UserFits]
    reference_dbm: FloatArray
    bands: list[BandFit] | None = None

    @property
    def readings(self) -> int:
        return self.users[0].readings

    @property
    def points(self) -> int:
        return len(self.bands[0].direct) if self.bands else 1

    @property
    def kept(self) -> Mask:
        """The values that are no outliers. -> (T, K, F)."""
        return np.stack([one.kept for one in self._at_each_point()], axis=1)

    def as_users(self) -> list[LearntUser]:
        """Their channels for the boards' own states, and for each cell."""
        direct, paths = self.units.true_channels(*self._in_root_mw())
        users, middle = len(self.users), self.points // 2
        return [
            LearntUser(
                method=one.method,
                uses_phase=one.uses_phase,
                direct=complex(own_direct[middle]),
                paths=own_paths[middle],
                band_direct=own_direct,
                band_paths=own_paths,
            )
            for one, own_direct, own_paths in zip(
                self.users, np.split(direct, users), np.split(paths, users), strict=True
            )
        ]

    def fields(self, tables: Table) -> ComplexArray:
        """What these tables would give, in the root of mW. (T, cells) -> (T, K, F)."""
        direct, paths = self._in_root_mw()
        design = self.units.design(tables)
        blocks = [
            design[at : at + _BLOCK].dense() @ paths.T for at in range(0, len(design), _BLOCK)
        ]
        return (direct + np.vstack(blocks)).reshape(len(tables), len(self.users), -1)

    def best_table(self, objective: Objective, rival: Table | None = None) -> Table:
        """Exact for one user at one frequency; else no worse than `rival`. Both are over cells."""
        units, rng = self.units, np.random.default_rng(0)
        rival = None if rival is None else units.from_cells(rival)
        return units.to_cells(units.best_table(*self._in_root_mw(), objective, rng, rival))

    def _at_each_point(self) -> list[BandFit]:
        return self.bands or [
            BandFit(np.array([one.best.direct]), one.best.paths[None], one.kept[:, None])
            for one in self.users
        ]

    def _in_root_mw(self) -> tuple[ComplexArray, ComplexArray]:
        """The direct paths, and the paths by way of each unit. -> (K F,), (K F, N)."""
        scale = np.repeat(10 ** (self.reference_dbm / 20), self.points)
        direct, paths, _ = zip(*self._at_each_point(), strict=True)
        return scale * np.concatenate(direct), scale[:, None] * np.vstack(paths)


def fit_record(record: Record, units: Units, *, has_beams: bool = False) -> FittedChannels:
    """Fit all readings: at once if they are plenty and random, and else in growing batches."""
    design, reference_dbm = units.design(record.tables), _reference_dbm(record)
    observed = _observed(record, reference_dbm)
    if is_plenty(len(record), units) and not _are_beams(design, units):
        users = [fit_at_once(design, one) for one in observed]
    else:
        fitted = None
        for end in batch_ends(len(record)):
            fitted = fit_batch(record[:end], units, fitted)
        assert fitted is not None
        users = fitted.users
        if has_beams or record.experiment != "tune":
            pairs = zip(observed, users, strict=True)
            users = [restart(design, one, units.apertures, fits) for one, fits in pairs]
    return over_band(record, FittedChannels(units, users, reference_dbm))


def fit_batch(record: Record, units: Units, before: FittedChannels | None) -> FittedChannels:
    """Go on from the fit `before`, which saw the first readings of the same record.

    Of a band, it fits only one point.
    """
    design, reference_dbm = units.design(record.tables), _reference_dbm(record)
    users = [
        refit(design, observed, units.apertures, before.users[user] if before else None)
        for user, observed in enumerate(_observed(record, reference_dbm))
    ]
    return FittedChannels(units, users, reference_dbm)


def over_band(record: Record, fitted: FittedChannels) -> FittedChannels:
    """Add the other points to the fit of one, if the record has any."""
    if record.power_dbm.shape[2] == 1:
        return fitted
    design, apertures = fitted.units.design(record.tables), fitted.units.apertures
    bands = []
    for user, point in enumerate(_first_points(record)):
        observed = _amplitudes(record, user, slice(None), fitted.reference_dbm[user])
        bands.append(fit_band(design, observed, apertures, fitted.users[user], point))
    return replace(fitted, bands=bands)


def observations(record: Record) -> list[Observed]:
    """Each user's amplitudes as the fits take them, (T,), for a caller with a design of its own."""
    return _observed(record, _reference_dbm(record))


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


def _are_beams(design: Design, units: Units) -> bool:
    """However many they are, they leave much of the paths open, and need the wavefronts."""
    some = np.linspace(0, len(design) - 1, _LEAST_BATCH).astype(int)
    return bool(np.median(beam_gains(design, some, units.apertures)) > BEAM_GAIN)


def _first_points(record: Record) -> list[int]:
    """For each user, the point of a band that is fitted first: the usual one nearest the middle.

    Many radios have a notch or a spur in the very middle.
    """
    levels = np.median(record.power_dbm[:_LEAST_BATCH], axis=0)
    is_odd = np.abs(levels - np.median(levels, axis=1, keepdims=True)) > _ODD_POINT_DB
    points = levels.shape[1]
    return list((np.abs(np.arange(points) - points // 2) + points * is_odd).argmin(axis=1))


def _reference_dbm(record: Record) -> FloatArray:
    return record.power_dbm[:_LEAST_BATCH, range(record.users), _first_points(record)].max(axis=0)


def _observed(record: Record, reference_dbm: FloatArray) -> list[Observed]:
    """Each user's amplitudes at one frequency, (T,)."""
    points = enumerate(_first_points(record))
    return [_amplitudes(record, user, point, reference_dbm[user]) for user, point in points]


def _amplitudes(record: Record, user: int, points: int | slice, reference_dbm: float) -> Observed:
    """Complex if nearly all have a phase. The others, and any out of range, count as drop-outs."""
    amplitude = None if record.amplitude is None else record.amplitude[:, user, points]
    if amplitude is not None and np.isnan(amplitude).mean() < _MOST_DROP_OUTS:
        values = amplitude * 10 ** (-reference_dbm / 20)
        sizes, least = np.abs(values), 10 ** (-_RANGE_DB / 20)
        return np.where((least < sizes) & (sizes < 1 / least), values, least)
    levels_db = lift_nulls(record.power_dbm[:, user, points]) - reference_dbm
    return np.asarray(10 ** (np.clip(levels_db, -_RANGE_DB, _RANGE_DB) / 20))
