"""The exact best table for a given beam, for any set of reflection states.

If the best sum points in some direction, each cell holds the state that reaches furthest in that
direction. So sweep the direction once around: the table changes one cell at a time, a running sum
scores every candidate, and one sort is all it costs (Ren et al., arXiv:2211.04704).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.states import MAX_BITS

_TURN = 2 * np.pi
_LOOKS = 48  # With more states than this, a look at as many directions pays before the sweep.
_MAX_STEPS = 2**21  # Of all sweeps for one table or decision: under a second, and 200 MB.
_SMALL, _LARGE = 1e-30, 1e30


class _Hull(NamedTuple):
    """The states that can ever be best: the corners of their convex hull, anticlockwise."""

    corners: Table
    values: ComplexArray
    edges: ComplexArray  # From each corner to the next.
    handover: FloatArray  # The direction at which the next corner overtakes each one, rising.
    regular: bool
    states: ComplexArray  # All of them.


def quantize(
    weights: ComplexArray, states: ComplexArray | Sequence[ComplexArray], offset: ArrayLike = 0
) -> Table:
    """Find the table that maximizes `abs(offset + sum(weights * states[table]))`.

    It is the exact best, also for lossy and uneven states, where rounding each phase is not. Only
    where uneven states leave over two million candidates, cells of nearly the same phase are taken
    as one, and the sum may fall a little short.

    Args:
        weights: The complex path through each of N cells, (N,), or many such problems, (..., N).
        states: Each state's complex reflection, (S,). If the cells are not all alike, a list of
            such arrays, one for each of as many equal runs of cells.
        offset: The complex path that no cell changes, such as the direct one: a number, or one for
            each problem.

    Returns:
        Each cell's state number, in the shape of `weights`.

    Raises:
        InputError: A number is not finite, or there are more than 256 states.

    Example:
        >>> import irs_lab as irs
        >>> irs.quantize([1, -1, 1j], irs.ideal_states(2), offset=1).tolist()
        [0, 2, 3]
    """
    return quantize_part(weights, states, offset, share=1)


def quantize_part(
    weights: ComplexArray,
    states: ComplexArray | Sequence[ComplexArray],
    offset: ArrayLike,
    share: float,
) -> Table:
    """`quantize` for a `share` of a decision's cells, with that share of the work allowed."""
    sets = [states] if np.ndim(states[0]) == 0 else states
    hulls = [_hull(np.asarray(each, complex).tobytes()) for each in sets]
    weights, offset = np.asarray(weights), np.asarray(offset)
    if offset.shape != weights.shape[:-1]:
        offset = np.broadcast_to(offset, weights.shape[:-1])
    rows, offsets = weights.reshape(-1, weights.shape[-1]), offset.reshape(-1, 1)
    if (
        not _SMALL
        < float(np.vdot(rows, rows).real) + float(np.vdot(offsets, offsets).real)
        < _LARGE
    ):
        rows, offsets = _rescaled(rows, offsets)
    if all(hull is hulls[0] for hull in hulls) and hulls[0].regular:
        tables = _sweep_sector(rows, hulls[0], offsets)
    else:
        pairs, steps = zip(rows, offsets, strict=True), int(_MAX_STEPS * share) // max(len(rows), 1)
        tables = np.array([_best_table(row, hulls, at, steps) for row, at in pairs])
    return tables.reshape(weights.shape)


def furthest(weights: ComplexArray, states: ComplexArray) -> Table:
    """For each cell by itself, the state that maximizes the real part of weight * state."""
    return _furthest(weights, _hull(np.asarray(states, complex).tobytes()))


def reflect(tables: Table, states: Sequence[ComplexArray]) -> ComplexArray:
    """The reflection coefficients that tables stand for. (I, N) -> (I, N)."""
    if len(states) == len(tables) and all(each is states[0] for each in states):
        return states[0].take(tables)
    return np.array([each.take(table) for table, each in zip(tables, states, strict=True)])


def _rescaled(rows: ComplexArray, offsets: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Each row and its offset near 1, where no sum overflows and no term loses its digits."""
    parts = np.ascontiguousarray(np.hstack([rows, offsets]), complex).view(float)
    if not np.isfinite(parts).all():
        raise InputError("the weights and the offset must be finite, without NaN.")
    _, exponents = np.frexp(np.abs(parts).max(axis=1, keepdims=True))
    scaled = np.ldexp(parts, -exponents).view(complex)
    return scaled[:, :-1], scaled[:, -1:]


def _furthest(weights: ComplexArray, hull: _Hull) -> Table:
    return hull.corners.take(hull.handover.searchsorted(-np.angle(weights) % _TURN), mode="wrap")


def _best_table(
    weights: ComplexArray, hulls: list[_Hull], offset: ComplexArray, steps: int
) -> Table:
    """For one row of cells, in about so many `steps` of the sweep at most."""
    corners, start, width = max(len(hull.corners) for hull in hulls), 0.0, _TURN
    if corners > _LOOKS and weights.size * _LOOKS <= steps:
        start, width = _promising_arc(weights, hulls, offset)
    runs = weights.reshape(len(hulls), -1)
    bins = max(steps // (len(hulls) * corners), _LOOKS)
    if runs.shape[1] * width / _TURN <= bins:
        return _sweep(weights, hulls, offset, start, width)

    # Cells pooled by phase find the best sum's direction, and then each cell follows that.
    pools = (np.angle(runs) * (bins / _TURN) % bins).astype(np.intp) % bins
    pooled = np.zeros((len(hulls), bins), complex)
    for sums, pool, run in zip(pooled, pools, runs, strict=True):
        sums += np.bincount(pool, run.real, bins) + 1j * np.bincount(pool, run.imag, bins)
    tables = _sweep(pooled.ravel(), hulls, offset, start, width).reshape(pooled.shape)
    total = offset + np.sum(pooled * reflect(tables, [hull.states for hull in hulls]))
    turned = runs * np.exp(-1j * np.angle(total))
    return np.concatenate(list(map(_furthest, turned, hulls)))


def _sweep(
    weights: ComplexArray, hulls: list[_Hull], offset: ComplexArray, start: float, width: float
) -> Table:
    """Sweep the directions of an arc."""
    runs = weights.reshape(len(hulls), -1)
    total = offset.astype(complex)
    firsts, movers, angles, steps = [], [], [], []
    for number, (run, hull) in enumerate(zip(runs, hulls, strict=True)):
        # As each cell sees it, the sweep begins at `begin`, and passes `count` handovers.
        begin = (start - np.angle(run).astype(float)) % _TURN
        handover = np.concatenate([hull.handover, hull.handover + _TURN])
        first = handover.searchsorted(begin)
        count = handover.searchsorted(begin + width) - first
        cell = np.arange(len(run)).repeat(count)
        corner = np.arange(len(cell)) + (first + count - count.cumsum()).repeat(count)
        total += run @ hull.values.take(first, mode="wrap")
        firsts.append(first)
        movers.append(cell + number * len(run))
        angles.append(handover[corner] - begin[cell])
        steps.append(run[cell] * hull.edges.take(corner, mode="wrap"))

    order = np.argsort(np.concatenate(angles))
    sums = np.cumsum(np.concatenate([total, np.concatenate(steps)[order]]))
    moved = np.concatenate(movers)[order[: np.abs(sums).argmax()]]
    ends = firsts + np.bincount(moved, minlength=weights.size).reshape(runs.shape)
    return np.concatenate(
        [hull.corners.take(end, mode="wrap") for hull, end in zip(hulls, ends, strict=True)]
    )


def _promising_arc(
    weights: ComplexArray, hulls: list[_Hull], offset: ComplexArray
) -> tuple[float, float]:
    """The start and width of an arc in which the best sum must point.

    Some look is within half a step of that sum, and there the cells reach at least its shadow.
    """
    step = _TURN / _LOOKS
    looks = step * np.arange(_LOOKS)
    sums = np.full(_LOOKS, offset.item(), complex)
    for run, hull in zip(np.split(weights, len(hulls)), hulls, strict=True):
        corners = hull.handover.searchsorted((looks - np.angle(run)[:, None]) % _TURN)
        sums += run @ hull.values.take(corners, mode="wrap")
    reach = (sums * np.exp(-1j * looks)).real
    # A little more than half a step, so that rounding loses nothing.
    near = looks[reach >= np.abs(sums).max() * np.cos(0.51 * step)]
    if not near.size:
        return 0.0, _TURN
    gaps = np.diff(near, prepend=near[-1] - _TURN)
    return near[gaps.argmax()] - step / 2, _TURN - gaps.max() + step


def _sweep_sector(weights: ComplexArray, hull: _Hull, offsets: ComplexArray) -> Table:
    """Evenly spaced states repeat the sweep in every sector, so one sector of it is enough."""
    rows, cells = weights.shape
    count = len(hull.corners)
    turns = (hull.values / hull.values[0]).astype(np.result_type(weights, np.complex64))
    place = (np.angle(weights) + float(hull.handover[0])) * (count / _TURN)
    sector = np.floor(place)
    order = (place - sector).argsort(axis=1) + np.arange(0, rows * cells, cells)[:, None]
    first = -sector.astype(np.intp)  # Counted round the corners, without end.

    terms = (weights * turns.take(first, mode="wrap")).take(order)
    moved = terms.cumsum(axis=1, dtype=complex)
    sums = (moved[:, -1:] + (turns[1] - 1) * moved) * hull.values[0]
    # A whole candidate may be turned by any number of sectors: turn it towards the offset.
    apart = (np.angle(offsets) - np.angle(sums)) * (count / _TURN)
    turn = np.rint(apart).astype(np.intp)
    best = np.abs(offsets + sums * turns.take(turn, mode="wrap")).argmax(axis=1)

    first.ravel()[order] += np.arange(cells) <= best[:, None]
    return hull.corners.take(first + turn[np.arange(rows), best][:, None], mode="wrap")


@lru_cache(maxsize=512)
def _hull(packed: bytes) -> _Hull:
    states = np.frombuffer(packed, complex)
    if not 0 < states.size <= 1 << MAX_BITS:
        raise InputError(f"a cell has 1 to {1 << MAX_BITS} states, not {states.size:,}.")
    if not np.abs(states).max() < _LARGE:
        raise InputError(f"states must be finite, without NaN, and below {_LARGE:g}.")
    corners = _corners(states)
    values = states[corners]
    handover = np.angle((np.roll(values, -1) - values) * -1j) % _TURN
    start = -int(handover.argmin())
    corners, handover = np.roll(corners, start), np.roll(handover, start)
    values = states[corners]
    even = values[0] * np.exp(1j * _TURN * np.arange(len(values)) / len(values))
    regular = (
        len(values) > 1 and abs(values[0]) > _SMALL and np.allclose(values, even, rtol=1e-9, atol=0)
    )
    edges = np.roll(values, -1) - values
    return _Hull(corners.astype(np.uint8), values, edges, handover, regular, states)


def _corners(points: ComplexArray) -> IntArray:
    """Andrew's monotone chain. Qhull would refuse two states, or any that lie on a line."""
    _, distinct = np.unique(points, return_index=True)  # Sorted by real, then imaginary part.
    if len(distinct) == 1:
        return distinct
    corners: list[int] = []
    for side in distinct, distinct[::-1]:
        chain: list[int] = []
        for index in side:
            while len(chain) > 1:
                edge, onward = points[[chain[-1], index]] - points[chain[-2]]
                if (edge.conjugate() * onward).imag > 0:
                    break
                chain.pop()
            chain.append(index)
        corners += chain[:-1]
    return np.array(corners)
