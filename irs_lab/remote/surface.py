"""Connecting to controllers, and the Surface that stands for their boards."""

from collections.abc import Sequence

from irs_hw.surfaces.surface import Surface, TileReport
from irs_lab.remote.hosts import Hosts
from irs_lab.remote.rack import RemoteRack
from irs_lab.remote.targets import KeyFiles, as_targets
from protocol.client import DEFAULT_TIMEOUT_S
from protocol.messages import View


class RemoteSurface(Surface):
    """Controllers' boards, from `connect`. It works wherever a Surface does, from any thread.

    If a controller does not answer, a write reports its tiles `unreachable`. One of several is then
    sought in the background, and gets the newest tables when it returns. If another client has a
    controller's surface, a write raises an error that is both a `InUseError` and a BoardError.

    Args:
        mounts: How the controllers' boards hang. `connect` supplies both arguments.
        boards: The links to those controllers.
    """

    _rack: RemoteRack

    @property
    def frequency_hz(self) -> float | None:
        """The carrier that the controllers were started with; None if none was, or they differ."""
        return self._rack.frequency_hz()

    def watch(self) -> View:
        """What the controller knows, without touching a board or ending anybody's run.

        Returns:
            `tiles`, each with `status`, `states` and `detail`; `frame`, with the last
            `association`, `source`, `fallback` and timings; counts; and the surface's `holder`.
            Of several controllers: all their tiles, the sums of their counts, and no `frame`.

        Raises:
            BoardError: No controller answers with the boards that it had.
        """
        self._check_open()
        return self._rack.watch()

    def claim(self, *, take_over: bool = False) -> None:
        """Get the surface now, also after it was lost to another client.

        Args:
            take_over: Take it even from a client that has it, whose next write then fails.

        Raises:
            InUseError: Another client has it, and `take_over` is not set.
            BoardError: No controller answers.
        """
        self._check_open()
        self._rack.claim(take_over=take_over)

    def release(self) -> None:
        """Leave the surface to other clients, until the next write."""
        self._check_open()
        self._rack.release()


def reports_in(view: View, surface: RemoteSurface) -> list[TileReport]:
    """A view's tiles as `look` gives them, cut as on this side."""
    return surface._by_tile(surface._rack.by_board(view.tiles))


def connect(
    address: str | Sequence[str],
    *,
    key: KeyFiles = None,
    controller_key: KeyFiles = None,
    take_over: bool = True,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    wait_s: float = 0,
) -> RemoteSurface:
    """Use the boards of running controllers, as `Surface.open` uses those on this computer.

    Connecting, reading and watching disturb no other client.

    Args:
        address: The controller's, such as "tcp://raspberrypi:5555". The boards of a list of
            controllers are one surface, in that order, and are written at the same time.
        key: Our NAME.key_secret, if the controllers use keys; or a list with one for each.
        controller_key: Their public NAME.key, likewise. Both lists have None for a controller
            without keys.
        take_over: Whether the first write may take the surface from a client that has it.
        timeout_s: For each request, retries included.
        wait_s: How long a controller may take to appear.

    Returns:
        The surface, with the controllers' places, tiles, groups and states. Controllers whose
        boards would overlap stand side by side. Close it, or use it in a `with` block.

    Raises:
        InputError: An address or a key file is wrong, or a controller is named twice.
        BoardError: A controller does not answer, or is of release 1.0.

    Example:
        With `irs controller` running on a Pi::

            keys = {"key": "bs.key_secret", "controller_key": "controller.key"}
            with irs.connect("tcp://raspberrypi:5555", **keys) as surface:
                irs.flash(surface, irs.load_table("table.csv", surface.plan))
    """
    targets = as_targets(address, key, controller_key)
    hosts = Hosts(targets, take_over=take_over, timeout_s=timeout_s, wait_s=wait_s)
    return RemoteSurface.open(hosts.mounts)
