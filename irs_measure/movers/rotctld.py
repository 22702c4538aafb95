"""An antenna rotator or a turntable behind Hamlib's `rotctld`."""

import logging
import math
import re
import time
from typing import Annotated, Literal

from msgspec import Meta, Struct

from irs_core.errors import RunError
from irs_core.readers.rows import parse_number
from irs_core.signals import signals_deferred
from irs_measure.meters.address import split_address
from irs_measure.meters.links import SocketLink, host_and_port
from irs_measure.movers.arrival import await_standstill
from irs_measure.movers.mover import ANSWER_TIMEOUT_S, Mover, exact
from irs_measure.movers.sharing import SharedDevice, claimed

_log = logging.getLogger(__name__)

_PORT = 4533
_AXES = ("azimuth", "elevation")
_START_S = 3.0  # A brake's release or a soft start may take this long.
_STATUS = re.compile(r"RPRT (-?\d+)")
_FAILURES = {
    -1: "a value is invalid",
    -4: "its driver lacks the command",
    -5: "the rotator does not answer",
    -6: "the line to the rotator failed",
    -8: "the rotator's answer makes no sense",
    -9: "the rotator refuses",
    -11: "its driver lacks the command",
}
_USAGE = "This mover's options are axis, zero_deg, tolerance_deg and still_s."


class _RotatorOptions(Struct, forbid_unknown_fields=True):
    axis: Literal["azimuth", "elevation"] = "azimuth"
    zero_deg: Annotated[float, Meta(ge=-720, le=720)] = 0
    tolerance_deg: Annotated[float, Meta(gt=0, le=45)] = 0.5  # Many report whole degrees.
    still_s: Annotated[float, Meta(ge=0, le=3600)] = 0.5


class _Rotator(SharedDevice):
    """Speaks the extended protocol, where an answer names its command and ends in a status."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        super().__init__(f"rotctld at {host}:{port}")
        self._timeout_s = timeout_s
        self.targets: dict[str, float] = {}
        try:
            self._link = SocketLink(host, port, timeout_s)
        except OSError as error:
            raise RunError(
                f"cannot reach {self.label}: {error.strerror or error}.\n"
                "Is rotctld running, and is this its address?"
            ) from None
        try:
            state = self.ask("dump_state")
            self.limits = {axis: _limits(state, axis) for axis in _AXES}
            self.position()
        except BaseException:
            self.close()
            raise

    def position(self) -> dict[str, float]:
        fields = self.ask("get_pos")
        if not all(axis in fields for axis in _AXES):
            raise RunError(f"{self.label} gives no position, so no arrival could be told.")
        return {axis: fields[axis] for axis in _AXES}

    def aim(self, axis: str, angle_deg: float) -> None:
        """The command holds both angles. The other keeps its target, or else stays where it is."""
        self.targets = (self.targets or self.position()) | {axis: angle_deg}
        angles = (_within(self.targets[one], *self.limits[one]) for one in _AXES)
        self.ask("set_pos", *map(exact, angles))

    def stop(self) -> None:
        self.targets = {}
        try:
            with signals_deferred():
                self.ask("stop")
        except RunError as error:
            self.close()
            _log.warning("the rotator may still be turning: %s", error)

    def ask(self, command: str, *arguments: str) -> dict[str, float]:
        """The answer's numbers, by their names in lower case."""
        deadline = time.monotonic() + self._timeout_s
        fields, is_ours = {}, False
        try:
            self._link.send(" ".join([f"+\\{command}", *arguments]))
            while True:
                line = self._link.receive(deadline - time.monotonic()).strip()
                key, _, text = line.partition(":")
                is_ours |= key == command  # What comes before answers an interrupted command.
                if is_ours and (status := _STATUS.fullmatch(line)):
                    break
                if is_ours and (number := parse_number(text.strip())) is not None:
                    fields[key.lower()] = number
        except TimeoutError:
            raise RunError(
                f"{self.label} did not answer {command} within {self._timeout_s:g} s.\n"
                "Is that rotctld's port, and is the rotator switched on?"
            ) from None
        except OSError as error:
            raise RunError(f"lost {self.label}: {error.strerror or error}.") from None
        if code := int(status[1]):
            raise RunError(
                f"{self.label} answered {command} with RPRT {code}: "
                f"{_FAILURES.get(code, 'it failed')}.\nStart rotctld with -vvv to see why."
            )
        return fields

    def close(self) -> None:
        self._link.close()


class RotctldMover(Mover):
    _limits_advice = "If the axis's 0 is the rotator's 180, end the address in ?zero_deg=180."

    def __init__(self, address: str, *, name: str, timeout_s: float) -> None:
        super().__init__(name)
        place, options = split_address(address, _RotatorOptions, name=address, usage=_USAGE)
        self._options, self._timeout_s = options, timeout_s
        host, port = host_and_port(place, _PORT, role="mover")
        answer_s = min(timeout_s, ANSWER_TIMEOUT_S)
        self._rotator = self._held.enter_context(
            claimed(("rotctld", host, port), options.axis, lambda: _Rotator(host, port, answer_s))
        )
        low, high = self._rotator.limits[options.axis]
        self.limits = (low - options.zero_deg, high - options.zero_deg)
        if math.isinf(high - low):
            _log.warning("%s does not tell its range, so only it checks it.", self._rotator.label)

    def _move(self, value: float) -> None:
        target_deg = value + self._options.zero_deg
        with self._rotator.lock:
            try:
                self._rotator.aim(self._options.axis, target_deg)
                self._await(target_deg)
            except BaseException:
                self._rotator.stop()
                raise

    def _await(self, target_deg: float) -> None:
        options, started = self._options, time.monotonic()
        has_been_away = False

        def is_there(found_deg: float) -> bool:
            nonlocal has_been_away
            error_deg = found_deg - target_deg
            # Some report -30 as 330. But one that has yet to start a full turn looks the same.
            if has_been_away or time.monotonic() - started > _START_S:
                error_deg = math.remainder(error_deg, 360)
            has_been_away |= abs(math.remainder(error_deg, 360)) > options.tolerance_deg
            return abs(error_deg) <= options.tolerance_deg

        await_standstill(
            lambda: self._rotator.position()[options.axis],
            is_there,
            still_s=options.still_s,
            timeout_s=self._timeout_s,
            advice="If it stops short by design, raise tolerance_deg in its address.",
        )


def _limits(state: dict[str, float], axis: str) -> tuple[float, float]:
    return state.get(f"minimum {axis}", -math.inf), state.get(f"maximum {axis}", math.inf)


def _within(angle_deg: float, low: float, high: float) -> float:
    """A reported angle may be a full turn off, or just past an end. Neither can be sent back."""
    if angle_deg > high + 1 and angle_deg - 360 >= low:
        angle_deg -= 360
    elif angle_deg < low - 1 and angle_deg + 360 <= high:
        angle_deg += 360
    return min(max(angle_deg, low), high)
