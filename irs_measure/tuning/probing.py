"""Which tables to read in order to learn each user's channel, and when to stop.

A power meter cannot see a field's phase. So with few readings, each table keeps a random share of
one good table, the anchor, and draws its other units anew. The anchor's field then is a reference,
as in a hologram, and the amplitude is nearly linear in the paths.

Each step depends only on the seed and on earlier readings. So a run that was interrupted is simply
gone through again, and only the readings that its log lacks are taken.
"""

from collections.abc import Callable

import numpy as np

from irs_hw.beams.objectives import WeakestUser
from irs_hw.layout import Table
from irs_measure.learning import fitting
from irs_measure.learning.fitting import FittedChannels
from irs_measure.learning.model import ChannelFit
from irs_measure.learning.units import Units
from irs_measure.meters.meter import lift_nulls, warn_if_constant
from irs_measure.recorder import Recorder
from irs_measure.tuning.check import prove_meter

_RANDOM_TABLES = 4  # The best of these is the first anchor.
# How many times the anchor's field should exceed the random one. With less the phase wanders. With
# more the meter's error, which grows with the level, hides what the random units add.
_REFERENCE_RATIO = 2.2
MAX_ANCHOR_SHARE = 0.65  # With more, too few units change in each reading.
# For `auto`: the expected loss that is not worth reading on for grows with the readings, to this.
_MAX_ACCEPTED_LOSS_DB = 0.9
_READINGS_PER_UNIT_AT_MAX_LOSS = 0.8
_LEAST_UNITS_FOR_AUTO = 256  # A smaller surface is as cheap to read on as one of so many units.
_LEAST_READINGS_FOR_AUTO = 40  # Until then, a batch can fit by chance.


def probe(
    recorder: Recorder,
    units: Units,
    readings: int,
    check_users: Callable[[int], None],
    *,
    auto: bool,
) -> FittedChannels:
    """Learn from so many readings, or with `auto` from at most so many."""
    read_random(recorder, units, 1)
    check_users(recorder.record.users)
    if not auto and fitting.is_plenty(readings, units):
        read_random(recorder, units, min(fitting.FIRST_BATCH, readings))
        prove_meter(recorder, fitting.FIRST_BATCH, readings)
        read_random(recorder, units, readings)
        return fitting.fit_record(recorder.record[:readings], units)
    read_random(recorder, units, _RANDOM_TABLES)
    first = recorder.record[:_RANDOM_TABLES]
    best = lift_nulls(first.power_dbm).mean(axis=(1, 2)).argmax()
    anchor, share, fitted = units.from_cells(first.tables[best]), MAX_ANCHOR_SHARE, None
    for end in fitting.batch_ends(readings):
        if fitted and len(recorder) < end:
            anchor, share = _next_anchor(fitted, rng_for(recorder, fitted.readings, 1))
        read_random(recorder, units, end, anchor, share)
        if not fitted:
            prove_meter(recorder, end, readings)
        fitted = fitting.fit_batch(recorder.record[:end], units, fitted)
        if auto and len(recorder) == end and _is_enough(fitted):
            break
    assert fitted is not None
    return fitting.over_band(recorder.record[: fitted.readings], fitted)


def read_random(
    recorder: Recorder, units: Units, until: int, anchor: Table | int = 0, share: float = 0.0
) -> None:
    """Random tables, in which each unit is the anchor's with the probability `share`."""
    for number in range(len(recorder), until):
        rng = rng_for(recorder, number)
        drawn = rng.integers(units.state_counts)
        table = np.where(rng.random(units.size) < share, anchor, drawn).astype(np.uint8)
        recorder.write(units.to_cells(table))
        recorder.read()
        if number + 1 == fitting.FIRST_BATCH:
            warn_if_constant(recorder.record.mean_dbm)


def _next_anchor(fitted: FittedChannels, rng: np.random.Generator) -> tuple[Table, float]:
    """The table that gives every user a reference, and the least share of it that will do."""
    fits = [one.by_amplitude for one in fitted.users if not one.uses_phase]
    if not fits:
        return np.zeros(fitted.units.size, np.uint8), 0.0
    spreads = np.array(list(map(_random_field, fits)))
    direct = np.array([one.direct for one in fits]) / spreads
    paths = np.array([one.paths for one in fits]) / spreads[:, None]
    anchor = fitted.units.best_table(direct, paths, WeakestUser(), rng)
    shares = np.linspace(0, MAX_ANCHOR_SHARE)
    references = direct + shares[:, None] * (paths @ fitted.units.states.reflect(anchor))
    enough = np.abs(references).min(axis=1) >= _REFERENCE_RATIO * np.sqrt(1 - shares**2)
    return anchor, float(shares[enough.argmax()] if enough.any() else MAX_ANCHOR_SHARE)


def _random_field(fit: ChannelFit) -> float:
    """The root mean square of what a random table adds to the field."""
    of_wavefronts = np.sum(np.abs(fit.wavefront_paths) ** 2)
    return float(np.sqrt(of_wavefronts + fit.scattered_power * fit.paths.size))


def _is_enough(fitted: FittedChannels) -> bool:
    per_unit = fitted.readings / max(fitted.units.size, _LEAST_UNITS_FOR_AUTO)
    accepted_db = _MAX_ACCEPTED_LOSS_DB * min(per_unit / _READINGS_PER_UNIT_AT_MAX_LOSS, 1)
    return fitted.readings >= _LEAST_READINGS_FOR_AUTO and all(
        one.expected_loss_db is not None and one.expected_loss_db < accepted_db
        for one in fitted.users
    )


def rng_for(recorder: Recorder, *step: int) -> np.random.Generator:
    return np.random.default_rng([recorder.header.seed or 0, *step])
