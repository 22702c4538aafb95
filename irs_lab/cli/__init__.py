"""The `irs` command: finds the subcommand, and turns errors into messages and exit statuses."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from irs_core import claims
from irs_lab.cli import failures, logs, output
from irs_lab.cli.repeats import warn_of_dropped_values
from irs_lab.cli.signals import interrupt_on_signals

# Each is a module of `commands`. It is imported on use, and its summary stands in this
# table, so that no command (nor --help) pays for the imports of another.
_GROUPS = {
    "Getting started": {
        "demo": "Run emulated boards, the controller and the base station.",
        "doctor": "Check runtime, model, ports and keys on this computer.",
    },
    "Setting boards": {
        "boards": "List serial ports and what is on them.",
        "flash": "Write a table to boards and verify it.",
        "read": "Print the states that boards hold.",
        "steer": "Aim a surface from one direction or point to another.",
        "pattern": "Predict the far field of a table.",
        "console": "Show and set boards in a browser, or from MATLAB and curl.",
    },
    "Measuring": {
        "sweep": "Measure each beam of a range, or each entry of a codebook.",
        "reference": "Measure the empty room or a metal plate, for a sweep.",
        "tune": "Find the best table from a meter's readings alone.",
        "track": "Find a user, and keep a beam on it as it moves.",
        "learn": "Fit channels to readings that exist, and choose a table.",
    },
    "Your own hardware, or none": {
        "wiring": "Show a test pattern that reveals the order of the cells.",
        "diagnose": "Check cells, their order and their states with a meter.",
        "firmware": "Write out the Arduino sketch for home-made boards.",
        "emulate": "Run an emulated board on a serial or network port.",
        "meter": "Emulate a meter or an instrument in front of emulated boards.",
    },
    "Serving a base station": {
        "controller": "Decide phases for a base station and write them to boards.",
        "bs": "Send channels to a controller and score what the boards hold.",
        "keygen": "Make a key pair for the link between those two.",
    },
    "Research": {
        "study": "Compare policies, yours too, while one quantity varies.",
        "solve": "Decide phases for a channel file, offline.",
        "channels": "Save a scenario's frames as a channel file.",
        "train": "Train a network that gives tiles to users.",
        "evaluate": "Score such a network on fresh draws.",
    },
    "Checking our figures": {
        "reproduce": "Write the paper's figures and table.",
        "bench": "Measure speed and memory against baselines.",
        "soak": "Run the whole system under faults and restarts.",
    },
}
COMMANDS = [name for group in _GROUPS.values() for name in group]


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        from irs_core.packages import prefer_ours

        prefer_ours("bs_sim", "controller", "protocol", "training")
        command: click.Command = import_module(f"{__name__}.commands.{cmd_name}").command
        command.name = cmd_name
        if logs.VERBOSE not in command.params:
            command.params.append(logs.VERBOSE)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            warn_of_dropped_values(command, rest)
        return name, command, rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for job, summaries in _GROUPS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries.items()])


@click.group(
    cls=_LazyGroup,
    params=[logs.VERBOSE],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(package_name="irs-lab")
def irs() -> None:
    """Control software for intelligent reflecting surfaces. Start with `irs demo`."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 if done, 1 if a board, a peer or the run failed, 2 if the input is wrong."""
    # Our matrices are so small that waking BLAS threads costs more than the product.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    interrupt_on_signals()
    with logs.shown(), claims.one_run():
        output.begin()
        _run(arguments)


def _run(arguments: Sequence[str] | None) -> NoReturn:
    try:
        output.end(irs.main(arguments, prog_name="irs", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "irs"
        output.fail(f"{error.format_message()}\n`{command} --help` lists the options.", 2)
    except click.Abort:
        output.fail("interrupted.", 1)
    except Exception as error:
        output.fail(*failures.explain(error))
