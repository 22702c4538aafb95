"""Competing fits of one user's channel, and how readings that none has seen choose among them.

`observed` is in the order of time, and at most a few powers of ten from 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from irs_measure.learning.descent import descend
from irs_measure.learning.model import (
    ChannelFit,
    Design,
    Observed,
    mean_power,
    predict,
    prediction_error,
)
from irs_measure.learning.outliers import Mask, trusted
from irs_measure.learning.regression import regress
from irs_measure.learning.retrieval import fit_linear, retrieve
from irs_measure.learning.wavefronts import Aperture

Method = Literal["wavefronts", "cells", "retrieval"]
"""A fit with wavefronts; the same when it found none; or phase retrieval."""

_ROUNDS = 4  # Of each regression. More gain under 0.1 dB.
# A regression costs O(T^3), so it gets only the latest readings: so many, or one for every two
# units up to twice that. Conjugate gradients then bring in the others.
_REGRESSION_READINGS = 256
_HELD_OUT_SHARE = 1 / 12  # Enough to tell a phase that means something from one that does not.
_SCREENINGS = 3  # Each fit without some outliers shows smaller ones.


@dataclass(frozen=True, eq=False)
class UserFits:
    """What the first `readings` readings say of one user's channel."""

    kept: Mask  # Which of them are no outliers.
    by_amplitude: ChannelFit
    by_phase: ChannelFit | None = None
    uses_phase: bool = False
    is_retrieved: bool = False
    expected_loss_db: float | None = None  # Equation (12), for the fit before this one.

    @property
    def readings(self) -> int:
        return len(self.kept)

    @property
    def best(self) -> ChannelFit:
        return self.by_phase if self.by_phase and self.uses_phase else self.by_amplitude

    @property
    def method(self) -> Method:
        if self.is_retrieved:
            return "retrieval"
        return "wavefronts" if self.best.wavefronts else "cells"


def refit(
    design: Design, observed: Observed, apertures: Sequence[Aperture], before: UserFits | None
) -> UserFits:
    """Judge the fits `before` by the readings that are new to them, and then fit all readings.

    Complex readings are fitted with and without their phase, since a receiver with a clock of its
    own gives a phase that means nothing.
    """
    if before is None:
        kept = trusted(design, observed, apertures=apertures)
    else:
        kept = trusted(design, observed, before.best, before.kept, apertures)
    design, observed = design[kept], observed[kept]
    by_amplitude = _fit(
        design, np.abs(observed), apertures, before.by_amplitude if before else None
    )
    by_phase = None
    if np.iscomplexobj(observed):
        by_phase = _fit(design, observed, apertures, before.by_phase if before else None)
    if before is None:
        return UserFits(kept, by_amplitude, by_phase)
    seen = np.count_nonzero(kept[: before.readings])
    if seen == len(observed):
        return UserFits(kept, by_amplitude, by_phase, before.uses_phase)
    new = design[seen:], observed[seen:]
    uses_phase = before.by_phase is not None and _phase_helps(
        *new, before.by_phase, before.by_amplitude
    )
    loss_db = _expected_loss_db(*new, replace(before, uses_phase=uses_phase))
    return UserFits(kept, by_amplitude, by_phase, uses_phase, expected_loss_db=loss_db)


def fit_at_once(design: Design, observed: Observed) -> UserFits:
    """For random tables that outnumber the units several times."""
    kept = trusted(design, observed)
    fit = _fit_phases(design[kept], observed[kept]) if np.iscomplexobj(observed) else None
    if not (uses_phase := fit is not None):
        observed = np.abs(observed)
    fit = fit or retrieve(design[kept], observed[kept])
    for _ in range(_SCREENINGS):
        kept, before = trusted(design, observed, fit), kept
        if np.array_equal(kept, before):
            break
        fit = descend(design[kept], observed[kept], fit)
    return UserFits(kept, fit, fit if uses_phase else None, uses_phase, is_retrieved=not uses_phase)


def _fit_phases(design: Design, observed: Observed) -> ChannelFit | None:
    """A phase that means something lets a linear fit explain most of the unseen readings."""
    seen = len(observed) - max(4, int(_HELD_OUT_SHARE * len(observed)))
    linear, new = fit_linear(design[:seen], observed[:seen]), observed[seen:]
    if prediction_error(design[seen:], new, linear, phase=True) < np.var(new) / 3:
        return descend(design, observed, linear)
    return None


def _fit(
    design: Design, observed: Observed, apertures: Sequence[Aperture], start: ChannelFit | None
) -> ChannelFit:
    window = window_for(design)
    fit = regress(design[-window:].dense(), observed[-window:], apertures, start, _ROUNDS)
    if len(observed) <= window or start is None:
        return fit
    return descend(design, observed, replace(fit, direct=start.direct, paths=start.paths))


def window_for(design: Design) -> int:
    """How many readings a regression gets."""
    return int(np.clip(design.units / 2, _REGRESSION_READINGS, 2 * _REGRESSION_READINGS))


def _phase_helps(
    design: Design, observed: Observed, by_phase: ChannelFit, by_amplitude: ChannelFit
) -> bool:
    """Whether the phases are roughly as predicted, and do not spoil the amplitudes either."""
    if prediction_error(design, observed, by_phase, phase=True) > mean_power(observed) / 2:
        return False
    with_phase, without = (prediction_error(design, observed, x) for x in (by_phase, by_amplitude))
    # By chance their ratio has a standard deviation of 2 / sqrt(T). Two of those are allowed.
    return bool(with_phase <= (1 + 4 / np.sqrt(len(observed))) * without)


def _expected_loss_db(design: Design, observed: Observed, fits: UserFits) -> float:
    """A table that is best for the known part of the paths gains nothing from the unknown part."""
    predicted = predict(design, fits.best)
    known = np.var(predicted if fits.uses_phase else np.abs(predicted))
    error = prediction_error(design, observed, fits.best, phase=fits.uses_phase)
    noise = (2 if fits.uses_phase else 1) * fits.best.relative_noise * mean_power(observed)
    # A fit that knows nothing may put all of its error down to noise.
    unknown = max(error - noise, error / 3)
    return float(10 * np.log10(1 + unknown / known)) if known else np.inf
