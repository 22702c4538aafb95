"""What a mover is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Self, TypeAlias

import numpy as np

from irs_core.errors import InputError, OutOfStepError, RunError
from irs_core.signals import signals_as_exit
from irs_hw.errors import BoardError

MOVE_TIMEOUT_S = 120.0
"""A common rotator takes a minute for a full turn."""
ANSWER_TIMEOUT_S = 10.0
"""For an answer that waits for no movement."""
MORE_TIME = "If it is only slow, give the mover a longer time-out."

MoverFunction: TypeAlias = Callable[[float], object]
"""Sets one axis to a value, and returns when it has arrived."""


class Mover(ABC):
    """The base of movers that hold something open, such as those from `open_mover`.

    Call a mover with a value, and use it in a `with` block. Wherever a mover is asked for, a plain
    function that returns on arrival will do.

    Args:
        name: The axis, such as `angle_deg`. It is also an attribute.

    Attributes:
        limits: The lowest and the highest value that it takes; infinite where none is known.
    """

    limits: tuple[float, float] = (-math.inf, math.inf)
    _limits_advice = ""

    def __init__(self, name: str) -> None:
        self.name = name
        self._closed = False
        self._held = ExitStack()  # What closing releases.
        self._handlers = ExitStack()

    def __call__(self, value: float) -> None:
        """Go to `value`, and return on arrival. A move that fails or is interrupted closes it.

        Args:
            value: In the axis's own unit.

        Raises:
            InputError: The value is outside `limits`. Nothing was sent.
            RunError: The mover is closed, or failed, or did not arrive in time.
        """
        self.check([value])
        try:
            if self._closed:
                raise RunError("its mover is closed. Open it again.")
            self._move(float(value))
        except BaseException as error:
            self.close()  # A late answer must never pass for the next arrival.
            if isinstance(error, RunError | BoardError):
                kind = OutOfStepError if isinstance(error, OutOfStepError) else RunError
                raise kind(f"cannot set {self.name} to {value:.12g}: {error}") from None
            raise

    def check(self, values: Iterable[float]) -> None:
        """Make sure that it takes all of `values`, without moving.

        Args:
            values: In the axis's own unit.

        Raises:
            InputError: One is not a finite number, or is outside `limits`.
        """
        low, high = self.limits
        for value in values:
            if not isinstance(value, int | float | np.integer | np.floating):
                raise InputError(f"{self.name} takes numbers, not {value!r:.40}.")
            if not math.isfinite(value):
                raise InputError(f"{self.name} takes finite numbers, not {value}.")
            if not low <= value <= high:
                raise InputError(
                    f"{self.name} = {value} is outside its mover's range, {low:.12g} to "
                    f"{high:.12g}.\n{self._limits_advice}".strip()
                )

    def close(self) -> None:
        """Release the device. An instrument's settings are put back; a motor stays where it is."""
        self._closed = True
        self._held.close()

    def __enter__(self) -> Self:
        # Or SIGTERM would end a script with the motor running, or the generator on.
        self._handlers.enter_context(signals_as_exit())
        return self

    def __exit__(self, *_: object) -> None:
        with self._handlers:
            self.close()

    @abstractmethod
    def _move(self, value: float) -> None:
        """Raises RunError with the reason alone: the axis and the value are put before it."""


def exact(value: float) -> str:
    """With every digit, since rounding could pass an end, and no exponent, which G-code lacks."""
    return np.format_float_positional(value + 0.0, trim="-")  # The sum turns -0 into 0.
