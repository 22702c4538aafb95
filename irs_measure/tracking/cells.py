"""Ordinary boards: a user is one wavefront across them.

Its position is the wavefront's two slopes, so neither the carrier nor the transmitter's place is
needed. Its shape is the curvature along each axis, and a phase for each board after the first.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S
from irs_hw.beams.places import Direction, Place, Point, cosines
from irs_hw.beams.steering import focus
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, group_counts, per_group
from irs_hw.surfaces.plan import Plan
from irs_measure.learning.units import Units
from irs_measure.tracking.optics import Aim, Coverage, Guesses, direction_of

_ECHO_SHARE = 0.3  # Of the wavefront's power: echoes 8 dB down on both ways.
_CURVATURE_RAD = 1.0  # At the rim. Antennas just in the far field give 0.8.
_BOARD_PHASE_RAD = 1.5  # Boards are seldom placed to a fraction of a wavelength.
_MOST_BEAMS = 16  # With more, a table is as good as random.
# Sines. An estimate may lie a little beyond the horizon, and a twin must lie well within it.
_HORIZON = 1.05, 0.97


class CellOptics:
    """`Optics` for ordinary boards. The carrier and the `source` only give directions."""

    is_periodic, most_beams = True, _MOST_BEAMS
    coverage: Coverage | None = None

    def __init__(self, plan: Plan, frequency_hz: float | None, source: Place | None) -> None:
        self.units = units = Units(plan)
        self._plan, self._frequency_hz, self._source = plan, frequency_hz, source
        pairs = list(zip(plan.boards, plan.layouts, strict=True))
        axes_m = [
            [board.x_m.reshape(-1, layout.group[1]).mean(axis=1) for board, layout in pairs],
            [board.y_m.reshape(-1, layout.group[0]).mean(axis=1) for board, layout in pairs],
        ]
        pitch_m = np.min(
            [(x.pitch_x_m * one.group[1], x.pitch_y_m * one.group[0]) for x, one in pairs], axis=0
        )
        ends_m = np.array([(min(map(min, axis)), max(map(max, axis))) for axis in axes_m])
        spans_m = ends_m[:, 1] - ends_m[:, 0]
        self._size_m = spans_m + pitch_m
        # Each board's columns and rows, from -1/2 to 1/2 over the surface.
        self._axes = [
            [((at_m - ends.mean()) / size_m).astype(np.float32)[:, None] for at_m in axis]
            for axis, ends, size_m in zip(axes_m, ends_m, self._size_m, strict=True)
        ]
        self.limits = np.outer([-0.5, 0.5], self._size_m / pitch_m * (spans_m > 0))
        # A beam of one bit has 1.2 times that root, and an echo 12 dB down has 0.25 times.
        self.least_prominence = 0.45 * math.sqrt(units.size)
        self.is_mirrored = units.has_real_states
        self.shape_spread = np.r_[
            _CURVATURE_RAD * (spans_m > 0), [_BOARD_PHASE_RAD] * (len(pairs) - 1)
        ]
        self._ends = np.cumsum([0, *group_counts(plan)]).tolist()
        self._states = [(one / units.size).astype(np.complex64) for one in units.board_states]
        numbers = [np.full(tile.cell_count, at) for at, tile in enumerate(plan.tiles)]
        self._tile_of_unit = per_group(plan, plan.join(numbers))

    def power(self, table: Table, guesses: Guesses) -> tuple[FloatArray, FloatArray]:
        field = np.zeros(len(guesses.direct), np.complex64)
        held = self.units.from_cells(table)
        for board, (first, end) in enumerate(itertools.pairwise(self._ends)):
            across, up = self._waves(board, guesses.positions, guesses.shapes)
            grid = self._states[board][held[first:end]].reshape(len(up), len(across))
            field += (up * (grid @ across)).sum(axis=0)
        _, _, direct, phase, walks = guesses
        together = np.square(field.real + direct * np.cos(phase))
        together += np.square(field.imag + direct * np.sin(phase))
        apart = np.square(field.real) + np.square(field.imag), np.square(direct)
        power = np.where(walks, np.maximum(*apart), together)
        return power, walks * np.minimum(*apart) + _ECHO_SHARE / self.units.size

    def paths(self, aim: Aim) -> ComplexArray:
        """Through each unit, (N,). Each of several beams gets a phase of its own."""
        beams = aim.positions.shape[1]
        shares = np.exp(1j * np.pi * np.arange(beams) ** 2 / beams) / math.sqrt(beams)
        boards = range(len(self._states))
        waves = [self._waves(at, aim.positions, aim.shape[:, None]) for at in boards]
        return flatten([(up * shares) @ across.T for across, up in waves]) / self.units.size

    def table(self, aims: Sequence[Aim], association: Sequence[int]) -> Table:
        owners = np.take(association, self._tile_of_unit)
        paths = np.zeros(self.units.size, complex)
        for user, aim in enumerate(aims):  # Each is turned so that its direct path is real.
            is_own = (owners == user) | (owners < 0)
            paths += is_own * self.paths(aim) * np.exp(-1j * np.angle(aim.direct))
        direct = sum(abs(aim.direct) for aim in aims)
        return self.units.to_cells(focus(self._plan, paths, self.units.board_states, direct))

    def directions(self, position: FloatArray) -> list[Direction]:
        """Grating lobes and a mirror image fit alike. The nearest to the normal comes first."""
        if not (self._frequency_hz and self._source):
            return []
        per_width = SPEED_OF_LIGHT_M_S / self._frequency_hz / self._size_m
        periods, lit = (2 * self.limits[1] * per_width).tolist(), _cosines(self._source)
        found: list[tuple[float, ...]] = []
        for sign in (1, -1)[: 1 + self.is_mirrored]:
            waves = (sign * position * per_width - lit).tolist()
            found += itertools.product(*map(_repeats, waves, periods))
        found.sort(key=lambda one: (round(math.hypot(*one), 6), -one[0]))
        seen = [one for at, one in enumerate(found) if math.hypot(*one) < _HORIZON[at > 0]]
        return list(dict.fromkeys(direction_of(*one) for one in seen[:2]))

    def slopes_deg(self, position: FloatArray) -> tuple[float, float]:
        across, up = (360 * position / np.maximum(2 * self.limits[1], 1)).tolist()
        return round(math.remainder(across, 360), 1) + 0.0, round(math.remainder(up, 360), 1) + 0.0

    def _waves(self, board: int, positions: FloatArray, shapes: FloatArray) -> list[ComplexArray]:
        """The wavefronts' factors along one board: (columns, M) and (rows, M)."""
        waves = []
        for axis in 0, 1:
            at = self._axes[axis][board]
            # The curvature has no mean, so that it leaves the phase of the sum alone.
            phases = 2 * np.pi * at * positions[axis] + (4 * at**2 - 1 / 3) * shapes[axis]
            if board and axis:
                phases += shapes[1 + board]
            wave = np.empty(phases.shape, np.complex64)  # Ten times faster than `np.exp`.
            wave.real, wave.imag = np.cos(phases), np.sin(phases)
            waves.append(wave)
        return waves


def _repeats(cosine: float, period: float) -> list[float]:
    """The nearest to the normal, and its neighbours. An axis with no period tells nothing."""
    return [math.remainder(cosine, period) + n * period for n in (0, -1, 1)] if period else [0.0]


def _cosines(place: Place) -> FloatArray:
    if isinstance(place, Point):
        return np.array([place.x_m, place.y_m]) / math.hypot(place.x_m, place.y_m, place.z_m)
    return np.array(cosines(place.az_deg, place.el_deg), float)
