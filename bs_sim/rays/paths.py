"""From the paths between two points to the channels between the elements around them.

Seen from its target, a path that flat walls have reflected is a straight line from a mirror image
of its source. The image of an antenna beside the source is as easily found, and its distance to
each cell beside the target gives that pair's phase and spreading. So one trace serves a whole
tile, in the near field too, as long as all its cells see the same walls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

_LIGHT_M_PER_S = 299_792_458.0
_STRAIGHT_RAD = 1e-2  # A smaller turn is rounding, in a path that goes through a wall.


@dataclass(frozen=True)
class Paths:
    """P paths from one source to one target."""

    strength_m: ComplexArray  # (P,) The amplitude times the length, without the length's phase.
    source: FloatArray  # (3,)
    image: FloatArray  # (P, 3)
    mirror: FloatArray  # (P, 3, 3) Turns a step from the source into a step from its image.

    @classmethod
    def along(
        cls, routes: Sequence[FloatArray], amplitude: ComplexArray, delay_s: FloatArray
    ) -> "Paths":
        """Each route is a path's source, the points where it meets the scene, and its target."""
        length_m = delay_s * _LIGHT_M_PER_S
        legs = [_unit(np.diff(route, axis=0)) for route in routes]
        image = routes[0][-1] - length_m[:, None] * [each[-1] for each in legs]
        return cls(amplitude * length_m, routes[0][0], image, np.array(list(map(_mirror, legs))))

    def in_front_of(self, point: FloatArray, normal: FloatArray) -> "Paths":
        """Those that reach a plane from the side to which its normal points."""
        kept = (self.image - point) @ normal > 0
        return Paths(self.strength_m[kept], self.source, self.image[kept], self.mirror[kept])

    def between(
        self, sources: FloatArray, targets: FloatArray, wavelength_m: float
    ) -> ComplexArray:
        """The channel between points near either end. (M, 3), (N, 3) -> (N, M)."""
        channel = np.zeros((len(targets), len(sources)), complex)
        for strength_m, image, mirror in zip(self.strength_m, self.image, self.mirror, strict=True):
            images = image + (sources - self.source) @ mirror.T
            distance_m = np.linalg.norm(targets[:, None] - images, axis=-1)
            channel += strength_m / distance_m * np.exp(-2j * np.pi * distance_m / wavelength_m)
        return channel


def _mirror(legs: FloatArray) -> FloatArray:
    """The reflections that turn a path's first direction into its last. An edge counts as one."""
    mirror = np.eye(3)
    for turn in np.diff(legs, axis=0):
        if np.linalg.norm(turn) > _STRAIGHT_RAD:
            normal = _unit(turn)
            mirror = mirror - 2 * np.outer(normal, normal @ mirror)
    return mirror


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
