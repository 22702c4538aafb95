"""Connecting to a controller, and the Surface that stands for its boards."""

from typing import Any

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.errors import BoardError
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface, TileReport
from irs_lab.remote.mounts import mounts_described
from irs_lab.remote.rack import RemoteRack, as_board_errors
from protocol.client import DEFAULT_TIMEOUT_S, Client
from protocol.messages import View

_HOLD_S = 60.0  # A slow meter leaves long pauses between two tables.


class RemoteSurface(Surface):
    """A controller's boards, from `connect`. It works wherever a Surface does, from any thread.

    If the controller does not answer, a write reports its tiles `unreachable`. If another client
    has the surface, a write raises an error that is both a `InUseError` and a BoardError.

    Args:
        mounts: How the controller's boards hang. `connect` supplies both arguments.
        boards: The link to that controller.
    """

    _rack: RemoteRack

    @property
    def frequency_hz(self) -> float | None:
        """The carrier that the controller was started with, if any."""
        with self._rack.talking() as client:
            return client.describe().frequency_hz

    def watch(self) -> View:
        """What the controller knows, without touching a board or ending anybody's run.

        Returns:
            `tiles`, each with `status`, `states` and `detail`; `frame`, with the last
            `association`, `source`, `fallback` and timings; counts; and the surface's `holder`.

        Raises:
            BoardError: The controller does not answer, or has other boards now.
        """
        self._check_open()
        with self._rack.talking() as client:
            return client.watch()

    def claim(self, *, take_over: bool = False) -> None:
        """Get the surface now, also after it was lost to another client.

        Args:
            take_over: Take it even from a client that has it, whose next write then fails.

        Raises:
            InUseError: Another client has it, and `take_over` is not set.
            BoardError: The controller does not answer.
        """
        self._check_open()
        with self._rack.talking() as client:
            client.claim(take_over=take_over)

    def release(self) -> None:
        """Leave the surface to other clients, until the next write."""
        self._check_open()
        with self._rack.talking() as client:
            client.release()


def reports_in(view: View, surface: RemoteSurface) -> list[TileReport]:
    """A view's tiles as `look` gives them, cut as on this side."""
    return surface._by_tile(surface._rack.by_board(view.tiles))


def connect(
    address: str,
    *,
    key: StrPath | None = None,
    controller_key: StrPath | None = None,
    take_over: bool = True,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    wait_s: float = 0,
) -> RemoteSurface:
    """Use the boards of a running controller, as `Surface.open` uses those on this computer.

    Connecting, reading and watching disturb no other client.

    Args:
        address: The controller's, such as "tcp://raspberrypi:5555".
        key: Our NAME.key_secret, if the controller uses keys.
        controller_key: Its public NAME.key.
        take_over: Whether the first write may take the surface from a client that has it.
        timeout_s: For each request, retries included.
        wait_s: How long the controller may take to appear.

    Returns:
        The surface, with the controller's places, tiles, groups and states. Close it, or use it
        in a `with` block.

    Raises:
        InputError: The address or a key file is wrong.
        BoardError: The controller does not answer, or is of release 1.0.

    Example:
        With `irs controller` running on a Pi::

            keys = {"key": "bs.key_secret", "controller_key": "controller.key"}
            with irs.connect("tcp://raspberrypi:5555", **keys) as surface:
                irs.flash(surface, irs.load_table("table.csv", surface.plan))
    """
    host = Host(
        address,
        key=key,
        controller_key=controller_key,
        take_over=take_over,
        timeout_s=timeout_s,
        wait_s=wait_s,
    )
    return RemoteSurface.open(host.mounts)


class Host:
    """A controller as it described itself. `Surface.open` takes its `mounts`, changed or not."""

    def __init__(self, address: str, **client_options: Any) -> None:
        self._address, self._options = address, client_options
        with as_board_errors(), self._client() as client:
            self._description = client.describe()
        try:
            self.mounts = mounts_described(self._description, self._connect)
            self._plan = Plan.offline(self.mounts)
            sizes = [(tile.rows, tile.columns) for tile in self._description.tiles]
            if sizes != [(tile.rows, tile.columns) for tile in self._plan.tiles]:
                raise InputError("its tiles are not those of its boards.")
        except InputError as error:
            raise BoardError(f"{address} describes boards that cannot be: {error}") from None

    def _client(self) -> Client:
        return Client(self._address, lazy=True, hold_s=_HOLD_S, **self._options)

    def _connect(self) -> RemoteRack:
        with as_board_errors():
            client = self._client()
        if client.describe().instance != self._description.instance:
            client.close()
            raise BoardError(f"the controller at {self._address} has just restarted. Try again.")
        return RemoteRack(client, self._plan)
