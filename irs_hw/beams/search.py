"""The search for a table that serves several users at once.

For one user the quantizer is exact. For several no such method is known. This one relaxes the
states, first to any phase and then to their convex hull, and runs the Frank-Wolfe algorithm on
each. It rounds the result, and ends with a local search.

A unit is a cell, or a group of cells that switch together. Shapes are for C candidates, N units,
K users and M antennas.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.beams.objectives import Objective
from irs_hw.beams.quantizer import furthest
from irs_hw.layout import Table

# With half as many, the weakest of eight users ends up to 0.3 dB lower.
ROUNDS = 40
_STEP_SIZES = 0.5 ** np.arange(6)[:, None, None, None]  # Those that each line search tries.
_SETTLED = 3e-4  # A round that changes the value by less than this share is the last.
_LEAST_LOCAL_GAIN = 1e-3  # 0.004 dB.
_MAX_LOCAL_WORK = 2**16  # Units x states x users x antennas. Beyond, one unit hardly matters.
_TINY = 1e-30


class FieldModel(Protocol):
    """The users' fields as an affine function of the units' reflections."""

    def fields(self, reflections: ComplexArray) -> ComplexArray:
        """(C, N) -> (C, K, M)."""

    def weights(self, gradient: ComplexArray) -> ComplexArray:
        """The adjoint: the value rises with Re(weights . reflections). (C, K, M) -> (C, N)."""

    def unit_paths(self) -> ComplexArray:
        """What each unit adds to the fields when it reflects 1. -> (N, K, M)."""


@dataclass(frozen=True)
class PathModel:
    """A FieldModel that holds every path."""

    direct: ComplexArray  # (K, M)
    paths: ComplexArray  # (N, K, M)

    def fields(self, reflections: ComplexArray) -> ComplexArray:
        return self.direct + np.tensordot(reflections.astype(self.paths.dtype), self.paths, 1)

    def weights(self, gradient: ComplexArray) -> ComplexArray:
        rows = gradient.conj().astype(self.paths.dtype).reshape(len(gradient), -1)
        return rows @ self.paths.reshape(len(self.paths), -1).T

    def unit_paths(self) -> ComplexArray:
        return self.paths


class StateSets:
    """The states that each unit can take: `sets[i]` for the next `counts[i]` units."""

    def __init__(self, sets: Sequence[ComplexArray], counts: Sequence[int]) -> None:
        if all(each is sets[0] for each in sets):
            sets, counts = sets[:1], [sum(counts)]
        self._sets, self._counts, ends = sets, counts, np.cumsum(counts)
        self._spans = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        self.most = max(map(len, sets))

    def reflect(self, tables: Table) -> ComplexArray:
        """(..., N) -> (..., N)."""
        pairs = zip(self._sets, self._spans, strict=True)
        return np.concatenate([each.take(tables[..., span]) for each, span in pairs], axis=-1)

    def furthest(self, weights: ComplexArray) -> Table:
        """The tables that maximize Re(weights . reflections). (..., N) -> (..., N)."""
        pairs = zip(self._sets, self._spans, strict=True)
        return np.concatenate([furthest(weights[..., span], each) for each, span in pairs], axis=-1)

    def magnitudes(self) -> np.ndarray:
        """The mean magnitude of each unit's states. -> (N,)."""
        return np.repeat([np.abs(each).mean() for each in self._sets], self._counts)

    def padded(self) -> ComplexArray:
        """Each unit's states. A short row repeats its last. -> (N, S)."""
        rows = [np.pad(each, (0, self.most - len(each)), "edge") for each in self._sets]
        return np.repeat(rows, self._counts, axis=0)


def best_phases(
    model: FieldModel, objective: Objective, starts: ComplexArray, rounds: int = ROUNDS
) -> ComplexArray:
    """Reflections of magnitude 1 that are no worse than the best of `starts`. (C, N) -> (N,)."""
    fields = model.fields(starts)
    weights, _ = _frank_wolfe(model, objective, fields, _aligned, rounds)
    found = _aligned(weights)
    values = objective.value(np.concatenate([fields, model.fields(found)]))
    return np.concatenate([starts, found])[values.argmax()]


def best_table(
    model: FieldModel, objective: Objective, states: StateSets, starts: Table, rounds: int = ROUNDS
) -> Table:
    """A table that is no worse than the best of `starts`. (C, N) -> (N,)."""

    def best_states(weights: ComplexArray) -> ComplexArray:
        return states.reflect(states.furthest(weights))

    # Whole states get stuck near their start, so continuous phases go first. That is worth 0.6%
    # of the rate at a low SNR.
    first, magnitudes = model.fields(states.reflect(starts)), states.magnitudes()
    _, fields = _frank_wolfe(model, objective, first, lambda w: magnitudes * _aligned(w), rounds)
    fields = model.fields(best_states(model.weights(_direction(objective, fields))))
    weights, _ = _frank_wolfe(model, objective, fields, best_states, rounds)

    tables = np.concatenate([starts, states.furthest(weights)])
    fields = np.concatenate([first, model.fields(states.reflect(tables[len(starts) :]))])
    best = objective.value(fields).argmax()
    if tables[best].size * states.most * fields[best].size > _MAX_LOCAL_WORK:
        return tables[best]
    return _local_search(model.unit_paths(), objective, states.padded(), tables[best], fields[best])


def random_starts(
    model: PathModel, states: StateSets, rng: np.random.Generator, count: int = 8
) -> Table:
    """Tables that serve all users about equally, each at a random phase. -> (count, N)."""
    phases = np.exp(2j * np.pi * rng.random((count, *model.direct.shape)))
    return states.furthest(model.weights(phases / (np.abs(model.paths).sum(axis=0) + _TINY)))


def _frank_wolfe(
    model: FieldModel,
    objective: Objective,
    fields: ComplexArray,
    best_vertex: Callable[[ComplexArray], ComplexArray],
    rounds: int,
) -> tuple[ComplexArray, ComplexArray]:
    """Step towards the vertex that the gradient favours, as far as a line search finds best.

    Returns two ways to round each candidate, as weights, (2 C, N): those of its best vertex, and
    those of its averaged gradient. Also returns the fields that it reached, (C, K, M).
    """
    each, value = np.arange(len(fields)), objective.value(fields)
    best_value = np.full(len(fields), -np.inf)
    best = mean = _direction(objective, fields)
    for _ in range(rounds):
        gradient = _direction(objective, fields)
        vertex = model.fields(best_vertex(model.weights(gradient)))
        trials = fields + _STEP_SIZES * (vertex - fields)
        values = objective.value(trials)
        best = np.where((values[0] > best_value)[:, None, None], gradient, best)
        best_value = np.maximum(best_value, values[0])
        step = values.argmax(axis=0)
        mean = mean + _STEP_SIZES[step, 0] * (gradient - mean)
        fields, before, value = trials[step, each], value, values[step, each]
        if (np.abs(value - before) <= _SETTLED * value).all():
            break
    return model.weights(np.concatenate([best, mean])), fields


def _local_search(
    paths: ComplexArray,
    objective: Objective,
    states: ComplexArray,
    table: Table,
    fields: ComplexArray,
) -> Table:
    """Make the best change of one unit's state, while that gains. `states` is (N, S)."""
    units = np.arange(len(table))
    for _ in units:
        changes = states - states[units, table, None]
        trials = fields + changes[..., None, None] * paths[:, None]
        values = objective.value(trials)
        unit, state = np.unravel_index(values.argmax(), values.shape)
        if values[unit, state] <= values[unit, table[unit]] * (1 + _LEAST_LOCAL_GAIN):
            break
        table[unit], fields = state, trials[unit, state]
    return table


def _direction(objective: Objective, fields: ComplexArray) -> ComplexArray:
    """The gradient at length 1, so that those of different rounds can be averaged."""
    gradient = objective.gradient(fields)
    return gradient / (np.linalg.norm(gradient, axis=(1, 2), keepdims=True) + _TINY)


def _aligned(weights: ComplexArray) -> ComplexArray:
    """The reflections of magnitude 1 that maximize Re(weights . reflections)."""
    weights = weights.conj() + _TINY
    return weights / np.abs(weights)
