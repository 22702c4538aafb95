"""What several users make of a table, and the table that serves all of them best."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray

Goal = Literal["sum-rate", "weakest"]

_STARTS = 8
_ROUNDS = 40
_SOFTNESS = 10  # While phases still move, weakest means the mean of the powers to the minus this.
_TINY = 1e-30


def merit(powers: FloatArray, goal: Goal, noise: float) -> FloatArray:
    """The power that would do as well for the goal if every user had it. (..., K) -> (...)."""
    if goal == "weakest":
        return np.asarray(powers.min(axis=-1))
    if not noise:
        return np.asarray(np.exp(np.log(powers + _TINY).mean(axis=-1)))
    return np.asarray(noise * np.expm1(np.log1p(powers / noise).mean(axis=-1)))


def share(
    direct: ComplexArray,
    paths: ComplexArray,
    states: ComplexArray,
    goal: Goal,
    *,
    noise: float = 0.0,
    rng: np.random.Generator,
    rivals: Sequence[NDArray[np.uint8]] = (),
) -> NDArray[np.uint8]:
    """A table of high merit, with every unit serving every user, and no worse than its `rivals`.

    (K,), (K, N), each unit's states (N, S) -> (N,).
    """
    units = np.arange(len(states))

    def fields(tables: NDArray[np.intp]) -> ComplexArray:
        return direct + states[units, tables] @ paths.T

    def towards(wishes: ComplexArray) -> NDArray[np.intp]:
        """The tables that add the most along a direction for each user. (C, K) -> (C, N)."""
        pulls = wishes.conj() @ paths
        return np.asarray(
            (np.stack([pulls.real, -pulls.imag], -1).swapaxes(0, 1) @ parts).argmax(2).T
        )

    # Frank-Wolfe over mixtures of tables, from random phases. Its mean wish tells the table.
    parts = np.stack([states.real, states.imag], axis=1)
    sizes = np.abs(paths).sum(axis=1) + _TINY
    wish = np.exp(2j * np.pi * rng.random((_STARTS, len(direct)))) / sizes
    mixed = fields(towards(wish))
    for number in range(_ROUNDS):
        powers = np.abs(mixed) ** 2 + _TINY
        if goal == "weakest":
            slopes = (powers.min(axis=1, keepdims=True) / powers) ** _SOFTNESS / powers
        else:
            slopes = 1 / (powers + noise)
        latest, step = slopes * mixed, 2 / (number + 3)
        wish += step * (latest / (np.abs(latest) @ sizes + _TINY)[:, None] * len(direct) - wish)
        mixed += step * (fields(towards(latest)) - mixed)
    tables = np.array([*towards(wish), *rivals])
    table = tables[merit(np.abs(fields(tables)) ** 2, goal, noise).argmax()]

    for _ in units:  # Then change one unit at a time, while that helps.
        now = fields(table)
        changes = (states - states[units, table, None])[..., None] * paths.T[:, None]
        merits = merit(np.abs(now + changes) ** 2, goal, noise)
        unit, state = np.unravel_index(merits.argmax(), merits.shape)
        if merits[unit, state] <= merits[unit, table[unit]] * (1 + 1e-4):
            break
        table[unit] = state
    return table.astype(np.uint8)
