"""The backhaul between a base station and a controller, and what a frame of channels means."""

from irs_core.errors import InputError, RunError
from protocol.channels import Channels
from protocol.client import Client
from protocol.errors import InUseError, RequestError
from protocol.keys import make_keys
from protocol.messages import Answer, TileResult
from protocol.radio import user_rates_mbps
from protocol.tiles import Tile

__all__ = [
    "Answer",
    "Channels",
    "Client",
    "InUseError",
    "InputError",
    "RequestError",
    "RunError",
    "Tile",
    "TileResult",
    "make_keys",
    "user_rates_mbps",
]
