"""`--config`: the controller's options in a TOML file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from controller.own_policies.policy_file import split_policy
from irs_core.errors import InputError
from irs_core.readers.settings import read_toml
from irs_hw.kinds import anchored, split_spec
from irs_lab.cli.options.common import INPUT_FILE, CommandFunction

FORMAT_VERSION = 1


def _by_key(command: click.Command) -> dict[str, click.Parameter]:
    return {option.opts[0][2:].replace("-", "_"): option for option in command.params}


def _load(
    served: click.Command | None,
    context: click.Context,
    _option: click.Parameter,
    path: Path | None,
) -> None:
    if path is None:
        return
    known = _by_key(served or context.command)
    del known["config"]
    known.pop("verbose", None)
    own, defaults = _by_key(context.command), {}
    for key, value in read_toml(path, version=FORMAT_VERSION).items():
        if key not in known:
            raise InputError(f"{path}: unknown key {key}. The keys are {', '.join(sorted(known))}.")
        option = own.get(key, known[key])
        defaults[str(option.name)] = typed = _as_typed(path, key, value, option)
        try:  # Left to Click, the error would blame an option that the user never typed.
            option.type_cast_value(context, typed)
        except click.BadParameter as error:
            raise InputError(f"{path}: {key}: {error.message}") from None
    context.default_map = defaults


def _as_typed(path: Path, key: str, value: Any, option: click.Parameter) -> Any:
    """The value as it would stand on the command line, so that the same checks apply."""
    values = value if option.multiple and isinstance(value, list) else [value]
    if any(isinstance(each, list | dict) for each in values):
        raise InputError(
            f"{path}: {key} takes {'plain values' if option.multiple else 'one value'}."
        )
    is_path = isinstance(option.type, click.Path)
    texts = [str(path.parent / str(each) if is_path else each) for each in values]
    if key == "board":
        texts = [":".join(anchored(*split_spec(text), path.parent)) for text in texts]
    if key == "policy" and (own := split_policy(texts[0])):
        texts = [f"{path.parent / own[0]}:{own[1]}"]
    return texts if option.multiple else texts[0]


def config_option(
    served: click.Command | None = None,
) -> Callable[[CommandFunction], CommandFunction]:
    """The file's keys are the options of `served`, or else of the decorated command itself."""
    return click.option(
        "--config",
        type=INPUT_FILE,
        metavar="FILE.toml",
        is_eager=True,
        expose_value=False,
        callback=partial(_load, served),
        help="Take the controller's options from this file; those given here win.",
    )
