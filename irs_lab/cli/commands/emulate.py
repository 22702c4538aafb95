"""irs emulate"""

from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import click

from irs_core.errors import InputError
from irs_hw.emulation import Faults, emulate
from irs_hw.kinds import KINDS, find_kind
from irs_lab.cli.options.common import POSITIVE, OutputFile, Whole, seed_option

_FAULTS = "\n".join(f"  {one.name:<15}{one.metadata['meaning']}" for one in fields(Faults))


def _pairs(_context: click.Context, _option: click.Parameter, texts: list[str]) -> dict[str, str]:
    return {name: value for name, _, value in (text.partition("=") for text in texts)}


def _grid(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    rows, _, columns = text.lower().partition("x")
    with suppress(ValueError):
        return int(rows), int(columns)
    raise click.BadParameter(f"{text!r} is not ROWSxCOLUMNS, such as 2x4.")


class _AnyKind(click.types.StringParamType):
    choices = tuple(KINDS)  # Those that every release has taken; `find_kind` knows the rest.


@click.command(epilog=f"\b\nFaults:\n{_FAULTS}")
@click.argument("kind", type=_AnyKind())
@click.option(
    "--link",
    type=Path,
    metavar="PATH",
    help="Make a link to the port, whose own name changes each time.",
)
@click.option(
    "--port",
    "port_number",
    type=Whole(0, 65535),
    metavar="N",
    help="Listen on this TCP or UDP port of 127.0.0.1, even for a serial board. 0: any.",
)
@click.option(
    "--state-file", type=OutputFile(), help="Keep what the cells truly hold in this file, as CSV."
)
@click.option(
    "--fault",
    "faults",
    multiple=True,
    callback=_pairs,
    metavar="NAME=VALUE",
    help="One of the faults below, such as lose=0.01. May repeat.",
)
@click.option("--serial-number", metavar="TEXT", help="What the board reports.  [default: 1]")
@click.option(
    "--tiles",
    callback=_grid,
    metavar="RxC",
    help="Rows and columns of tiles; 1x4 for native and 1x1 for openris if absent.",
)
@click.option(
    "--cells", callback=_grid, metavar="RxC", help="Native: each tile's cells.  [default: 20x20]"
)
@click.option(
    "--bits", type=Whole(1, 8), metavar="B", help="Native: bits per cell, 1 to 8.  [default: 2]"
)
@click.option(
    "--pitch-m", type=POSITIVE, metavar="X", help="Native: cell spacing; 0.005353 if absent."
)
@seed_option
def command(
    kind: str,
    link: Path | None,
    port_number: int | None,
    state_file: Path | None,
    faults: dict[str, str],
    serial_number: str | None,
    tiles: tuple[int, int] | None,
    cells: tuple[int, int] | None,
    bits: int | None,
    pitch_m: float | None,
    seed: int | None,
) -> None:
    """Run an emulated board on a port that any program can open, until Ctrl-C.

    KIND is opensourceris, native, openris, a description's FILE.toml, or a plug-in. The first line
    printed is the port. Pass it to other commands as --board KIND:PORT. Unlike the port
    `emulated`, this board keeps its table from one command to the next.
    """
    if (usual := find_kind(kind).layout) is None:
        raise InputError(f"the kind {kind} has no emulator.")
    (down, across), (rows, columns) = tiles or usual.tile_grid, cells or usual.tile_shape
    layout = replace(
        usual,
        rows=down * rows,
        columns=across * columns,
        tile_grid=(down, across),
        bits=bits or usual.bits,
        states=None if bits else usual.states,
        pitch_x_m=pitch_m or usual.pitch_x_m,
        pitch_y_m=pitch_m or usual.pitch_y_m,
    )
    with (
        suppress(KeyboardInterrupt),
        emulate(
            kind,
            layout=layout,
            link=link,
            port_number=port_number,
            state_file=state_file,
            faults=faults,
            seed=seed,
            serial_number=serial_number,
        ) as board,
    ):
        click.echo(board.port)
        board.wait()
