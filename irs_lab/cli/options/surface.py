"""The options that name boards and say what their states reflect."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.layout import has_cells, parse_grid
from irs_hw.states import MAX_BITS, ideal_states
from irs_hw.surfaces.mount import (
    HostedMount,
    Mount,
    check_distinct,
    check_hosted_states,
    kind_of,
    known_states,
    offline_layout,
)
from irs_hw.surfaces.plan import Plan
from irs_lab.cli import output
from irs_lab.cli.options.backhaul import connect_options
from irs_lab.cli.options.common import INPUT_FILE, POSITIVE, CommandFunction, with_options

_BOARDS = [
    click.option(
        "--board",
        "specs",
        multiple=True,
        metavar="KIND:PORT",
        help="A board, such as opensourceris:/dev/ttyUSB0, mine.toml:COM3 or native:emulated. "
        "May repeat.",
    ),
    click.option(
        "--surface",
        "surface_file",
        type=INPUT_FILE,
        metavar="FILE.toml",
        help="The boards, their mounting and calibration, in place of --board.",
    ),
    click.option(
        "--split",
        metavar="ROWSxCOLUMNS",
        help="Cut each board that has no tiles of its own into equal ones.",
    ),
    click.option(
        "--group",
        metavar="ROWSxCOLUMNS",
        help="Switch blocks of cells together; 16x1 is a board of 16 rows, wired by columns.",
    ),
]
_STATES = [
    click.option(
        "--bits",
        type=click.IntRange(1, MAX_BITS),
        metavar="B",
        help="Assume 2^B ideal states: no loss, evenly spaced phases.",
    ),
    click.option(
        "--states",
        "state_files",
        multiple=True,
        type=INPUT_FILE,
        metavar="FILE",
        help="What each state reflects, as measured: one table, or (repeated) one Touchstone file "
        "per state.",
    ),
    click.option(
        "--s-parameter",
        metavar="S21",
        help="Which one of --states holds the reflection: S21 between two horns; S11 if absent.",
    ),
    click.option("--frequency-hz", type=POSITIVE, metavar="F", help="The carrier, such as 5.53e9."),
]


@dataclass(frozen=True)
class NamedBoards:
    """What --board, --surface or --connect, and --split and --group said."""

    specs: tuple[str, ...]
    surface_file: Path | None
    split: str | None
    group: str | None = None
    connect: tuple[str, ...] = ()
    client_options: Mapping[str, Any] = field(default_factory=dict)

    def as_flags(self) -> list[str]:
        """For another command."""
        others = {"surface": self.surface_file, "split": self.split, "group": self.group}
        given = [*(("board", spec) for spec in self.specs), *others.items()]
        return [f"--{name}={value}" for name, value in given if value is not None]

    def connected(self, connect: tuple[str, ...], **client_options: Any) -> "NamedBoards":
        """With what --connect and its options said; those that are empty were not given."""
        given = {name: value for name, value in client_options.items() if value}
        if given and not connect:
            option = next(iter(given)).replace("_", "-")
            raise InputError(f"--{option} is for a controller. Add --connect ADDRESS, or drop it.")
        if bool(connect) == bool(self.specs or self.surface_file):
            raise InputError(
                "name the boards with either --board KIND:PORT or --surface FILE, "
                "or else --connect ADDRESS."
            )
        return replace(self, connect=connect, client_options=given)

    def mounts(
        self,
        states: ComplexArray | None = None,
        frequency_hz: float | None = None,
        *,
        calibrated: bool = True,
    ) -> list[Mount]:
        """Options override the surface file or the controller, for this command alone.

        Without `calibrated`, the states that those give do not matter.
        """
        calibrated = calibrated and states is None
        if self.connect:
            from irs_lab.remote.hosts import Hosts
            from irs_lab.remote.targets import as_targets

            options = dict(self.client_options)
            keys = options.pop("key", None), options.pop("controller_key", None)
            mounts = Hosts(as_targets(self.connect, *keys), **options).mounts
        elif bool(self.specs) == bool(self.surface_file):
            raise InputError("name the boards with either --board KIND:PORT or --surface FILE.")
        elif self.surface_file:
            from irs_hw.surfaces.surface_file import load_surface

            mounts = load_surface(
                self.surface_file, frequency_hz=frequency_hz, calibrated=calibrated
            )
        else:
            mounts = [Mount.parse(spec) for spec in self.specs]
        check_distinct(mounts)
        if self.split is not None:
            split = parse_grid(self.split, "split")
            # Beside other boards, one that reports its own tiles keeps them.
            cut = [mount for mount in mounts if not _has_own_tiles(mount)] or mounts
            mounts = [replace(one, split=split) if one in cut else one for one in mounts]
        if self.group is not None:
            mounts = [_grouped(one, parse_grid(self.group, "group")) for one in mounts]
        return mounts if states is None else [replace(one, states=states) for one in mounts]


def _has_own_tiles(mount: Mount) -> bool:
    if (layout := kind_of(mount).layout) and layout.beams:
        return True
    if isinstance(mount, HostedMount):
        return offline_layout(mount).tile_count > 1
    return kind_of(mount).reports_tiles


def _grouped(mount: Mount, group: tuple[int, int]) -> Mount:
    # The controller's may tell how the board is wired.
    if isinstance(mount, HostedMount) and mount.group:
        group = math.lcm(group[0], mount.group[0]), math.lcm(group[1], mount.group[1])
    return replace(mount, group=group)


def local_board_options(command: CommandFunction) -> CommandFunction:
    """--board, --surface, --split and --group. Passes `boards: NamedBoards`."""

    @functools.wraps(command)
    def run(*, specs: Any, surface_file: Any, split: Any, group: Any, **rest: Any) -> Any:
        return command(boards=NamedBoards(specs, surface_file, split, group), **rest)

    return with_options(_BOARDS, run)


def board_options(command: CommandFunction) -> CommandFunction:
    """As `local_board_options`, and --connect with its keys and times."""

    @functools.wraps(command)
    def run(*, boards: NamedBoards, **rest: Any) -> Any:
        names = "connect", "key", "controller_key", "timeout_s", "wait_s"
        return command(boards=boards.connected(**{name: rest.pop(name) for name in names}), **rest)

    return local_board_options(connect_options(run))


def given_states(
    bits: int | None,
    state_files: Sequence[Path],
    frequency_hz: float | None,
    s_parameter: str | None,
) -> ComplexArray | None:
    """What --bits or --states said, if either did."""
    if bits and state_files:
        raise InputError("give --bits (ideal states) or --states (measured ones), not both.")
    if state_files:
        from irs_hw.calibration.load import load_states

        return load_states(state_files, frequency_hz=frequency_hz, s_parameter=s_parameter)
    if s_parameter:
        raise InputError(
            "--s-parameter says how to read --states. In a surface file or a board's description, "
            "give it as the key s_parameter."
        )
    return ideal_states(bits) if bits else None


def states_and_frequency_options(command: CommandFunction) -> CommandFunction:
    """--bits, --states and --frequency-hz. Passes `states` (None: not given) and `frequency_hz`."""

    @functools.wraps(command)
    def run(
        *, bits: Any, state_files: Any, s_parameter: Any, frequency_hz: Any, **rest: Any
    ) -> Any:
        if frequency_hz is None and (band_hz := click.get_current_context().params.get("band_hz")):
            frequency_hz = sum(band_hz) / 2
        states = given_states(bits, state_files, frequency_hz, s_parameter)
        return command(states=states, frequency_hz=frequency_hz, **rest)

    return with_options(_STATES, run)


def states_options(command: CommandFunction) -> CommandFunction:
    """--bits, --states and --frequency-hz. Passes `states` (None: not given)."""

    @states_and_frequency_options
    @functools.wraps(command)
    def run(*, frequency_hz: Any, **rest: Any) -> Any:
        if frequency_hz is not None and not click.get_current_context().params["state_files"]:
            output.note(
                "note: --frequency-hz only says where to read --states, so it changes nothing "
                "here. A scenario has its own frequency_hz."
            )
        return command(**rest)

    return run


def surface_options(command: CommandFunction) -> CommandFunction:
    """The boards and their states. Passes `mounts: list[Mount]` and `frequency_hz`."""

    @board_options
    @states_and_frequency_options
    @functools.wraps(command)
    def run(*, boards: NamedBoards, states: Any, frequency_hz: Any, **rest: Any) -> Any:
        mounts = boards.mounts(states, frequency_hz)
        return command(mounts=mounts, frequency_hz=frequency_hz, **rest)

    return run


def check_states(plan: Plan, frequency_hz: float | None) -> None:
    """Refuse a frequency outside a board's band, and say which boards' states count as ideal."""
    if frequency_hz is not None:
        plan.check_band(frequency_hz)
        for mount in plan.mounts:
            check_hosted_states(mount, frequency_hz)
    with_cells = (
        one for one, layout in zip(plan.mounts, plan.layouts, strict=True) if has_cells(layout)
    )
    if names := dict.fromkeys(mount.name for mount in with_cells if known_states(mount) is None):
        output.note(
            f"note: the states of {', '.join(names)} count as ideal (no loss, evenly spaced "
            "phases); --states gives measured ones."
        )
