"""One board of a surface: how to reach it, how it hangs, and what its states reflect."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.boards.kind import FullKind
from irs_hw.boards.wrapped import layout_of
from irs_hw.kinds import EMULATED, resolve, split_spec, unknown_layout
from irs_hw.layout import Layout
from irs_hw.states import STATES_HOLD
from irs_hw.surfaces.rack import Rack


@dataclass(frozen=True, eq=False)
class Hosted:
    """A board that another program drives, such as a controller.

    Attributes:
        name: What messages and results call it.
        kind: What is known of it here: its layout, states and wiring.
        connect: Reaches all boards of the surface, whichever program has them.
        siblings: Those boards, this one among them, in order.
        states_hz: The carrier that its measured states are for, if that is known.
    """

    name: str
    kind: FullKind
    connect: Callable[[], Rack]
    siblings: list["Hosted"]
    states_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Mount:
    """One board of a surface. Lengths and directions are as seen from the front.

    Attributes:
        kind: A kind's name, or the path of a description.
        port: Where it is, with any settings, as after the colon of `KIND:PORT`.
        serial_number: Only that board will do.
        position_m: Its centre, x to the right and y up. None: beside the board before.
        rotation_deg: 0, 90, 180 or 270, clockwise.
        split: Rows and columns of equal tiles, as mounted.
        states: What each state reflects, (S,). None: what its description says, or else ideal.
        layout: Stands in for the board's own report where no port is opened.
        group: Rows and columns of each block of cells that switch together, as mounted.

    Example:
        Two boards, one above the other, the upper one upside down::

            irs.Surface.open([
                irs.Mount("opensourceris", "COM3", position_m=(0, 0)),
                irs.Mount("opensourceris", "COM4", position_m=(0, 0.25), rotation_deg=180),
            ])
    """

    kind: str
    port: str | None = None
    _: KW_ONLY
    serial_number: str | None = None
    position_m: tuple[float, float] | None = None
    rotation_deg: int = 0
    split: tuple[int, int] | None = None
    states: ComplexArray | None = None
    layout: Layout | None = None
    group: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if self.group is not None and min(self.group) < 1:
            raise InputError(f"a group has at least one row and one column, not {self.group}.")
        if self.rotation_deg not in (0, 90, 180, 270):
            raise InputError(f"rotation_deg must be 0, 90, 180 or 270, not {self.rotation_deg}.")

    @classmethod
    def parse(cls, spec: str) -> Self:
        """Make a Mount from a board's name, as `--board` takes it.

        Args:
            spec: `KIND:PORT`, or `KIND` alone where no port is needed.

        Returns:
            The board, upright and beside the one before.
        """
        kind, port = split_spec(spec)
        return cls(kind, port or None)

    @classmethod
    def of(cls, board: object, **placement: Any) -> "Mount":
        """Mount an object of your own. The surface that opens it also closes it.

        Args:
            board: It has `layout`, a Layout, and `write(table)`, which gets (rows, columns) state
                numbers. That returns None for `sent`, True for `acknowledged`, False for a
                refusal, or the table that the hardware reports, which can make it `confirmed`.
                If it has `read()`, that table decides. `close()` is optional. They are called
                from several threads, one at a time. An exception makes the board `unreachable`.
                One with `beams`, a StoredBeams, gets and reads a beam's number in place of a
                table, and needs a `layout` only if the beams have tables.
            **placement: Other attributes, such as `position_m` or `states`.

        Returns:
            Its Mount, for `Surface.open`.

        Raises:
            InputError: It has no `layout` or no `write`.
        """
        layout_of(board)
        return _ObjectMount(type(board).__name__, board=board, **placement)

    @property
    def name(self) -> str:
        """What messages and results call it, such as its kind and port."""
        if self.port is not None:
            return f"{self.kind}:{self.port}"
        return self.kind if self.serial_number is None else f"{self.kind} no. {self.serial_number}"

    @cached_property
    def _resolved(self) -> tuple[FullKind, str]:
        return resolve(self.kind, self.port or "")


@dataclass(frozen=True, eq=False, kw_only=True)
class HostedMount(Mount):
    """A board of another program's; its kind and port only name it."""

    host: Hosted

    @property
    def name(self) -> str:
        return self.host.name

    @cached_property
    def _resolved(self) -> tuple[FullKind, str]:
        return self.host.kind, ""


@dataclass(frozen=True, eq=False, kw_only=True)
class _ObjectMount(Mount):
    board: object

    @cached_property
    def _resolved(self) -> tuple[FullKind, str]:
        return FullKind(layout=layout_of(self.board), open=lambda _: self.board), ""


Boards = Sequence[Mount | str | object]
"""Each a Mount, `KIND:PORT`, or an object as `Mount.of` takes it."""


def as_mounts(boards: Boards) -> list[Mount]:
    if isinstance(boards, str):
        raise InputError(f"give a list of boards, as in [{boards!r}].")
    return list(map(_as_mount, boards))


def _as_mount(board: Mount | str | object) -> Mount:
    if isinstance(board, Mount):
        return board
    # A running emulator is reached through its port, as a real board is.
    spec = board if hasattr(board, "write") else getattr(board, "spec", board)
    return Mount.parse(spec) if isinstance(spec, str) else Mount.of(board)


def kind_of(mount: Mount) -> FullKind:
    return mount._resolved[0]


def port_of(mount: Mount) -> str:
    """Without its settings; "" if it has none."""
    return mount._resolved[1]


def offline_layout(mount: Mount) -> Layout:
    return mount.layout or kind_of(mount).layout or unknown_layout(mount.name)


def must_be_asked(mount: Mount) -> bool:
    """Whether only the open board can tell its layout."""
    kind = kind_of(mount)
    has_board = port_of(mount) not in ("", EMULATED) or mount.serial_number is not None
    return kind.reports_layout and mount.layout is None and (has_board or kind.layout is None)


def may_store_beams(mount: Mount) -> bool:
    """False where that is ruled out without opening the board."""
    layout = mount.layout or kind_of(mount).layout
    return layout is None or layout.beams is not None


def known_states(mount: Mount) -> ComplexArray | None:
    """What its states reflect, unless they count as ideal."""
    return kind_of(mount).states if mount.states is None else mount.states


def hosted_states_hz(mount: Mount) -> float | None:
    """The carrier of the measured states that a controller gave for its board, if those count."""
    return mount.host.states_hz if isinstance(mount, HostedMount) and mount.states is None else None


def check_hosted_states(mount: Mount, frequency_hz: float) -> None:
    """Refuse a carrier at which the states that a controller gave for its board do not hold."""
    own_hz = hosted_states_hz(mount)
    if own_hz and abs(frequency_hz / own_hz - 1) > STATES_HOLD:
        raise InputError(
            f"the controller's states for {mount.name} were measured at {own_hz / 1e9:g} GHz, not "
            f"at {frequency_hz / 1e9:g}.\nGive that `frequency_hz=`, or `states=` for yours."
        )


def check_distinct(mounts: Sequence[Mount], real_port: Callable[[str], str] = str) -> None:
    """Refuse a board that is named twice, before its second open fails as `busy`."""
    for first, second in combinations(mounts, 2):
        if isinstance(first, _ObjectMount) and first.board is getattr(second, "board", None):
            raise InputError(f"one {first.name} is given twice. Give each board once.")
        if first.name == second.name and first.port is None and first.serial_number is not None:
            raise InputError(f"{first.name} is named twice. Name each board once.")
    parts: dict[str, list[str | None]] = {}
    for mount in mounts:
        kind, port = mount._resolved
        if port not in ("", EMULATED) and kind.driver:
            others = parts.setdefault(real_port(port), [])
            if others and (kind.part is None or {kind.part, None} & set(others)):
                twice = f"{kind.part} of " if kind.part and kind.part in others else ""
                raise InputError(f"{twice}the port {port} is named twice. Name each board once.")
            others.append(kind.part)
