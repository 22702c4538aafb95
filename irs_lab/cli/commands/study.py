"""irs study"""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from bs_sim.probing import MAX_PROBES
from bs_sim.scenario import Scenario
from controller.own_policies.policy_file import function_file
from irs_core.errors import InputError
from irs_hw.layout import parse_grid
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, spare_path
from irs_lab.cli.options.channel import ChannelOptions, scored_channel_options
from irs_lab.cli.options.common import COUNT, Number
from irs_lab.cli.options.drawing import latency_option
from irs_lab.cli.options.policy import PolicyName, decision_options, group_option, tile_shape_option
from irs_lab.cli.options.run import estimator_option
from irs_lab.cli.options.surface import states_options
from irs_lab.cli.options.vary import Variation
from irs_lab.cli.summary import counted
from irs_lab.studies.arguments import frame_count
from irs_lab.studies.cases import MAX_VALUES
from irs_lab.studies.result import Study, check_folder
from irs_lab.studies.run import DEFAULT_DRAWS, study
from irs_lab.studies.sources import OwnChannels
from irs_lab.studies.trials import BASELINES

_USUAL_JOBS = 8


@click.command()
@click.option("--scenario", default="paper", metavar="S", help="paper, lab, hall, or a TOML file.")
@click.option(
    "--channels",
    metavar="FILE|FILE.py:FUNCTION",
    help="In place of a scenario: a channel file, or a function that draws a frame.",
)
@click.option(
    "--vary",
    type=Variation(MAX_VALUES, "power_dbm=10,20"),
    help="A key of the scenario (users.count=2,4,8), or bits, csi_error_db, probes, latency_s or "
    "coherence_symbols. A value may be `none`, a list in brackets, or a range START:STEP:STOP. "
    "Only with --channels may it be left out.",
)
@click.option(
    "--policy",
    "policies",
    type=PolicyName(*BASELINES),
    multiple=True,
    default=["fnn"],
    help="A policy to compare, as for `irs solve`. May repeat.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    help="The folder for study.csv, metrics.csv and draws.csv, and the figures.",
)
@click.option(
    "--draws",
    type=COUNT,
    default=DEFAULT_DRAWS,
    metavar="N",
    help="Random frames for each mean; of a channel file, all by default.",
)
@click.option(
    "--jobs",
    type=COUNT,
    metavar="N",
    help=f"Processes; by default one a core, up to {_USUAL_JOBS}; for a traced scene or a file, 1.",
)
@click.option(
    "--csi-error-db",
    type=Number(),
    metavar="X",
    help="Policies see channels with an error X dB from each link's mean power, such as -10.",
)
@click.option(
    "--probes",
    type=click.IntRange(2, MAX_PROBES),
    metavar="P",
    help="Policies see channels that are estimated from pilots under P random tables.",
)
@estimator_option
@click.option(
    "--estimated-beams",
    is_flag=True,
    help="The BS forms its beams from what the policies see, not from the true channels.",
)
@click.option(
    "--coherence-symbols",
    type=COUNT,
    metavar="T",
    help="With --probes: charge the pilots, 64 symbols a probe, to a block of T symbols.",
)
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="FILE.py:FUNCTION",
    help="Average this too: a function of the channels, the reflections and the rates. May repeat.",
)
@latency_option
@states_options
@group_option
@tile_shape_option
@scored_channel_options
@decision_options
@output.json_option
def command(
    scenario: str,
    channels: str | None,
    open_channels: ChannelOptions,
    tile_shape: str | None,
    vary: tuple[str, list[Any]] | None,
    out: Path,
    draws: int,
    jobs: int | None,
    group: str | None,
    seed: int | None,
    **options: Any,
) -> None:
    """Compare policies on the same draws while one quantity varies.

    Two baselines are always added: no-irs and random-table. Scores come from the true channels.
    Phases are continuous unless --bits or --states is given. The seed is 0 by default. To try it:

    \b
    irs study --vary bits=1,2,3 --policy co --policy random --out study
    """
    from joblib import cpu_count

    check_folder(out)
    if bits := click.get_current_context().params["bits"]:  # So that it clashes with --vary bits.
        options |= {"bits": bits, "states": None}
    if vary and vary[0] in open_channels.settings:
        raise InputError(f"{vary[0]} is both varied and fixed. Leave out `{vary[0]}=`.")
    shape = None if tile_shape is None else parse_grid(tile_shape, "tile shape")
    world = _source(scenario, channels, open_channels, shape)
    if not vary:
        if isinstance(world, Scenario):
            raise click.UsageError("Missing option '--vary'.")
        vary = "power_dbm", [world.first.power_dbm]
    if not _is_given("draws"):
        draws = frame_count(world) or draws
    # Sionna takes every core, and a file's frames would travel to a process with each batch.
    is_alone = world.scene if isinstance(world, Scenario) else frame_count(world)
    usual_jobs = 1 if is_alone else min(cpu_count(), _USUAL_JOBS)
    latest: list[Study] = []
    with attempt(once=lambda: latest), output.progress() as report:

        def keep(found: Study) -> None:
            latest[:] = [found]
            report("draws", found.draws, draws)

        report("draws", 0, draws)
        study(
            world,
            *vary,
            draws=draws,
            jobs=jobs or usual_jobs,
            group=None if group is None else parse_grid(group, "group"),
            seed=seed or 0,
            on_draw=keep,
            tile_shape=shape,
            **options,
        )
    (found,) = latest
    with attempt():
        if found.draws < draws:  # A part must not pass for the whole, nor replace one.
            out = spare_path(Path("study"))
            output.note(f"The first {found.draws} of {draws} draws go to {out}.")
        found.save(out)
    facts = {"out": str(out), "key": found.key, "draws": found.draws, "seed": found.seed}
    heading = f"Means of {counted(found.draws, 'draw')}, with standard errors:"
    output.result(facts | {"rows": found.rows()}, f"{heading}\n{found}")


def _is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT


def _source(
    scenario: str,
    channels: str | None,
    options: ChannelOptions,
    shape: tuple[int, int] | None,
) -> Scenario | OwnChannels:
    if channels is None:
        return options.scenario(scenario)
    if _is_given("scenario"):
        raise InputError("give --scenario or --channels, not both.")
    if not (file := function_file(channels, "function")):
        return OwnChannels(options(Path(channels)), shape)
    if options.maps or options.tiles:
        raise InputError("--map and --tiles are for a channel file, not for a function.")
    return OwnChannels(file, shape, options.settings)
