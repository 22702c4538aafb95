"""Which tables to read in order to learn each user's channel, and when to stop.

Each step depends only on the seed and on earlier readings. So a run that was interrupted is simply
gone through again, and only the readings that its log lacks are taken.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.layout import Table
from irs_measure.learning import belief
from irs_measure.learning.belief import Belief
from irs_measure.learning.goals import share
from irs_measure.learning.model import Estimate, Reflections, Values, mean_power
from irs_measure.learning.retrieval import retrieve
from irs_measure.meters.meter import lift_nulls, warn_if_constant
from irs_measure.tuning_log import Run
from irs_measure.units import Units

_PLENTY_PER_UNIT = 2.9  # From here on, random tables end closer to the best than anchored ones.
_SCOUTS, _LEAST_BATCH, _DEAR_READINGS = 4, 8, 256
_PLENTY_WITH_DIRECT, _MORE_SCOUTS, _SWING_WITH_DIRECT_DB = 1.9, 32, 3.3
# How many times the anchor's field should exceed the random one. With less the phase wanders, and
# with more the meter's error, which grows with the level, hides what the random cells add.
_ANCHOR_RATIO = 2.2
_MOST_ANCHORED = 0.65
# An early fit may see a reference that is not there. So a share is kept whatever it says.
_UNTRUSTED_READINGS, _SHARE_TIMES_READINGS = 80, 16
_SMALL_LOSS_DB, _ENOUGH_PER_UNIT = 0.9, 0.8
_LEAST_UNITS, _LEAST_FOR_AUTO = 256, 40
_RANGE_DB = 100


@dataclass(frozen=True, eq=False)
class Learnt:
    """What the first `probes` readings taught. Amplitudes count from each user's `unit_dbm`."""

    probes: int
    beliefs: list[Belief]
    unit_dbm: FloatArray
    tuned: slice  # The units that are known at all.

    @property
    def estimates(self) -> list[Estimate]:
        """Each user's channel, in the root of mW."""
        return [
            replace(one.best, direct=one.best.direct * unit, paths=one.best.paths * unit)
            for one, unit in zip(self.beliefs, 10 ** (self.unit_dbm / 20), strict=True)
        ]


class Prober:
    """Reads tables through `measure`, which adds them to `run`."""

    def __init__(self, units: Units, run: Run, measure: Callable[[Table], None]) -> None:
        self._units, self._run, self._measure = units, run, measure

    def learn(self, probes: int) -> Learnt:
        """From that many readings, or in an `auto` run from at most that many."""
        if self._run.version == 1:
            return self._as_release_1(probes)
        scouts = self._scouts(probes)
        self._read(scouts)
        # A strong direct path is a reference by itself, and then the level swings little.
        swing_db = np.std(lift_nulls(self._run.powers_dbm[:scouts]), axis=0).max()
        has_reference = scouts == _MORE_SCOUTS and swing_db < _SWING_WITH_DIRECT_DB
        if scouts < probes and not has_reference:
            return self._around_anchors(scouts, probes)
        self._read(probes)
        reflections, values = self._readings(probes)
        beliefs = [belief.from_many(reflections, each, self._units.apertures) for each in values]
        return Learnt(probes, beliefs, self._unit_dbm(), slice(None))

    def _scouts(self, probes: int) -> int:
        """How many tables are wholly random, whatever they read."""
        if self._run.readings == "auto":
            return _SCOUTS
        if probes >= _PLENTY_PER_UNIT * self._units.size:
            return probes
        may_do = probes >= max(_PLENTY_WITH_DIRECT * self._units.size, 4 * _MORE_SCOUTS)
        return _MORE_SCOUTS if may_do else _SCOUTS

    def _around_anchors(self, scouts: int, probes: int) -> Learnt:
        """In batches that keep a part of one table, the anchor, and draw the other units anew.

        The anchor's field is a reference: it steadies the phase that a power meter cannot see.
        """
        run, units = self._run, self._units
        levels = lift_nulls(run.powers_dbm[:scouts])
        anchor = units.of(run.tables[levels.mean(axis=1).argmax()])
        # Tables that are alike must outnumber the scouts, whose phases are anything.
        self._read(count := min(3 * scouts, probes), anchor, _MOST_ANCHORED)
        reflections, values = self._readings(count)
        beliefs = [belief.first(reflections, each, units.apertures) for each in values]
        last = count == probes
        while not last:
            anchor, kept = self._anchor(count, beliefs)
            # Fits grow dear with readings and units, but `auto` can stop only after one.
            part = 2 if count > _DEAR_READINGS and run.readings != "auto" else 4
            batch = max(_LEAST_BATCH, units.size // 48, count // part)
            count = probes if count + 1.5 * batch > probes else count + batch
            self._read(count, anchor, kept)
            reflections, values = self._readings(count)
            beliefs = [belief.judge(reflections, *one) for one in zip(values, beliefs, strict=True)]
            last = count == probes or self._is_enough(count, beliefs)
            beliefs = [
                belief.update(reflections, each, units.apertures, one, last=last)
                for each, one in zip(values, beliefs, strict=True)
            ]
        return Learnt(count, beliefs, self._unit_dbm(), slice(None))

    def _anchor(self, count: int, beliefs: list[Belief]) -> tuple[Table, float]:
        """The table that gives every user a reference, and the share of it that they need."""
        units = self._units
        needy = [one.by_amplitude for one in beliefs if one.needs_reference]
        if not needy:
            return units.of(self._run.start), 0.0
        spreads = np.array([_spread(one) for one in needy])
        direct = np.array([one.direct for one in needy]) / spreads
        paths = np.array([one.paths for one in needy]) / spreads[:, None]
        states = units.states()
        if len(needy) == 1:
            anchor = units.best(needy[0])
        else:
            rng = np.random.default_rng([self._run.seed, count, 1])
            anchor = share(direct, paths, states, "weakest", rng=rng)
        least = _SHARE_TIMES_READINGS / count if count < _UNTRUSTED_READINGS else 0
        shares = np.linspace(min(least, _MOST_ANCHORED), _MOST_ANCHORED, 60)
        references = direct + shares[:, None] * (paths @ states[np.arange(units.size), anchor])
        enough = np.abs(references).min(axis=1) >= _ANCHOR_RATIO * np.sqrt(1 - shares**2)
        return anchor, float(shares[enough.argmax()] if enough.any() else _MOST_ANCHORED)

    def _is_enough(self, count: int, beliefs: list[Belief]) -> bool:
        """For `auto`: the more it has read, the larger the loss that is not worth reading on."""
        if self._run.readings != "auto" or count < _LEAST_FOR_AUTO:
            return False
        if len(self._run.tables) > count:  # A log's run went on from here.
            return False
        spent = count / (_ENOUGH_PER_UNIT * max(self._units.size, _LEAST_UNITS))

        def is_settled(one: Belief) -> bool:
            # What wavefronts have left by then is scattered, and each tenth of a dB costs dearly.
            has_sight = mean_power(np.asarray(one.best.smooth)) > one.best.rest / 2
            limit_db = _SMALL_LOSS_DB * (2 if spent >= 1 and has_sight else min(spent, 1))
            return one.loss_db is not None and one.loss_db < limit_db

        return all(map(is_settled, beliefs))

    def _as_release_1(self, probes: int) -> Learnt:
        """Finish a run by the method that began it, for which its tables were drawn."""
        run, units, scouts = self._run, self._units, 32
        self._read(min(probes, scouts))
        # With few readings, only a strong direct path lets every unit be seen. Without one
        # the power swings widely, and finding some units well beats finding none.
        are_few = probes >= 2 * scouts and int(run.readings) < 3 * units.size
        first, tuned = 0, units.size
        if are_few and np.std(lift_nulls(run.powers_dbm[:scouts])) > 4:
            first, tuned = scouts, (probes - scouts) // 3
        self._read(probes, units.of(run.start), np.arange(units.size) >= tuned)
        reflections, [values] = self._readings(probes)
        seen = Reflections(reflections.parts[:, first:, :tuned], reflections.step)
        found = retrieve(seen, np.abs(values[first:]))
        found = replace(found, paths=np.pad(found.paths, (0, units.size - tuned)))
        beliefs = [Belief(probes, found, retrieved=True)]
        return Learnt(probes, beliefs, self._unit_dbm(), slice(tuned))

    def _read(self, until: int, anchor: Table | int = 0, kept: Values | float = 0.0) -> None:
        """Random tables, in which each unit is the anchor's with the chance `kept`."""
        run, counts = self._run, self._units.state_counts
        for number in range(len(run.tables), until):
            rng = np.random.default_rng([run.seed, number])
            drawn = rng.integers(counts)
            table = np.where(rng.random(counts.size) < kept, anchor, drawn).astype(np.uint8)
            self._measure(self._units.cells(table))
            if number + 1 == _SCOUTS + _LEAST_BATCH:
                warn_if_constant(np.array(run.powers_dbm))

    def _readings(self, count: int) -> tuple[Reflections, list[Values]]:
        """The first `count`, with each user's values. They are complex if all have a phase."""
        levels_db = lift_nulls(self._run.powers_dbm[:count]) - self._unit_dbm()
        amplitudes = 10 ** (np.clip(levels_db, -_RANGE_DB, _RANGE_DB) / 20)
        turns = np.exp(1j * np.radians(np.array(self._run.phases_deg[:count], float)))
        values = [
            size if np.isnan(turn).any() else size * turn
            for size, turn in zip(amplitudes.T, turns.T, strict=True)
        ]
        return self._units.reflections(self._run.tables[:count]), values

    def _unit_dbm(self) -> FloatArray:
        return np.max(self._run.powers_dbm[:8], axis=0)


def _spread(estimate: Estimate) -> float:
    """The root mean square of what a random table adds to the field."""
    expected = np.sum(np.abs(estimate.smooth) ** 2) + estimate.rest * estimate.paths.size
    return float(np.sqrt(max(np.sum(np.abs(estimate.paths) ** 2), expected)))
