"""Fitting paths and states together.

The field is linear in the paths if the states are given, and in the states if the paths are. So the
one estimator fits both, in turn.
"""

from dataclasses import replace

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.layout import Table
from irs_measure.diagnosis.response import Response, readings_of_two_states, standardized
from irs_measure.learning.descent import descend
from irs_measure.learning.model import Design, Observed, mean_power
from irs_measure.learning.outliers import trusted
from irs_measure.learning.retrieval import fit_linear, retrieve

_TURNS = 6  # Between states and paths.
_SCREENINGS = 3
_WELL_EXPLAINED = 0.85  # Then the readings' phase is sound, and no other start can do much better.
# Of the mean variance. The fit bends to the quietest readings, so they seem better than they are.
_LEAST_VARIANCE = 0.2
_RESOLUTION = 1e-3  # Of the readings' size. No fit in single precision gets much closer.
_MOST_STRETCH = 0.6  # In each part of its factor. At 1, all states lie on a line.


def fit_response(tables: list[Table], observed: Observed, states: list[ComplexArray]) -> Response:
    """From the `states` that are described, which may be far from the true ones."""
    states = list(map(standardized, states))
    best = _fit(tables, observed, states)
    if best.uses_phase and best.explained < _WELL_EXPLAINED:
        # A receiver with a clock of its own gives a phase that means nothing.
        best = max(best, _fit(tables, np.abs(observed), states), key=lambda one: one.explained)
    return best


def _fit(tables: list[Table], observed: Observed, states: list[ComplexArray]) -> Response:
    """Without the meter's drop-outs and spikes. Each fit without some shows smaller ones."""
    kept = trusted(_design(tables, states), observed)
    response = _best_start([one[kept] for one in tables], observed[kept], states)
    for _ in range(_SCREENINGS):
        design = _design(tables, response.states)
        kept, before = trusted(design, observed, response.fit), kept
        if np.array_equal(kept, before):
            break
        rest = [one[kept] for one in tables]
        response = _settled(
            Response(rest, observed[kept], response.states, design[kept], response.fit)
        )
    return response


def _best_start(tables: list[Table], observed: Observed, states: list[ComplexArray]) -> Response:
    if max(one.size for one in states) == 2:
        return _fit_from(tables, observed, states, len(observed))
    # Any two states differ only by a factor, so readings of two need no description.
    two = readings_of_two_states(tables)
    starts = [(states, len(observed)), (states, two)]
    if not np.iscomplexobj(observed):
        pairs = zip(tables, states, strict=True)
        guesses = [_guess(own[two:], observed[two:], one.size) for own, one in pairs]
        starts.append((guesses, len(observed)))
    fits = [_fit_from(tables, observed, *one) for one in starts]
    return min(fits, key=lambda one: mean_power(one.residuals))


def _fit_from(
    tables: list[Table], observed: Observed, states: list[ComplexArray], first: int
) -> Response:
    """The paths start from these states and the `first` readings."""
    design = _design(tables, states)
    estimate = fit_linear if np.iscomplexobj(observed) else retrieve
    fit = estimate(design[:first], observed[:first])
    return _settled(Response(tables, observed, states, design, fit))


def _settled(response: Response) -> Response:
    for _ in range(_TURNS if max(one.size for one in response.states) > 2 else 0):
        response = _with_measured_states(response)
    return _with_measured_noise(_with_measured_noise(response))


def _guess(tables: Table, amplitudes: FloatArray, count: int) -> ComplexArray:
    """States for a strong direct path: the mean amplitude by unit and state then has rank two."""
    sums = np.array([np.bincount(one, amplitudes - amplitudes.mean(), count) for one in tables.T])
    means = sums / np.maximum([np.bincount(one, minlength=count) for one in tables.T], 1)
    means -= means.mean(axis=1, keepdims=True)
    *_, second, first = np.linalg.eigh(means.T @ means)[1].T
    return standardized(first + 1j * second)


def _design(tables: list[Table], states: list[ComplexArray]) -> Design:
    return Design.of(np.hstack(tables), states, [one.shape[1] for one in tables])


def _with_measured_noise(response: Response) -> Response:
    """The estimator starts from a usual meter. Fit again, with the noise that this one shows."""
    powers, weights = np.abs(response.fields) ** 2, response.weights
    squares = np.abs(response.residuals) ** 2 / (1 + response.uses_phase) / response.spare
    terms = np.column_stack([powers, np.ones_like(powers)])
    slope = np.linalg.lstsq(terms * weights[:, None], squares * weights, rcond=None)[0][0]
    mean = squares.mean() + _RESOLUTION**2 * powers.mean()
    relative = np.clip(slope, 0, (1 - _LEAST_VARIANCE) * mean / powers.mean())
    floor = mean - relative * powers.mean()
    fit = replace(response.fit, relative_noise=float(relative), noise_floor=float(floor))
    return replace(response, fit=descend(response.design, response.observed, fit))


def _with_measured_states(response: Response) -> Response:
    """One turn: the states for the present paths, and then the paths for those."""
    boards, old = range(len(response.tables)), np.concatenate(response.states)
    columns = np.hstack([response.state_columns(board) for board in boards])
    design = Design(np.array([columns.real, columns.imag], np.float32), 1.0)
    # The prior is as wide as the states are large, and centred on the present ones.
    start = replace(response.fit, paths=old, wavefront_paths=old, scattered_power=1.0)
    fit = descend(design, response.observed, start)
    states = np.split(fit.paths, np.cumsum([one.size for one in response.states])[:-1])
    response = _with(response, fit.direct, list(map(response.of_board, boards)), states)
    for board in boards:
        if not response.uses_phase and response.states[board].size > 2:
            response = _stretched(response, board)
    return replace(response, fit=descend(response.design, response.observed, response.fit))


def _stretched(response: Response, board: int) -> Response:
    """Go along the valley that `Response.stretch` describes, which turns would only creep along."""
    from scipy.optimize import least_squares

    root_weights = np.sqrt(response.weights)

    def residuals(parts: FloatArray) -> FloatArray:
        errors = response.observed - np.abs(response.fields + change(complex(*parts)))
        return np.asarray(root_weights * (errors - errors.mean()))

    change = response.stretch(board)
    bounds = -_MOST_STRETCH, _MOST_STRETCH
    factor = complex(*least_squares(residuals, np.zeros(2), bounds=bounds, xtol=1e-3).x)
    paths, states = list(map(response.of_board, range(len(response.tables)))), [*response.states]
    paths[board], states[board] = response.stretched(board, factor)
    return _with(response, response.fit.direct, paths, states)


def _with(
    response: Response, direct: complex, paths: list[ComplexArray], states: list[ComplexArray]
) -> Response:
    """The channel that these give, with the states standardized again."""
    standard = list(map(standardized, states))
    direct += sum(own.sum() * one.mean() for own, one in zip(paths, states, strict=True))
    factors = [np.vdot(new, old) / old.size for new, old in zip(standard, states, strict=True)]
    scaled = np.concatenate([own * factor for own, factor in zip(paths, factors, strict=True)])
    fit = replace(response.fit, direct=direct, paths=scaled)
    return replace(response, states=standard, design=_design(response.tables, standard), fit=fit)
