"""What changes as users move: their places, and the scattering on their links."""

from collections import deque
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from bs_sim.geometry import user_positions
from bs_sim.scenario import Scenario
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from protocol.channels import Channels

MAX_LATENCY_S = 100.0
NOT_MOVING = (
    "these channels know no time. Draw them from a scenario with users.speed_m_s, which may be 0."
)

_STRAIGHT_M = 0.05  # A user turns a little after so long a stretch, as in `lab` after each frame.
_KEPT_TURNS = 4096
# With so many, the correlation is within 0.01 of the Bessel function for eight wavelengths.
_WAVES = 64
_MAX_AGEING = 2**20  # Coefficients. Their waves take 512 MiB.


class Walk:
    """The users' places after any distance, in memory that does not grow with it."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._start()

    def places(self, walked_m: float) -> FloatArray:
        """-> (K, 3)."""
        turn, share = divmod(walked_m / _STRAIGHT_M, 1)
        if turn < self._turns - len(self._kept):
            self._start()
        while self._turns < turn + 2:
            self._kept.append(next(self._corners))
            self._turns += 1
        last, coming = (self._kept[int(turn) + step - self._turns] for step in (0, 1))
        return last + share * (coming - last)

    def _start(self) -> None:
        rng = np.random.default_rng(self._seed)
        self._corners = user_positions(self._scenario, rng, step_m=_STRAIGHT_M)
        self._kept: deque[FloatArray] = deque(maxlen=_KEPT_TURNS)
        self._turns = 0


class Scattering:
    """Clarke's model: each coefficient is a sum of equal waves from all around, of random phases.

    Its power is 1, and its correlation over d wavelengths is J0(2 pi d).
    """

    def __init__(self, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        if (count := int(np.prod(shape))) > _MAX_AGEING:
            raise InputError(
                f"with users.speed_m_s, cells times users may be {_MAX_AGEING:,} at most, not "
                f"{count:,}. Use fewer of either."
            )
        # The random turn makes the correlation right at any distance, in the mean over seeds.
        self._cosines = np.cos(2 * np.pi * (np.arange(_WAVES) + rng.random()) / _WAVES)
        phases = 2 * np.pi * rng.random((count, _WAVES), np.float32)
        self._waves, self._shape = (np.cos(phases) + 1j * np.sin(phases)) / _WAVES**0.5, shape

    def after(self, wavelengths: float) -> ComplexArray:
        turned = np.exp(2j * np.pi * wavelengths * self._cosines).astype(np.complex64)
        return (self._waves @ turned).reshape(self._shape)


class DrawnChannels(Channels):
    """A frame that knows where it comes from. A copy, or one that was saved, does not."""

    __slots__ = ("origin",)  # Not in `vars`, which holds only what is saved.
    origin: "Origin"

    def __reduce__(self) -> tuple[type[Channels], tuple[object, ...]]:
        return Channels, tuple(getattr(self, name, None) for name in self.__dataclass_fields__)


class Origin(NamedTuple):
    """A frame's scenario, and if its users move, the channels at any time after it."""

    scenario: Scenario
    after: Callable[[float], Channels] | None = None

    def mark(self, channels: Channels) -> Channels:
        frame = object.__new__(DrawnChannels)
        vars(frame).update(vars(channels))
        frame.origin = self
        return frame


def origin_of(frame: Channels) -> Origin | None:
    return getattr(frame, "origin", None)


def moves(frame: Channels) -> bool:
    return bool((origin := origin_of(frame)) and origin.after)


def channels_after(frame: Channels, time_s: float) -> Channels:
    """A frame's channels some time later, when its users have moved on.

    Args:
        frame: From `draw_frames` or `trace_frames`, of a scenario with `users.speed_m_s`.
        time_s: How much later; 0 or more.

    Returns:
        That frame. It is the same whenever, and in whatever order, it is asked for.

    Raises:
        InputError: The frame is of no such scenario, or the time is negative or not finite.

    Example:
        >>> import irs_lab as irs
        >>> walking = irs.load_scenario("lab").changed(users={"speed_m_s": 1})
        >>> now = next(irs.draw_frames(walking, seed=1))
        >>> bool((irs.channels_after(now, 0.01).bs_tile == now.bs_tile).all())
        True
    """
    if not (origin := origin_of(frame)) or not origin.after:
        raise InputError(NOT_MOVING)
    if not 0 <= time_s < np.inf:
        raise InputError(f"the time after a frame must be 0 s or more, not {time_s}.")
    return origin.after(time_s)


def check_latency(latency_s: float, *, is_timed: bool) -> None:
    is_number = isinstance(latency_s, Real) and not isinstance(latency_s, bool)
    if not (is_number and 0 <= latency_s <= MAX_LATENCY_S):
        raise InputError(f"`latency_s=` must be 0 to {MAX_LATENCY_S:g} s, not {latency_s!r}.")
    if latency_s and not is_timed:
        raise InputError(f"`latency_s=` needs time to pass, but {NOT_MOVING}")
