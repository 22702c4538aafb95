"""The options that say how to read a channel file, or override a scenario's link budget."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from bs_sim.axes import SETTINGS
from bs_sim.channel_files import load_channels
from bs_sim.scenario import Scenario, load_scenario
from irs_core.errors import InputError
from irs_lab.cli.options.common import COUNT, POSITIVE, CommandFunction, Number, with_options
from protocol.channels import Channels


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


@dataclass(frozen=True)
class ChannelOptions:
    maps: tuple[str, ...]
    tiles: int | None
    settings: dict[str, Any]

    def __call__(self, path: Path) -> Sequence[Channels]:
        return load_channels(path, maps=self.maps, tiles=self.tiles, **self.settings)

    def scenario(self, name: str) -> Scenario:
        if self.maps or self.tiles or "noise_dbm" in self.settings:
            raise InputError(
                "--map, --tiles and --noise-dbm are for a channel file. A scenario has its own "
                "surface.tiles and noise_figure_db."
            )
        return load_scenario(name).changed(**self.settings)


def channel_options(command: CommandFunction) -> CommandFunction:
    """Passes `open_channels: ChannelOptions`."""

    @functools.wraps(command)
    def run(*, maps: tuple[str, ...], tiles: int | None, **rest: Any) -> Any:
        given = {key: value for key in SETTINGS if (value := rest.pop(key)) is not None}
        return command(open_channels=ChannelOptions(maps, tiles, given), **rest)

    return with_options(_OPTIONS, run)
