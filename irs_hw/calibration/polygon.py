"""The polygon of the longest perimeter whose corners are among given points of the plane."""

from itertools import pairwise

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray

# Up to this many corners of the hull the search is exhaustive.
_EXACT_CORNERS = 384
_REACH = np.arange(-4, 5)


def longest_polygon(points: ComplexArray, count: int) -> IntArray:
    """Indices of `count` points whose hull is longest, or of all its corners if those are fewer."""
    corners = _hull(points)
    if corners.size <= count:
        return corners
    ring = points[corners]
    sample = _spread(ring, _EXACT_CORNERS)
    chosen = sample[_best_of_all(ring[sample], count) % sample.size]
    # All corners then move at once, by ever smaller steps. Staying put is among the moves.
    step = ring.size // count if sample.size < ring.size else 0
    while step:
        chosen = _best_cycle(ring, list(np.sort(chosen % ring.size)[:, None] + step * _REACH))
        step //= 2
    return corners[chosen % ring.size]


def _hull(points: ComplexArray) -> IntArray:
    """The corners of the convex hull, anticlockwise.

    This is quickhull, with all edges split at once. Qhull is ten times slower on points that lie
    on a circle, as a lossless cell's do, and refuses points on a line.
    """
    order = np.argsort(points, kind="stable")
    path = np.concatenate([order, order[-2::-1]])  # Left to right below, and back above.
    is_corner = np.zeros(path.size, dtype=bool)
    is_corner[[0, order.size - 1, -1]] = True
    while not is_corner.all():
        at, starts = points[path], np.flatnonzero(is_corner)
        edge = np.cumsum(is_corner) - 1
        along = np.diff(at[starts], append=at[-1])
        outside = ((at - at[starts][edge]).conj() * along[edge]).imag
        kept = is_corner | (outside > 1e-14 * np.abs(along)[edge])
        farthest = np.flatnonzero(
            kept & ~is_corner & (outside == np.maximum.reduceat(outside, starts)[edge])
        )
        is_corner[farthest[np.diff(edge[farthest], prepend=-1) > 0]] = True
        path, is_corner = path[kept], is_corner[kept]
    return path[:-1]


def _spread(ring: ComplexArray, count: int) -> IntArray:
    """At most `count` of a hull's corners, evenly in length and in turning, so sharp ones count."""
    if ring.size <= count:
        return np.arange(ring.size)
    edges = np.roll(ring, -1) - ring
    lengths, turns = np.abs(edges), np.abs(np.angle(edges / np.roll(edges, 1)))
    share = np.cumsum(lengths / lengths.sum() + turns / turns.sum()) / 2
    rank = np.arange(count)
    skipped = np.maximum.accumulate(np.searchsorted(share, rank / count) - rank)
    return rank + np.minimum(skipped, ring.size - count)


def _best_of_all(ring: ComplexArray, count: int) -> IntArray:
    """The best polygon has a corner between each two of the best that includes corner 0."""
    rooted = np.append(_best_from_first(ring, count), ring.size)
    narrowest = np.diff(rooted).argmin()
    bounds = np.concatenate([rooted[narrowest:], rooted[1 : narrowest + 1] + ring.size])
    return _best_cycle(ring, [np.arange(low, high + 1) for low, high in pairwise(bounds)])


def _best_from_first(ring: ComplexArray, count: int) -> IntArray:
    """The best polygon that includes corner 0. Its corner j is one of `width` from j on."""
    width = ring.size - count + 1
    sides = _sides(ring, np.arange(ring.size), np.arange(ring.size))
    best, steps = sides[1 : 1 + width, 0], []
    for j in range(2, count):
        lengths = best + sides[j : j + width, j - 1 : j - 1 + width]
        steps.append(lengths.argmax(axis=1))
        best = lengths[np.arange(width), steps[-1]]
    picks = [(best + np.abs(ring[-width:] - ring[0])).argmax()]
    for step in reversed(steps):
        picks.append(step[picks[-1]])
    return np.arange(count) + np.array([0, *reversed(picks)])


def _best_cycle(ring: ComplexArray, choices: list[IntArray]) -> IntArray:
    """The best polygon with one corner from each of the choices, which go once round the ring."""
    first = choices[0]
    best, steps = _sides(ring, first, choices[1]).T, []  # (first corner, latest corner)
    for before, after in pairwise(choices[1:]):
        lengths = best[:, None, :] + _sides(ring, before, after)
        steps.append(lengths.argmax(axis=2))
        best = lengths.max(axis=2)
    closed = best + _sides(ring, choices[-1], first + ring.size)
    start, last = np.unravel_index(closed.argmax(), closed.shape)
    picks = [last]
    for step in reversed(steps):
        picks.append(step[start, picks[-1]])
    return np.array([one[at] for one, at in zip(choices, [start, *picks[::-1]], strict=True)])


def _sides(ring: ComplexArray, before: IntArray, after: IntArray) -> FloatArray:
    """The length of each side, and -inf for one that does not lead onward. -> (after, before)."""
    lengths = np.abs(ring.take(after, mode="wrap")[:, None] - ring.take(before, mode="wrap"))
    return np.where(after[:, None] > before, lengths, -np.inf)
