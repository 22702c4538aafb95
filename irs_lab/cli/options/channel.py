"""The options that say how to read a channel file, or override a scenario's link budget."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import click

from bs_sim.axes import SETTINGS
from bs_sim.channel_files import load_channels
from bs_sim.scenario import Scenario, load_scenario
from irs_core.errors import InputError
from irs_lab.cli import output
from irs_lab.cli.options.common import COUNT, POSITIVE, CommandFunction, Number, with_options
from irs_lab.cli.options.goal import Weights
from protocol.channels import Access, Channels, Precoder


def _quotas(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [int(quota) for quota in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list such as 3,2,1.") from None


_OPTIONS = [
    click.option(
        "--map",
        "maps",
        multiple=True,
        metavar="KEY=VARIABLE:AXES[:conj]",
        help="Where a file keeps bs_tile, tile_user or direct, such as bs_tile=H:NMT. The axes are "
        "T frames, I tiles, N cells, K users and M antennas. May repeat.",
    ),
    click.option(
        "--tiles",
        type=COUNT,
        metavar="I",
        help="If a file has all cells on one axis: cut it into I tiles.",
    ),
    click.option("--power-dbm", type=Number(), help="Override the transmit power per user."),
    click.option("--noise-dbm", type=Number(), help="Override the noise power."),
    click.option("--bandwidth-hz", type=POSITIVE, help="Override the bandwidth per user."),
    click.option(
        "--tiles-per-user",
        callback=_quotas,
        metavar="3,2,1",
        help="Override the least number of tiles for each user.",
    ),
]

_SHARING = {
    "access": click.option(
        "--access",
        type=click.Choice(get_args(Access)),
        help="Whether each user has a band of its own, or all share one and interfere.",
    ),
    "precoder": click.option(
        "--precoder",
        type=click.Choice(get_args(Precoder)),
        help="The beams in a shared band; wmmse by default.",
    ),
    "weights": click.option(
        "--weights",
        type=Weights(),
        metavar="W,W,...",
        help="The factor of each user's rate in the weighted sum rate.",
    ),
}


@dataclass(frozen=True)
class ChannelOptions:
    maps: tuple[str, ...]
    tiles: int | None
    settings: dict[str, Any]

    def __call__(self, path: Path) -> Sequence[Channels]:
        frames = load_channels(path, maps=self.maps, tiles=self.tiles, **self.settings)
        self._note_idle_precoder(frames[0].access)
        return frames

    def scenario(self, name: str) -> Scenario:
        if self.maps or self.tiles or "noise_dbm" in self.settings:
            raise InputError(
                "--map, --tiles and --noise-dbm are for a channel file. A scenario has its own "
                "surface.tiles and noise_figure_db."
            )
        scenario = load_scenario(name).changed(**self.settings)
        self._note_idle_precoder(scenario.access)
        return scenario

    def _note_idle_precoder(self, access: Access) -> None:
        if "precoder" in self.settings and access == "separate":
            output.note("note: --precoder counts only with --access shared.")


def channel_options(command: CommandFunction) -> CommandFunction:
    """Passes `open_channels: ChannelOptions`."""

    @functools.wraps(command)
    def run(*, maps: tuple[str, ...], tiles: int | None, **rest: Any) -> Any:
        keys = (*SETTINGS, *_SHARING)
        given = {key: value for key in keys if (value := rest.pop(key, None)) is not None}
        return command(open_channels=ChannelOptions(maps, tiles, given), **rest)

    return with_options(_OPTIONS, run)


def scored_channel_options(command: CommandFunction) -> CommandFunction:
    """As `channel_options`, with those that say how the users share the BS."""
    return with_options(list(_SHARING.values()), channel_options(command))
