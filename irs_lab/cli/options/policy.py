"""The options that say who decides."""

from pathlib import Path
from typing import Any

import click

from controller.decider import Decider
from controller.network.model import load_model
from controller.own_policies.calling import policy_file
from controller.policies import POLICIES
from irs_core.errors import InputError
from irs_hw.surfaces.plan import Plan
from irs_lab.cli.options.common import INPUT_FILE, CommandFunction, seed_option, with_options


class PolicyName(click.Choice[str]):
    """One of ours, or FILE.py:FUNCTION. The file must be readable, and is not run yet."""

    def __init__(self, *others: str) -> None:
        super().__init__([*POLICIES, *others])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            if value not in self.choices:
                policy_file(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        return str(value)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"[{'|'.join(POLICIES)}|FILE.py:FUNCTION]"


_OPTIONS = [
    click.option(
        "--model",
        type=INPUT_FILE,
        metavar="FILE",
        help="A .tflite network in place of the shipped one.",
    ),
    click.option(
        "--share-cells",
        is_flag=True,
        help="Let every cell serve every user, not each tile just one.",
    ),
    seed_option,
]
_POLICY = click.option(
    "--policy",
    type=PolicyName(),
    default="fnn",
    help="Who gives tiles to users: the neural network (fnn), the solver that is also its "
    "fallback (co), the paper's algorithms as printed, exhaustive search, chance, or a function "
    "of your own.",
)
group_option = click.option(
    "--group",
    metavar="ROWSxCOLUMNS",
    help="Switch blocks of cells together; 16x1 is a tile of 16 rows, wired by columns.",
)
"""For the commands that decide without boards."""


def decision_options(command: CommandFunction) -> CommandFunction:
    """Passes `model`, `share_cells` and `seed`."""
    return with_options(_OPTIONS, command)


def policy_options(command: CommandFunction) -> CommandFunction:
    """Passes `policy`, `model`, `share_cells` and `seed`."""
    return _POLICY(decision_options(command))


def decider_for(
    plan: Plan, policy: str, model: Path | None, share_cells: bool, seed: int | None
) -> Decider | None:
    """None for the usual one, so that a single user never waits for the network to load."""
    if (policy, model, share_cells) == ("fnn", None, False):
        return None
    network = load_model(model) if model else None
    if network and (reason := network.misfit(len(plan.tiles))):
        raise InputError(f"{model} does not fit this surface: {reason}")
    return Decider(policy=policy, model=network, share_cells=share_cells, seed=seed)
