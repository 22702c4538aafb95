"""The options that say which frames a network is trained or scored on."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from irs_core.errors import InputError
from irs_lab.cli.options.channel import ChannelOptions, channel_options
from irs_lab.cli.options.common import COUNT, INPUT_FILE, CommandFunction, with_options

_OPTIONS = [
    click.option("--scenario", metavar="S", help="paper (the default), lab, hall, or a TOML file."),
    click.option("--channels", type=INPUT_FILE, help="A channel file instead of a scenario."),
    click.option("--users", type=COUNT, metavar="K", help="Override the scenario's user count."),
]


def source_options(command: CommandFunction) -> CommandFunction:
    """Passes `source`: a scenario of the size asked for, or a file's frames."""

    @functools.wraps(command)
    def run(
        *,
        scenario: str | None,
        channels: Path | None,
        users: int | None,
        open_channels: ChannelOptions,
        **rest: Any,
    ) -> Any:
        if channels is None:
            size = {"users": {"count": users}} if users else {}
            size |= {"surface": {"tiles": open_channels.tiles}} if open_channels.tiles else {}
            sized = replace(open_channels, tiles=None, settings=open_channels.settings | size)
            return command(source=sized.scenario(scenario or "paper"), **rest)
        if scenario is not None:
            raise InputError("give either --scenario or --channels, not both.")
        frames = open_channels(channels)
        if users not in (None, frames[0].users):
            raise InputError(f"{channels} has {frames[0].users} users. Leave out --users {users}.")
        return command(source=frames, **rest)

    return with_options(_OPTIONS, channel_options(run))
