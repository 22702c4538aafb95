"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the steps done, and the steps in all."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The Progress of a caller who does not care."""
