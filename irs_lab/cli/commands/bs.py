import itertools
import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec.structs import asdict

from bs_sim.draw import draw_frames
from bs_sim.frame_log import FrameLog
from bs_sim.playback import check_options, groups_of, play
from bs_sim.report import Report
from bs_sim.scores import Tally
from irs_core.errors import InputError
from irs_core.files import write_whole
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, explain
from irs_lab.cli.live_view import live_view
from irs_lab.cli.options.backhaul import key_options
from irs_lab.cli.options.channel import ChannelOptions, channel_options
from irs_lab.cli.options.common import INPUT_FILE, POSITIVE, seed_option
from irs_lab.cli.options.run import DEFAULT_FRAMES, PAUSE_VARIABLE, run_options
from irs_lab.cli.summary import summary_text
from protocol.addresses import DEFAULT_ADDRESS
from protocol.channels import Channels
from protocol.client import DEFAULT_TIMEOUT_S, DEFAULT_WAIT_S, Client
from protocol.tiles import Tile

if TYPE_CHECKING:
    from controller.decider import Decider


class GroupedTile(Tile, frozen=True, kw_only=True):
    group: tuple[int, int]


@click.command()
@click.option(
    "--connect", default=DEFAULT_ADDRESS, metavar="ADDRESS", help="The controller's address."
)
@run_options
@click.option(
    "--channels",
    type=INPUT_FILE,
    metavar="FILE",
    help="Replay an .npz or .mat file in place of a scenario: once, or repeated up to --frames.",
)
@channel_options
@click.option(
    "--timeout-s",
    type=POSITIVE,
    default=DEFAULT_TIMEOUT_S,
    help="How long one frame may take, retries included.",
)
@click.option(
    "--wait-s", type=POSITIVE, default=DEFAULT_WAIT_S, help="How long to wait for the controller."
)
@key_options
@seed_option
@output.json_option
def command(
    connect: str,
    scenario: str | None,
    channels: Path | None,
    frames: int | None,
    probes: int | None,
    later_probes: int | None,
    serve_s: float | None,
    log: Path | None,
    report: Path | None,
    open_channels: ChannelOptions,
    seed: int | None,
    **client_options: Any,
) -> None:
    """Act as the base station: send channels to a controller, and score what the boards hold.

    Start `irs controller` first. Exits with 1 if any frame failed. Ctrl-C ends the run early,
    with its summary, and leaves no probing table on the boards.
    """
    source, length, is_timed = _source(scenario, channels, open_channels, seed, probes)
    check_options(probes, later_probes, serve_s or 0, is_timed=is_timed)
    if is_timed and probes and serve_s is None:
        output.note("note: without --serve-s, the boards hold probes nearly all of the time.")
    total, pause_s = frames or length, float(os.environ.get(PAUSE_VARIABLE, 0))
    tally, picture = Tally(), None
    try:
        with (
            Client(connect, lazy=bool(probes), **client_options) as client,
            FrameLog(log) if log else nullcontext() as frame_log,
        ):
            stream = itertools.islice(source(client.tiles), total)
            picture = report and Report(client.tiles)
            instant = _instant(client, probes) if is_timed else None
            played = play(client, stream, probes, later_probes, serve_s or 0, instant, seed)
            with live_view(tally, total) as show, suppress(KeyboardInterrupt), closing(played):
                for score, reflection in played:
                    tally.add(score)
                    if frame_log:
                        frame_log.write(score)
                    if picture:
                        picture.add(score, reflection)
                    show(score)
                    if pause_s:
                        time.sleep(pause_s)
    except Exception as error:  # What was measured until then is still reported.
        if isinstance(error, InputError) and not tally.summary().frames:
            raise
        output.fail_later(*explain(error))

    summary = tally.summary()
    if report and picture and summary.frames:
        with attempt():
            write_whole(report, picture.png(summary))
    output.result(
        asdict(summary) | {"error": None}, summary_text(summary) if summary.frames else ""
    )
    if summary.frames_failed:
        output.fail(f"{summary.frames_failed} frames failed, first {summary.first_error}")


def _instant(client: Client, probes: int | None) -> "Decider":
    """CO for the controller's tiles. Their groups are asked for only where probes need them too."""
    from controller.decider import Decider  # Late: most base stations need no controller.

    if not probes:
        return Decider(policy="co").for_tiles(client.tiles)
    grouped = zip(client.tiles, groups_of(client), strict=True)
    return Decider(policy="co").for_tiles([GroupedTile(**asdict(a), group=b) for a, b in grouped])


def _source(
    scenario: str | None,
    channels: Path | None,
    options: ChannelOptions,
    seed: int | None,
    probes: int | None,
) -> tuple[Callable[[Sequence[Tile]], Iterable[Channels]], int, bool]:
    """Frames without end for a controller's tiles, how many to play, and whether time counts."""
    if channels is None:
        world = options.scenario(scenario or "paper")
        draw_frames(world)  # A scene that cannot be traced is refused before we connect.
        sights = world.links.bs_tile.rician_k_db, world.links.tile_user.rician_k_db
        if probes and world.scene is None and None in sights:
            output.note(
                "note: this scenario has no line of sight over the surface, so each cell's path is "
                "independent.\nWith fewer probes than cells or groups, much of the gain is lost."
            )
        if world.users.speed_m_s is None:
            return lambda tiles: draw_frames(world, seed=seed, tiles=tiles), DEFAULT_FRAMES, False

        def from_the_first(tiles: Sequence[Tile]) -> Iterable[Channels]:
            return itertools.repeat(next(draw_frames(world, seed=seed, tiles=tiles)))

        return from_the_first, DEFAULT_FRAMES, True
    if scenario:
        raise InputError("give --scenario or --channels, not both.")
    recording = options(channels)
    endless = itertools.chain.from_iterable(itertools.repeat(recording))
    return lambda _: endless, len(recording), False
