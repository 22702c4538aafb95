"""The same regression from several starts, for tables that somebody else chose.

Growing batches suit the tables of a tuning. From a sweep of beams they end in a local minimum, and
lose 8 dB where the best of these starts loses 1.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.descent import descend
from irs_measure.learning.model import ChannelFit, Design, Observed, Wavefront, mean_power, predict
from irs_measure.learning.outliers import Mask, trusted, trusted_by
from irs_measure.learning.regression import regress
from irs_measure.learning.retrieval import retrieve
from irs_measure.learning.selection import UserFits, window_for
from irs_measure.learning.wavefronts import Aperture

_ROUNDS = 12  # A round adds at most one wavefront to each board.
_READMISSIONS = 2
# Readings that stand out go only if the fit without them is clearly better. Leaving out a true main
# lobe would cost clean records 0.3 dB.
_CLEARLY_BETTER = 0.95


class _Attempt(NamedTuple):
    kept: Mask
    fit: ChannelFit
    unseen: ComplexArray  # Each reading's field, as predicted without it.


def restart(
    design: Design, observed: Observed, apertures: Sequence[Aperture], fits: UserFits
) -> UserFits:
    """The best of `fits` and of fits from other starts, by how they predict unseen readings."""
    sizes = np.abs(observed)

    def attempt(values: Observed, kept: Mask, start: ChannelFit | None) -> _Attempt:
        some = _spread_out(kept, window_for(design))
        fit = regress(design[some].dense(), values[some], apertures, start, _ROUNDS)
        unseen = predict(design, fit)
        unseen[some] = fit.left_out
        return _Attempt(kept, fit, unseen)

    def from_afar(kept: Mask) -> list[_Attempt]:
        retrieved = retrieve(design[kept], sizes[kept])
        retrieved = replace(retrieved, prediction_variance=mean_power(sizes[kept]) / 8)
        aimed = _from_best_table(design[kept], sizes[kept], apertures)
        return [attempt(sizes, kept, start) for start in (retrieved, aimed, None)]

    def error(one: _Attempt) -> float:
        """By their roots, the few large errors hardly count."""
        return float(np.sqrt(np.abs(sizes - np.abs(one.unseen))[fits.kept]).mean())

    best = min(attempt(sizes, fits.kept, fits.by_amplitude), *from_afar(fits.kept), key=error)
    if (fits.kept & ~(ordinary := trusted(design, observed))).any():
        # A beam that hit the user and a spike look alike. The side lobes foretell only the first.
        wary = min(from_afar(fits.kept & ordinary), key=error)
        for _ in range(_READMISSIONS):
            wary = attempt(sizes, trusted_by(sizes, np.abs(wary.unseen)), wary.fit)
        best = wary if error(wary) < _CLEARLY_BETTER * error(best) else best
    if ((foretold := trusted_by(sizes, np.abs(best.unseen))) & ~best.kept).any():
        best = attempt(sizes, best.kept | foretold, best.fit)  # A poorer fit had left them out.
    kept, by_amplitude, unseen = best

    by_phase, uses_phase = None, False
    if fits.by_phase:
        tried = [attempt(observed, kept, start) for start in (fits.by_phase, None)]
        errors = [mean_power((observed - one.unseen)[kept]) for one in tried]
        by_phase = tried[np.argmin(errors)].fit
        # A field's error has two parts, and an amplitude's one. Each may be twice as large.
        allowed = 4 * mean_power((sizes - np.abs(unseen))[kept])
        uses_phase = bool(min(errors) < min(allowed, np.var(observed[kept]) / 2))
    if kept.sum() > window_for(design):
        by_amplitude = descend(design[kept], sizes[kept], by_amplitude)
        by_phase = by_phase and descend(design[kept], observed[kept], by_phase)
    return UserFits(kept, by_amplitude, by_phase, uses_phase)


def _from_best_table(
    design: Design, sizes: FloatArray, apertures: Sequence[Aperture]
) -> ChannelFit:
    """On each board, the wavefront that suits the table of the highest reading.

    Without this start, half of the sweeps along one angle end 10 dB short.
    """
    best, usual_power = sizes.argmax(), float(np.median(sizes)) ** 2
    ends = np.cumsum([one.size for one in apertures])
    parts = np.split(design[best : best + 1].dense()[0], ends[:-1])
    shapes, waves = [], []
    for aperture, part in zip(apertures, parts, strict=True):
        shapes.append(aperture.strongest(part.conj())[0])
        wave = aperture.waves(shapes[-1])
        waves.append(wave * np.exp(-1j * np.angle(part @ wave)))  # So that the boards add up.
    gain = sizes[best] / (abs(np.concatenate(parts) @ np.concatenate(waves)) or 1)
    return ChannelFit(
        direct=0,
        paths=gain * np.concatenate(waves),
        wavefronts=[Wavefront(board, shape, gain**2) for board, shape in enumerate(shapes)],
        scattered_power=usual_power / design.units,
        noise_floor=usual_power / 100,
        prediction_variance=usual_power / 2,
    )


def _spread_out(kept: Mask, most: int) -> Mask:
    """At most so many of those readings, from all over the record."""
    numbers, some = np.flatnonzero(kept), np.zeros_like(kept)
    some[numbers[np.linspace(0, len(numbers) - 1, most).round().astype(int)]] = True
    return some
