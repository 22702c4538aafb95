"""The options that say what a table is for."""

from typing import Any, get_args

import click

from irs_lab.cli.options.common import CommandFunction, Number, Whole, with_options
from irs_measure.goals import Goal, GoalName
from irs_measure.meters.meter import MAX_DBM


class Weights(click.ParamType[list[float]]):
    name = "weights"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return [Number(min=0).convert(part, param, ctx) for part in value.split(",")]


_OPTIONS = [
    click.option(
        "--goal",
        type=click.Choice(get_args(GoalName)),
        default="sum-rate",
        help="For several users or a band: raise the sum of the rates, or the weakest power.",
    ),
    click.option(
        "--noise-dbm",
        type=Number(-MAX_DBM, MAX_DBM),
        metavar="X",
        help="For the sum rate: the receivers' noise power. If absent, it counts as negligible.",
    ),
    click.option(
        "--weights",
        type=Weights(),
        metavar="W,W,...",
        help="How much each user counts: the factor of its rate, or for the weakest its share of "
        "the power.",
    ),
    click.option(
        "--null",
        type=Whole(min=0),
        multiple=True,
        metavar="USER",
        help="Keep the power away from this user. They count from 0. May repeat.",
    ),
]


def goal_options(command: CommandFunction) -> CommandFunction:
    """Passes `goal`, `noise_dbm`, `weights` and `null`."""
    return with_options(_OPTIONS, command)


def goal_in(options: dict[str, Any]) -> Goal:
    return Goal(*(options[name] for name in ("goal", "noise_dbm", "weights", "null")))


def in_words(goal: Goal, users: int, points: int) -> str:
    """Such as "the weighted sum rate, with a null on user 2"."""
    served, weighted = goal.served(users), "weighted " * (goal.weights is not None)
    if goal.name == "weakest" and points > 1:
        words = f"the weakest of {points} points"
    elif len(served) == 1:
        words = f"the mean rate over {points} points" if points > 1 else f"user {served[0]}"
    else:
        words = "the weakest user" if goal.name == "weakest" else f"the {weighted}sum rate"
    nulls = " and ".join(map(str, goal.nulled))
    return f"{words}, with a null on user {nulls}" if nulls else words
