"""Boards of which only the angles of their stored beams are known: a beam is a round lobe.

A position is a pair of direction cosines, over the usual width of a beam. The shape is the
logarithm of the true width over that one.
"""

from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.choosing import stored_beams
from irs_hw.beams.places import Direction, cosines
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.plan import Plan
from irs_measure.tracking.optics import Aim, Coverage, direction_of

_USUAL_WIDTH = 0.16  # From the peak to the first null, for 12 cells half a wavelength apart.
_WIDTH_SPREAD = 0.35  # So 6 to 24 cells are within two standard deviations.
_LOBE = 1.8  # exp(-1.8 x^2) is within 0.3 dB of sinc(x) down to -6 dB.
_SIDE_LOBES, _FAR_LOBES = 0.02, 0.001  # Their power near the beam, and anywhere.


class AngleOptics:
    """`Optics` for stored beams. Each board takes the beam that is nearest to its user's aim."""

    is_periodic, is_mirrored, most_beams = False, False, 1
    shape_spread = np.array([_WIDTH_SPREAD])

    def __init__(self, plan: Plan) -> None:
        self._plan, self._beams = plan, list(stored_beams(plan).values())
        self._points = [
            np.array(cosines(one.az_deg, one.el_deg), np.float32) / _USUAL_WIDTH
            for one in self._beams
        ]
        every = np.hstack(self._points)
        self.limits = np.array([np.nanmin(every, axis=1), np.nanmax(every, axis=1)])
        self.reaches = Coverage(self.limits, every[:, ~np.isnan(every[0])])
        self.least_step = self.reaches.gap

    def field(
        self, table: Table, positions: FloatArray, shapes: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        lobes, rest = np.zeros((2, positions.shape[1]), np.float32)
        widths = np.exp(2 * shapes[0])
        grids = unflatten(self._plan, table)
        for beams, points, grid in zip(self._beams, self._points, grids, strict=True):
            apart = np.square(positions - points[:, [beams.number(grid)]]).sum(axis=0) / widths
            lobes += np.exp(-_LOBE * apart)
            rest += _FAR_LOBES + _SIDE_LOBES * apart / (0.5 + apart) / (1 + apart / 4)
        return lobes.astype(np.complex64), rest

    def table(self, aims: Sequence[Aim], association: Sequence[int]) -> Table:
        owners = {tile.board: user for tile, user in zip(self._plan.tiles, association, strict=True)}
        numbers = [
            self._nearest(points, aims[owners[board]].positions[:, 0])
            for board, points in enumerate(self._points)
        ]
        return flatten([one.table(at) for one, at in zip(self._beams, numbers, strict=True)])

    def directions(self, position: FloatArray) -> list[Direction]:
        return [direction_of(*position * _USUAL_WIDTH)]

    @staticmethod
    def _nearest(points: FloatArray, position: FloatArray) -> int:
        return int(np.nanargmin(np.square(points - position[:, None]).sum(axis=0)))
