"""An option that is given twice: the last value wins, but not in silence."""

import copy

import click

from irs_lab.cli import output


def warn_of_dropped_values(command: click.Command, arguments: list[str]) -> None:
    # Click's parser keeps only the last value, so it reads the line for a twin that keeps them all.
    twin = click.Command(command.name, params=[copy.copy(one) for one in command.params])
    single = [
        one
        for one in twin.params
        if isinstance(one, click.Option) and not (one.multiple or one.is_flag or one.count)
    ]
    for option in single:
        option.multiple = True
    context = click.Context(twin, resilient_parsing=True)  # Errors are the real parser's to tell.
    given, _, _ = twin.make_parser(context).parse_args(list(arguments))
    for option in single:
        *earlier, last = given.get(str(option.name)) or [None]
        if dropped := [str(value) for value in earlier if value != last]:
            output.note_as_is(
                f"warning: {option.opts[0]} is given more than once. "
                f"Using {last}, and dropping {', '.join(dropped)}."
            )
