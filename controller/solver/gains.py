"""The gains from which the association is decided."""

from typing import NamedTuple

from controller.solver.links import ScaledLinks
from irs_core.array_types import FloatArray
from protocol.channels import Channels


class Gains(NamedTuple):
    """The paper's beta^r and beta^d, in units of the noise amplitude."""

    reflected: FloatArray  # (..., I, K)
    direct: FloatArray  # (..., K)


def tuned_gains(channels: Channels) -> Gains:
    """What each tile would add to each user's amplitude if it were tuned to that user.

    The paper takes the gain of each tile as it stands, but then the user that a tile is tuned to
    dwarfs all others, and the association never changes.
    """
    links = ScaledLinks(channels)
    reflected, direct = link_gains(links)
    return Gains(reflected / links.lift, direct / links.lift)


def link_gains(links: ScaledLinks) -> Gains:
    """What each tile would add to each user's amplitude if it were tuned to that user.

    Args:
        links: A problem's `links`.

    Returns:
        `reflected`, (I, K), and the direct links' own amplitudes, `direct`, (K,). Both are in
        units of the noise amplitude; for a frame far below the noise, times `links.lift`.
    """
    return Gains(links.pair_gains.reflected, links.direct_gain)
