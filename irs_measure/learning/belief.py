"""Rival estimates of one user's channel, and how readings that none has seen choose among them.

`values` are in the order of time, and at most a few powers of ten from 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.learning.descent import clear_drift, descend, polish
from irs_measure.learning.model import (
    Estimate,
    Front,
    Reflections,
    Values,
    fields,
    mean_power,
    miss,
)
from irs_measure.learning.regression import regress
from irs_measure.learning.retrieval import is_large, retrieve
from irs_measure.learning.wavefronts import Aperture

Method = Literal["wavefronts", "cells", "retrieval"]
"""A fit with wavefronts; the same when it found none; or phase retrieval."""

# Early fits are cheap and change much. Later ones are dear, and begin near their end.
_CHEAP_READINGS = 150
_CHEAP_ROUNDS, _DEAR_ROUNDS, _MORE_FOR_THE_LAST = 5, 3, 3
_WINDOW = 256, 512  # A regression takes the cube of its readings, so it gets only the latest.
_RETRIEVABLE = 2  # With fewer readings for each unit, retrieval has no chance.
_PLAIN_TO_SEE = 25  # Times the power that an arbitrary wavefront would find.
_MARGIN = 4  # By chance, two misses differ by less than this over the root of their readings.


@dataclass(frozen=True, eq=False)
class Belief:
    """What the first `readings` readings say of one user's channel."""

    readings: int
    by_amplitude: Estimate
    by_phase: Estimate | None = None
    uses_phase: bool = False
    followed: bool = False  # The latest readings' phases were roughly as foretold.
    is_coherent: bool = False
    retrieved: bool = False
    loss_db: float | None = None  # Of the fit before this one, by the readings since.

    @property
    def best(self) -> Estimate:
        return self.by_phase if self.by_phase and self.uses_phase else self.by_amplitude

    @property
    def needs_reference(self) -> bool:
        return not (self.is_coherent and self.uses_phase)

    @property
    def method(self) -> Method:
        return "retrieval" if self.retrieved else "wavefronts" if self.best.fronts else "cells"


def first(reflections: Reflections, values: Values, apertures: Sequence[Aperture]) -> Belief:
    """From a dozen tables that are alike. (T, N), (T,)."""

    def fit(values: Values) -> Estimate:
        return regress(reflections.dense(), values, apertures, None, _CHEAP_ROUNDS)

    by_phase = fit(values) if np.iscomplexobj(values) else None
    return Belief(len(values), fit(np.abs(values)), by_phase, uses_phase=bool(by_phase))


def judge(reflections: Reflections, values: Values, belief: Belief) -> Belief:
    """The belief with its choice of rival and its loss, by the readings that it has not seen."""
    new = reflections[belief.readings :], values[belief.readings :]
    if belief.by_phase:
        belief = _with_or_without_phase(*new, belief, belief.by_phase)

    # A table that is best for the known part of the paths gains nothing from the unknown part.
    parts = 2 if belief.uses_phase else 1
    expected = fields(new[0], belief.best)
    known = np.var(expected if belief.uses_phase else np.abs(expected)) / parts
    missed = miss(*new, belief.best, phase=belief.uses_phase) / parts
    # A fit that knows nothing may put it all down to noise.
    unknown = max(missed - belief.best.noise * mean_power(new[1]), missed / 3)
    return replace(belief, loss_db=float(10 * np.log10(1 + unknown / known) if known else np.inf))


def _with_or_without_phase(
    reflections: Reflections, values: Values, belief: Belief, by_phase: Estimate
) -> Belief:
    # A phase that means anything follows the anchor's. Twice in a row is no accident.
    follows = miss(reflections, values, by_phase, phase=True) < mean_power(values) / 2
    is_coherent = belief.is_coherent or (follows and belief.followed)
    # One that wanders may still spoil the fit.
    with_phase, without = (
        miss(reflections, values, one) for one in (by_phase, belief.by_amplitude)
    )
    margin = 1 + _MARGIN / np.sqrt(len(values))
    spoils = margin * without < min(with_phase, float(np.var(np.abs(values))))
    return replace(
        belief,
        by_amplitude=by_phase if is_coherent and with_phase < without else belief.by_amplitude,
        uses_phase=(is_coherent or follows) and not spoils,
        followed=follows,
        is_coherent=is_coherent,
    )


def update(
    reflections: Reflections,
    values: Values,
    apertures: Sequence[Aperture],
    before: Belief,
    *,
    last: bool,
) -> Belief:
    """Fit all readings, going on from `before`; complex ones with and without their phase.

    The `last` fit goes on from phase retrieval instead, if that foretells the new readings better.
    """
    count, amplitudes = len(values), np.abs(values)
    if last and not before.uses_phase and before.readings >= _RETRIEVABLE * reflections.units:
        rival = retrieve(reflections[: before.readings], amplitudes[: before.readings])
        new = reflections[before.readings :], values[before.readings :]
        if miss(*new, rival) < miss(*new, before.best):
            return Belief(count, polish(reflections, amplitudes, rival), retrieved=True)
    rounds = _CHEAP_ROUNDS if count <= _CHEAP_READINGS else _DEAR_ROUNDS
    rounds += last * _MORE_FOR_THE_LAST
    return replace(
        before,
        readings=count,
        by_amplitude=_fit(reflections, amplitudes, apertures, before.by_amplitude, rounds),
        by_phase=before.by_phase and _fit(reflections, values, apertures, before.by_phase, rounds),
    )


def from_many(reflections: Reflections, values: Values, apertures: Sequence[Aperture]) -> Belief:
    """Fit random tables, several for each unit. The last twelfth chooses among the fits."""
    count, amplitudes = len(values), np.abs(values)
    held = max(4, count // 12)
    seen, new = reflections[:-held], (reflections[-held:], values[-held:])
    if np.iscomplexobj(values):
        power, paths = mean_power(values), np.zeros(reflections.units, complex)
        start = Estimate(direct=0, paths=paths, rest=power / paths.size, floor=power / 100)
        linear = descend(seen, values[:-held], start)
        if miss(*new, linear, phase=True) < np.var(new[1]) / 3:
            linear = polish(reflections, values, linear)
            return Belief(count, linear, linear, uses_phase=True)

    found = retrieve(reflections, amplitudes)
    polished = polish(reflections, amplitudes, found)
    if fronts := _plain_fronts(found.paths, apertures):
        start = replace(polished, fronts=fronts, doubt=miss(reflections, amplitudes, polished))
        rival = _fit(seen, amplitudes[:-held], apertures, start, _CHEAP_ROUNDS)
        if miss(*new, rival) < miss(*new, descend(seen, amplitudes[:-held], polished)):
            return Belief(count, _fit(reflections, amplitudes, apertures, rival, _CHEAP_ROUNDS))
    if is_large(reflections):
        found = polished
    elif (drift := clear_drift(reflections, amplitudes, polished)).any():
        found = retrieve(reflections, np.abs(amplitudes - drift))
    return Belief(count, found, retrieved=True)


def _fit(
    reflections: Reflections,
    values: Values,
    apertures: Sequence[Aperture],
    start: Estimate,
    rounds: int,
) -> Estimate:
    window = int(np.clip(reflections.units / 2, *_WINDOW))
    if len(values) <= window:
        return regress(reflections.dense(), values, apertures, start, rounds)
    latest = reflections[-window:].dense(), values[-window:]
    prior = regress(*latest, apertures, start, min(rounds, _DEAR_ROUNDS + 1))
    return descend(reflections, values, replace(prior, direct=start.direct, paths=start.paths))


def _plain_fronts(paths: ComplexArray, apertures: Sequence[Aperture]) -> list[Front]:
    """Each board's strongest wavefront, if unrelated paths would hardly ever match one so well."""
    fronts, ends = [], np.cumsum([one.size for one in apertures])
    for board, own in enumerate(np.split(paths, ends[:-1])):
        [shape] = apertures[board].strongest(own)
        power = abs(np.vdot(apertures[board].waves(shape), own) / own.size) ** 2
        if own.size * power > _PLAIN_TO_SEE * mean_power(own):
            fronts.append(Front(board, shape, power))
    return fronts
