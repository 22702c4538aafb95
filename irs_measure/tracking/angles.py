"""Boards with stored beams: a beam is a round lobe about its angles.

A position is a pair of direction cosines, over the usual width of a beam. The shape is the
logarithm of the true width over that one. The beams' tables are not used: on a chamber's readings,
the field that they predict found and followed the user less well.
"""

from collections.abc import Sequence

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.beams.choosing import stored_beams
from irs_hw.beams.places import Direction, cosines
from irs_hw.beams.stored import StoredBeams
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.plan import Plan
from irs_measure.tracking.optics import Aim, Coverage, Guesses, direction_of

_USUAL_WIDTH = 0.16  # From the peak to the first null, for 12 cells half a wavelength apart.
_WIDTH_SPREAD = 0.35  # So 6 to 24 cells are within two standard deviations.
_LOBE = 1.8  # exp(-1.8 x^2) is within 0.3 dB of sinc(x) down to -6 dB.
_SIDE_LOBES, _FAR_LOBES = 0.02, 0.001  # Their power near the beam, and anywhere.
_FRINGES = 0.3  # On its flanks, a lobe is out of phase with the direct path.
_NOWHERE = np.full((2, 1), 100, np.float32)


class AngleOptics:
    """`Optics` for stored beams. Each board takes the beam that is nearest to its user's aim."""

    is_periodic, is_mirrored, most_beams = False, False, 1
    least_prominence = (
        4.0  # Beside a strong direct path that drifts, true beams have as little as 6.
    )
    shape_spread = np.array([_WIDTH_SPREAD])

    def __init__(self, plan: Plan) -> None:
        self._plan, self._beams = plan, list(stored_beams(plan).values())
        self._points = [
            np.array(cosines(one.az_deg, one.el_deg), np.float32) / _USUAL_WIDTH
            for one in self._beams
        ]
        self._aimed = [
            _points_by_table(*one) for one in zip(self._beams, self._points, strict=True)
        ]
        every = np.hstack(self._points)
        self.limits = np.array([np.nanmin(every, axis=1), np.nanmax(every, axis=1)])
        self.coverage: Coverage | None = Coverage(self.limits, every[:, ~np.isnan(every[0])])

    def power(self, table: Table, guesses: Guesses) -> tuple[FloatArray, FloatArray]:
        """A lobe that rises from the direct path. How their phases differ is unknown."""
        lobes, rest = np.zeros((2, len(guesses.direct)), np.float32)
        widths = np.exp(2 * guesses.shapes[0])
        grids = unflatten(self._plan, table)
        for beams, aimed, grid in zip(self._beams, self._aimed, grids, strict=True):
            offsets = (
                guesses.positions[:, None] - aimed.get(beams.number(grid), _NOWHERE)[..., None]
            )
            apart = np.square(offsets).sum(axis=0).min(axis=0) / widths
            lobe = np.exp(-_LOBE * np.minimum(apart, 10))
            lobes += lobe
            rest += _FAR_LOBES + _SIDE_LOBES * apart / (0.5 + apart) / (1 + apart / 4)
            rest += _FRINGES * guesses.direct * lobe * (1 - lobe)
        return np.square(guesses.direct + (1 - guesses.direct) * lobes), rest

    def table(self, aims: Sequence[Aim], association: Sequence[int]) -> Table:
        owners = {
            tile.board: user for tile, user in zip(self._plan.tiles, association, strict=True)
        }
        numbers = [
            self._nearest(points, aims[owners[board]].positions[:, 0])
            for board, points in enumerate(self._points)
        ]
        return flatten([one.table(at) for one, at in zip(self._beams, numbers, strict=True)])

    def directions(self, position: FloatArray) -> list[Direction]:
        return [direction_of(*position * _USUAL_WIDTH)]

    def slopes_deg(self, position: FloatArray) -> None:
        return None

    @staticmethod
    def _nearest(points: FloatArray, position: FloatArray) -> int:
        return int(np.nanargmin(np.square(points - position[:, None]).sum(axis=0)))


def _points_by_table(beams: StoredBeams, points: FloatArray) -> dict[int | None, FloatArray]:
    """By the number of the beam that is sent. Beams with one table are lobes of one pattern."""
    alike: dict[int | None, list[int]] = {}
    for beam in beams.aimed.tolist():
        alike.setdefault(beams.number(beams.table(beam)), []).append(beam)
    return {first: points[:, numbers] for first, numbers in alike.items()}
