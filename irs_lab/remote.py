"""The boards of a running controller, as a surface on this computer."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from irs_hw.board import PROOFS, Proof
from irs_hw.boards.kind import FullKind
from irs_hw.errors import BoardError
from irs_hw.layout import Layout, Table, bits_for
from irs_hw.states import even_states
from irs_hw.surfaces.mount import Hosted, HostedMount, Mount
from irs_hw.surfaces.plan import Plan, turned
from irs_hw.surfaces.rack import BoardReport, Rack, Status
from irs_hw.surfaces.surface import Surface, TileReport
from irs_hw.wiring import Wiring
from protocol.boards import BoardDescription
from protocol.client import DEFAULT_TIMEOUT_S, Client
from protocol.errors import InUseError, RequestError
from protocol.messages import Description, TileResult, View

_HOLD_S = 60.0  # A slow meter leaves long pauses between two tables.


class RemoteSurface(Surface):
    """A controller's boards, from `connect`. It works wherever a Surface does, from any thread.

    If the controller does not answer, a write reports its tiles `unreachable`. If another client
    has the surface, a write raises an error that is both a `protocol.InUseError` and a BoardError.

    Args:
        mounts: How the controller's boards hang. `connect` supplies both arguments.
        boards: The link to that controller.
    """

    _rack: "RemoteRack"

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
            with connect("tcp://raspberrypi:5555", **keys) as surface:
                flash(surface, load_table("table.csv", surface.plan))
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
        with _as_board_errors(), self._client() as client:
            self._description = client.describe()
        try:
            self.mounts = _mounts(self._description, self._connect)
            self._plan = Plan.offline(self.mounts)
            sizes = [(tile.rows, tile.columns) for tile in self._description.tiles]
            if sizes != [(tile.rows, tile.columns) for tile in self._plan.tiles]:
                raise InputError("its tiles are not those of its boards.")
        except InputError as error:
            raise BoardError(f"{address} describes boards that cannot be: {error}") from None

    def _client(self) -> Client:
        return Client(self._address, lazy=True, hold_s=_HOLD_S, **self._options)

    def _connect(self) -> "RemoteRack":
        with _as_board_errors():
            client = self._client()
        if client.describe().instance != self._description.instance:
            client.close()
            raise BoardError(f"the controller at {self._address} has just restarted. Try again.")
        return RemoteRack(client, self._plan)


class RemoteRack(Rack):
    """`plan` is the controller's own, whose tiles the messages carry."""

    def __init__(self, client: Client, plan: Plan) -> None:
        self._client, self._plan = client, plan
        self._turn = threading.Lock()
        boards = client.describe().boards
        self.layouts = list(map(_own_layout, boards))
        self.serial_numbers = [board.serial_number for board in boards]
        self.readable = [board.readable for board in boards]
        self._proofs = [_proof(board.proof) for board in boards]

    @contextmanager
    def talking(self) -> Iterator[Client]:
        with self._turn, _as_board_errors():
            yield self._client

    def proofs(self) -> list[Proof | None]:
        return list(self._proofs)

    def wire_times_s(self) -> list[float]:
        return [0] * len(self.layouts)  # No byte of ours crosses their lines.

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        tiles = [tile for job in enumerate(tables) for tile in self._plan.from_board(*job)]
        # The surface has checked the groups already, unless it puts an old table back.
        reports = self._reports(lambda client: client.apply(tiles, restore=True).tiles)
        self._proofs = [
            _proof(report.status) or old for report, old in zip(reports, self._proofs, strict=True)
        ]
        return [
            report
            if report.wrong is None
            else report._replace(wrong=np.array(report.table) != table)
            for report, table in zip(reports, tables, strict=True)
        ]

    def read(self) -> list[BoardReport]:
        with self.talking() as client:  # Silence must not pass for a table that nobody knows.
            return self.by_board(client.watch(ask=True).tiles)

    def recall(self) -> list[BoardReport]:
        return self._reports(lambda client: client.watch().tiles)

    def true_tables(self) -> list[Table | None]:
        with self.talking() as client:
            truth = client.watch(truth=True).truth or [None] * len(self._plan.tiles)
        return [self._join(board, tiles) for board, tiles in enumerate(self._per_board(truth))]

    def close(self) -> None:
        with self._turn:
            self._client.close()

    def _reports(self, ask: Callable[[Client], list[TileResult]]) -> list[BoardReport]:
        with self.talking() as client:
            try:
                return self.by_board(ask(client))
            except RequestError as error:
                return [BoardReport("unreachable", None, str(error))] * len(self.layouts)

    def by_board(self, results: list[TileResult]) -> list[BoardReport]:
        return [self._report(*job) for job in enumerate(self._per_board(results))]

    def _report(self, board: int, results: list[TileResult]) -> BoardReport:
        worst = min(results, key=lambda one: (one.served, one.states is not None))
        table = self._join(board, [one.states for one in results])
        if worst.status == "mismatch" and table is not None:
            cells = table.size // len(results)
            wrong = self._join(board, [[int(not one.served)] * cells for one in results])
            return BoardReport("mismatch", table, worst.detail, np.asarray(wrong, bool))
        if worst.served or worst.status == "unknown":
            return BoardReport(cast(Status, worst.status), table)
        return BoardReport("unreachable", None, worst.detail or f"the status is {worst.status}.")

    def _per_board(self, by_tile: list[Any]) -> list[list[Any]]:
        rest = iter(by_tile)
        return [[next(rest) for _ in range(one.tile_count)] for one in self._plan.layouts]

    def _join(self, board: int, tiles: list[list[int] | None]) -> Table | None:
        if None in tiles:
            return None
        mounted = self._plan.layouts[board].join(np.array(tiles, np.uint8))
        return np.rot90(mounted, self._plan.mounts[board].rotation_deg // 90)


class _TakenError(InUseError, BoardError):
    pass


@contextmanager
def _as_board_errors() -> Iterator[None]:
    """Code for the bench knows no backhaul."""
    try:
        yield
    except InUseError as error:
        raise _TakenError(str(error)) from None
    except RunError as error:
        raise BoardError(str(error)) from None


def _proof(status: str | None) -> Proof | None:
    return next((proof for proof in PROOFS if proof == status), None)


def _mounts(description: Description, open_rack: Callable[[], Rack]) -> list[Mount]:
    hosted: list[Hosted] = []
    for board in description.boards:
        kind = _kind(board)
        is_ideal = kind.states is None or np.array_equal(
            kind.states, even_states(len(board.states))
        )
        hosted.append(
            Hosted(kind, open_rack, hosted, None if is_ideal else description.frequency_hz)
        )
    return list(map(_mount, description.boards, hosted))


def _mount(board: BoardDescription, host: Hosted) -> Mount:
    _, has_port, port = board.name.partition(f"{board.kind}:")
    return HostedMount(
        board.kind,
        port if has_port else None,
        serial_number=None if has_port or board.name == board.kind else board.serial_number,
        position_m=board.center_m,
        rotation_deg=board.rotation_deg,
        split=None if board.tile_grid == board.own_tile_grid else board.tile_grid,
        group=None if board.group == board.own_group else board.group,
        host=host,
    )


def _kind(board: BoardDescription) -> FullKind:
    layout = _own_layout(board)
    states = np.array([complex(*one) for one in board.states]) if board.states_known else None
    if not board.order:
        return FullKind(layout=layout, states=states)
    block, blocks = board.order.block, board.order.blocks
    shape = layout.rows // block[0], layout.columns // block[1]
    if sorted(blocks) != list(range(math.prod(shape))):
        raise InputError(f"the order of {board.name} does not name each cell once.")
    return FullKind(layout=layout, states=states, wiring=Wiring(shape, block, (np.array(blocks),)))


def _own_layout(board: BoardDescription) -> Layout:
    mounted = Layout(
        board.rows,
        board.columns,
        bits_for(len(board.states)),
        *board.pitch_m,
        board.own_tile_grid,
        board.band_hz,
        states=len(board.states),
        group=board.own_group,
    )
    return turned(mounted, board.rotation_deg)
