"""Rival estimates of one user's channel, and how readings that none has seen choose among them.

`values` are in the order of time, and at most a few powers of ten from 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.learning.descent import clear_drift, descend, spectral_starts, with_its_noise
from irs_measure.learning.model import Estimate, Front, Reflections, Values, fields
from irs_measure.learning.regression import regress
from irs_measure.learning.retrieval import retrieve
from irs_measure.learning.wavefronts import Aperture

Method = Literal["wavefronts", "cells", "retrieval"]
"""A fit with wavefronts; the same when it found none; or phase retrieval."""

_CHEAP_READINGS = 150
_STEPS = 60
_WINDOW = 256, 512  # A regression takes the cube of its readings, so it gets only the latest.
_MOST_TO_FACTORIZE = 600
_RETRIEVABLE = 2  # With fewer readings for each unit, retrieval has no chance.
_PLAIN_TO_SEE = 25  # Times the power that an arbitrary wavefront would find.
_CLEARLY = 1.5  # The ratio of two misses that is no accident.


@dataclass(frozen=True, eq=False)
class Belief:
    """What the first `readings` readings say of one user's channel."""

    readings: int
    by_amplitude: Estimate | None
    by_phase: Estimate | None
    uses_phase: bool
    loss_db: float | None = None
    """What the fit before this one would lose, by how it predicted the readings since."""
    retrieved: bool = False

    @property
    def best(self) -> Estimate:
        best = self.by_phase if self.uses_phase else self.by_amplitude
        assert best is not None
        return best

    @property
    def method(self) -> Method:
        return "retrieval" if self.retrieved else "wavefronts" if self.best.fronts else "cells"


def judge(reflections: Reflections, values: Values, belief: Belief) -> Belief:
    """The belief with its choice of rival and its loss, by the readings that it has not seen."""
    reflections, values = reflections[belief.readings :], values[belief.readings :]
    by_phase, by_amplitude = belief.by_phase, belief.by_amplitude
    if by_phase and by_amplitude:
        if _is_steady(reflections, values, by_phase):
            belief = replace(belief, by_amplitude=None, uses_phase=True)
        else:
            with_phase = _miss(reflections, values, by_phase)
            without = _miss(reflections, values, by_amplitude)
            # At the least, a phase that means anything follows the anchor's.
            follows = _miss(reflections, values, by_phase, phase=True) < _power(values) / 2
            belief = replace(belief, uses_phase=follows and with_phase < _CLEARLY * without)
    # A table that is best for the known part of the paths gains nothing from the unknown part.
    expected = fields(reflections, belief.best)
    known = np.var(expected) / 2 if belief.uses_phase else np.var(np.abs(expected))
    miss = _miss(reflections, values, belief.best, phase=belief.uses_phase)
    miss /= 2 if belief.uses_phase else 1
    # A fit that knows nothing may put it all down to noise.
    unknown = max(miss - belief.best.noise * _power(values), miss / 3)
    loss_db = 10 * np.log10(1 + unknown / known) if known else np.inf
    return replace(belief, loss_db=float(loss_db))


def update(
    reflections: Reflections,
    values: Values,
    apertures: Sequence[Aperture],
    before: Belief | None,
    *,
    last: bool = False,
) -> Belief:
    """Fit all readings, going on from `before`. (T, N), (T,).

    Complex values are fitted with and without their phase, until it has proved steady. The `last`
    fit goes on from phase retrieval instead, if that foretells the new readings better.
    """
    amplitudes = np.abs(values)
    # Early fits are cheap and change much. Later ones are dear, and begin near their end.
    rounds = (9 if last else 5) if len(values) <= _CHEAP_READINGS else (6 if last else 3)
    belief = before or Belief(0, None, None, uses_phase=np.iscomplexobj(values))
    if last and not belief.uses_phase and belief.readings >= _RETRIEVABLE * reflections.units:
        seen, new = slice(belief.readings), slice(belief.readings, None)
        rival = retrieval(reflections[seen], amplitudes[seen])
        theirs, ours = (_miss(reflections[new], values[new], one) for one in (rival, belief.best))
        if theirs < ours:
            found = _polish(reflections, amplitudes, rival)
            return Belief(len(values), found, None, uses_phase=False, retrieved=True)
    by_amplitude = by_phase = None
    if before is None or before.by_amplitude:
        by_amplitude = _fit(reflections, amplitudes, apertures, belief.by_amplitude, rounds)
    if np.iscomplexobj(values):
        by_phase = _fit(reflections, values, apertures, belief.by_phase, rounds)
    return replace(belief, readings=len(values), by_amplitude=by_amplitude, by_phase=by_phase)


def from_many(reflections: Reflections, values: Values, apertures: Sequence[Aperture]) -> Belief:
    """Fit random tables, three or more for each unit. The last twelfth chooses among the fits."""
    count, amplitudes = len(values), np.abs(values)
    held = max(4, count // 12)
    seen, new = slice(-held), slice(-held, None)
    if np.iscomplexobj(values):
        power, paths = _power(values), np.zeros(reflections.units, complex)
        start = Estimate(direct=0, paths=paths, rest=power / paths.size, floor=power / 100)
        linear = descend(reflections[seen], values[seen], start, _STEPS)
        if _is_steady(reflections[new], values[new], linear):
            return Belief(count, None, _polish(reflections, values, linear), uses_phase=True)

    found = retrieval(reflections, amplitudes)
    polished = _polish(reflections, amplitudes, found)
    if fronts := _plain_fronts(found.paths, apertures):
        start = replace(polished, fronts=fronts, doubt=_miss(reflections, amplitudes, polished))
        rival = _fit(reflections[seen], amplitudes[seen], apertures, start, 6)
        plain = descend(reflections[seen], amplitudes[seen], polished, _STEPS)
        if _miss(reflections[new], values[new], rival) < _miss(
            reflections[new], values[new], plain
        ):
            rival = _fit(reflections, amplitudes, apertures, rival, 4)
            return Belief(count, rival, None, uses_phase=False)
    if reflections.units > _MOST_TO_FACTORIZE:
        found = polished
    elif (drift := clear_drift(reflections, amplitudes, polished)).any():
        found = retrieval(reflections, np.abs(amplitudes - drift))
    return Belief(count, found, None, uses_phase=False, retrieved=True)


def _plain_fronts(paths: ComplexArray, apertures: Sequence[Aperture]) -> list[Front]:
    """Each board's strongest wavefront, if unrelated paths would hardly ever match one so well."""
    fronts, ends = [], np.cumsum([one.size for one in apertures])
    for board, (aperture, own) in enumerate(
        zip(apertures, np.split(paths, ends[:-1]), strict=True)
    ):
        [shape] = aperture.strongest(own)
        power = abs(np.vdot(aperture.waves(shape), own) / own.size) ** 2
        if own.size * power > _PLAIN_TO_SEE * _power(own):
            fronts.append(Front(board, shape, power))
    return fronts


def retrieval(reflections: Reflections, amplitudes: Values) -> Estimate:
    """Phase retrieval: by projections, or by descent where those would take too much."""
    if reflections.units <= _MOST_TO_FACTORIZE:
        direct, paths = retrieve(reflections.dense(), amplitudes)
        scale = np.sqrt(np.mean(amplitudes**2))
        return Estimate(direct=scale * direct, paths=scale * paths, rest=scale**2 / paths.size)

    def best_of(starts: list[Estimate]) -> Estimate:
        tried = [descend(reflections, amplitudes, start, _STEPS // 4) for start in starts]
        return min(tried, key=lambda one: _miss(reflections, amplitudes, one))

    best = descend(
        reflections, amplitudes, best_of(spectral_starts(reflections, amplitudes)), _STEPS
    )
    if reflections.is_real:
        return best
    # States that nearly lie on a line fit the conjugate paths nearly as well.
    return best_of([best, replace(best, direct=best.direct.conjugate(), paths=best.paths.conj())])


def _fit(
    reflections: Reflections,
    values: Values,
    apertures: Sequence[Aperture],
    start: Estimate | None,
    rounds: int,
) -> Estimate:
    window = int(np.clip(reflections.units / 2, *_WINDOW))
    if start is None or len(values) <= window:
        return regress(reflections.dense(), values, apertures, start, rounds)
    prior = regress(
        reflections[-window:].dense(), values[-window:], apertures, start, min(rounds, 4)
    )
    return descend(
        reflections, values, replace(prior, direct=start.direct, paths=start.paths), _STEPS
    )


def _polish(reflections: Reflections, values: Values, fit: Estimate) -> Estimate:
    """Weigh each reading by its noise, and take out the drift. Each shows the other better."""
    for _ in range(2):
        fit = descend(reflections, values, with_its_noise(reflections, values, fit), _STEPS // 3)
    return fit


def _is_steady(reflections: Reflections, values: Values, estimate: Estimate) -> bool:
    """Whether the estimate foretold the phases of these readings."""
    return bool(_miss(reflections, values, estimate, phase=True) < np.var(values) / 3)


def _miss(
    reflections: Reflections, values: Values, estimate: Estimate, *, phase: bool = False
) -> float:
    """The mean square by which the estimate misses these readings, but for a drifted gain."""
    expected: Values = fields(reflections, estimate)
    if not phase:
        expected, values = np.abs(expected), np.abs(values)
    gain = np.linalg.lstsq(expected[:, None], values)[0]
    return _power(values - gain * expected)


def _power(values: Values) -> float:
    return float(np.mean(np.abs(values) ** 2))
