"""Where a user is, by the learnt paths, the carrier and the transmitter's place."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, responses
from irs_hw.beams.places import Direction, Place
from irs_hw.surfaces.cells import unflatten
from irs_hw.surfaces.plan import Plan

_COSINES = np.linspace(-1, 1, 801)  # In steps of 0.14 degrees near the normal.
_TWIN_SHARE = 0.5  # A mirror image that fits within 3 dB cannot be ruled out.
_LEAST_SHARE = 0.15  # Of the paths' power. One wavefront holds 0.03 of 256 scattered paths.
_NORMAL_PREFERENCE = 0.05  # Among grating lobes, which are equally strong.


def directions(
    plan: Plan, paths: ComplexArray, frequency_hz: float, source: Place, *, mirrored: bool
) -> list[Direction]:
    """The strongest plane wave in `paths`, (cells,), unless none stands out.

    With `mirrored`, their conjugates fit the readings as well. If those hold a wave too, it is the
    twin, and comes second if it is weaker.
    """
    images = [paths, paths.conj()] if mirrored else [paths]
    found = [_strongest(plan, image, frequency_hz, source) for image in images]
    found.sort(key=lambda one: -one[0])
    least = max(_LEAST_SHARE, _TWIN_SHARE * found[0][0])
    return list(dict.fromkeys(direction for share, direction in found if share >= least))


def _strongest(
    plan: Plan, paths: ComplexArray, frequency_hz: float, source: Place
) -> tuple[float, Direction]:
    """Its share of the power, and where it goes.

    The boards add in power, since their places are seldom known to a fraction of a wavelength.
    """
    slopes = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S * _COSINES[:, None]
    power = np.zeros((_COSINES.size, _COSINES.size))  # Up, and across.
    incoming = responses(plan, frequency_hz, source)
    for board, grid, lit in zip(plan.boards, unflatten(plan, paths), incoming, strict=True):
        up, across = (np.exp(-1j * slopes * at) for at in (board.y_m, board.x_m))
        power += np.abs(up @ (grid * np.exp(-1j * np.angle(lit))) @ across.T) ** 2 / grid.size
    sines = _COSINES**2 + _COSINES[:, None] ** 2  # Squared, of the angle from the normal.
    at = np.unravel_index(
        (power * (sines < 1) * (1 - _NORMAL_PREFERENCE * sines)).argmax(), power.shape
    )
    el = np.arcsin(_COSINES[at[0]])
    az = np.arcsin(np.clip(_COSINES[at[1]] / np.cos(el), -1, 1))
    share = power[at] / (np.vdot(paths, paths).real or 1)
    return float(share), Direction(*(round(float(x), 1) + 0.0 for x in np.degrees([az, el])))
