"""irs study"""

from pathlib import Path
from typing import Any

import click

from bs_sim.probing import MAX_PROBES
from bs_sim.scenario import load_scenario
from irs_hw.layout import parse_grid
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, spare_path
from irs_lab.cli.options.common import COUNT, Number
from irs_lab.cli.options.drawing import latency_option
from irs_lab.cli.options.policy import PolicyName, decision_options, group_option
from irs_lab.cli.options.surface import states_options
from irs_lab.cli.options.vary import Variation
from irs_lab.cli.summary import counted
from irs_lab.studies.cases import MAX_VALUES
from irs_lab.studies.result import Study, check_folder
from irs_lab.studies.run import DEFAULT_DRAWS, study
from irs_lab.studies.trials import BASELINES

_USUAL_JOBS = 8


@click.command()
@click.option("--scenario", default="paper", metavar="S", help="paper, lab, hall, or a TOML file.")
@click.option(
    "--vary",
    type=Variation(MAX_VALUES, "power_dbm=10,20"),
    required=True,
    help="A key of the scenario (users.count=2,4,8), or bits, csi_error_db, probes or latency_s. "
    "A value may be `none`, a list in brackets, or a range START:STEP:STOP.",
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
    help="The folder for study.csv, study.pdf and study.png.",
)
@click.option(
    "--draws", type=COUNT, default=DEFAULT_DRAWS, metavar="N", help="Random frames for each mean."
)
@click.option(
    "--jobs",
    type=COUNT,
    metavar="N",
    help=f"Processes; by default one a core, up to {_USUAL_JOBS}; for a traced scene, 1.",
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
@latency_option
@states_options
@group_option
@decision_options
@output.json_option
def command(
    scenario: str,
    vary: tuple[str, list[Any]],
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
    world = load_scenario(scenario)
    usual_jobs = 1 if world.scene else min(cpu_count(), _USUAL_JOBS)  # Sionna takes every core.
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
