"""Shared cells: climb the true sum rate, with every cell serving every user.

Reflections and tables here have one value for each of the `units` of `Links`.
"""

from collections.abc import Sequence

import numpy as np

from controller.solver.alignment import unit_phasors
from controller.solver.links import ScaledLinks
from irs_core.array_types import ComplexArray
from irs_hw.beams.quantizer import furthest, reflect
from irs_hw.layout import Table
from protocol.radio import spectral_efficiency

_ROUNDS = 12
_MAX_WORK = 2**31  # Products of a path and a weight, over all rounds.
_TOLERANCE = 1e-4
_OVERSHOT = 1e-3
_SWINGING = 0.2  # The share of cells that the last step changed.
# Single precision cannot tell smaller gains from none, and sharing must never lose.
_LEAST_GAIN = 1e-5


def share_phases(links: ScaledLinks, reflection: ComplexArray) -> ComplexArray:
    """Continuous phases with a sum rate at least that of `reflection`."""
    rate, pull = _rate_and_pull(links, reflection)
    for _ in range(_rounds(links)):
        candidate = unit_phasors(pull).conj()
        before, (rate, pull) = rate, _rate_and_pull(links, candidate)
        if rate > before * (1 + _LEAST_GAIN):
            reflection = candidate
        if rate <= before * (1 + _TOLERANCE):
            break
    return reflection


def share_states(links: ScaledLinks, tables: Table, states: Sequence[ComplexArray]) -> Table:
    """Tables with a sum rate at least that of `tables`, given each tile's states."""
    start = reflect(tables, states)
    best, _ = _rate_and_pull(links, start)
    # Continuous phases find the way first, since whole states get stuck near where they start.
    size = np.array([np.abs(each).mean() for each in states], np.float32)[:, None]
    rate, pull = 0.0, _rate_and_pull(links, size * share_phases(links, unit_phasors(start)))[1]
    last = candidate = tables
    for _ in range(_rounds(links)):
        last, candidate = candidate, np.array(list(map(furthest, pull, states)))
        before, (rate, pull) = rate, _rate_and_pull(links, reflect(candidate, states))
        if rate > best * (1 + _LEAST_GAIN):
            best, tables = rate, candidate
        if rate <= before * (1 + _TOLERANCE):
            break
    if rate < best * (1 - _OVERSHOT) or (candidate != last).mean() > _SWINGING:
        candidate = _in_short_steps(links, tables, states)
        if _rate_and_pull(links, reflect(candidate, states))[0] > best * (1 + _LEAST_GAIN):
            return candidate
    return tables


def _in_short_steps(links: ScaledLinks, tables: Table, states: Sequence[ComplexArray]) -> Table:
    """Frank-Wolfe over mixtures of tables. A whole step gives all cells to whoever is weakest."""
    mixed = reflect(tables, states)
    mean_pull = np.zeros_like(mixed)
    for number in range(2 * _rounds(links)):
        step, pull = 2 / (number + 3), _rate_and_pull(links, mixed)[1]
        mean_pull += step * (pull / (np.abs(pull).sum() or 1) - mean_pull)
        mixed += step * (reflect(np.array(list(map(furthest, pull, states))), states) - mixed)
    return np.array(list(map(furthest, mean_pull, states)))


def _rounds(links: ScaledLinks) -> int:
    """Fewer for the very largest frames, which would else take a minute."""
    return min(max(_MAX_WORK // (links.tile_user.size * (links.antennas + 64)), 1), _ROUNDS)


def _rate_and_pull(links: ScaledLinks, reflection: ComplexArray) -> tuple[float, ComplexArray]:
    """The sum rate under MRT, and its gradient: a cell gains most where pull * reflection > 0."""
    if links.groups:
        reflection = links.groups.spread(reflection)
    through = links.tile_user * (links.scale * reflection.astype(np.complex64))[:, None, :]
    rows = links.direct + (through @ links.bs_tile).sum(axis=0)
    amplitude = np.linalg.norm(rows, axis=1)
    wishes = rows.conj() * (links.scale / (1 + amplitude**2))[:, None]
    pull = (links.tile_user * (wishes @ links.bs_tile.swapaxes(1, 2))).sum(axis=1)
    rate = float(spectral_efficiency(amplitude.astype(float)).sum())
    return rate, links.groups.pool(pull) if links.groups else pull
