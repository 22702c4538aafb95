"""A SCPI instrument's setting as an axis, driven by its description."""

import logging
import re
from contextlib import closing

from msgspec import Struct

from irs_core.errors import InputError, RunError
from irs_core.readers.text import listed, quoted
from irs_core.signals import signals_deferred
from irs_measure.meters.address import split_address
from irs_measure.meters.description import COMPLETE, FOUND
from irs_measure.meters.links import link_identity
from irs_measure.meters.session import USUAL_WAIT_S, ScpiRole, ScpiSession
from irs_measure.movers.arrival import await_standstill
from irs_measure.movers.description import (
    VALUE,
    MoverDescription,
    ScpiAxis,
    SettingChange,
    load_mover_description,
)
from irs_measure.movers.mover import ANSWER_TIMEOUT_S, MORE_TIME, Mover, exact
from irs_measure.movers.sharing import SharedDevice, claimed

_log = logging.getLogger(__name__)

_ROLE = ScpiRole("mover", "move", MORE_TIME, "change its description")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) *[A-Z]*", re.IGNORECASE)
_NO_VALUE = 9.9e37  # SCPI's infinity. Its "not a number" is a little more.
_USAGE = "Its only option is axis."


class _ScpiOptions(Struct, forbid_unknown_fields=True):
    axis: str | None = None


class _SetInstrument(SharedDevice):
    """One list of ways back for all its axes, so that their order of closing does not matter."""

    def __init__(
        self, description: MoverDescription, label: str, address: str, timeout_s: float
    ) -> None:
        super().__init__(label)
        self.description = description
        self._answer_s, self._closing_s = min(timeout_s, ANSWER_TIMEOUT_S), timeout_s
        self._session = ScpiSession(
            label, address, default_port=description.port, timeout_s=self._answer_s, role=_ROLE
        )
        self._undo: list[str] = []
        self._found: dict[ScpiAxis, float] = {}
        self._moved: set[str] = set()
        self._is_enabled = self._closed = False
        try:
            if (query := description.errors) and not self._session.watch_errors(query):
                _log.warning("%s does not know %s, so its errors may go unseen.", label, query)
            self._change(description.setup)
        except BaseException:
            self._abort()
            raise

    def move(self, name: str, value: float, timeout_s: float) -> None:
        axis = self.description.axes[name]
        with self.lock:
            if self._closed:
                raise RunError(f"{self.label} has failed before, and was put back. Open it again.")
            try:
                if name not in self._moved and axis.put_back:
                    self._found[axis] = self._read(axis)
                    self._undo.append(axis.set.replace(VALUE, exact(self._found[axis])))
                self._moved.add(name)
                self._set(axis, value, timeout_s)
                if self.description.enable and not self._is_enabled and self._moved >= self.axes:
                    self._enable()
            except BaseException:
                self._abort(axis.stop)
                raise

    def close(self) -> None:
        with self.lock:
            if self._closed:
                return
            self._closed = True
            commands = self._undo[::-1]
            problem: str | None = "that was interrupted"
            with signals_deferred(), closing(self._session):
                try:
                    problem = self._put_back(commands)
                except RunError:
                    problem = "it does not answer"
                finally:
                    if problem and commands:
                        _log.warning(
                            "%s may not be as it was found (%s). These commands put it back: %s",
                            *(self.label, problem, "; ".join(commands)),
                        )

    def _put_back(self, commands: list[str]) -> str | None:
        """What went wrong, if anything. All is sent first, since it may no longer answer."""
        session = self._session
        session.timeout_s = self._closing_s
        session.run(commands)
        session.catch_up(self._closing_s)  # The answer to an interrupted query may still come.
        session.ask(COMPLETE)
        if errors := session.errors():
            return errors[0]
        for axis, before in self._found.items():
            if abs((now := self._read(axis)) - before) > axis.tolerance:
                return f"{axis.read} gives {now:.12g}"
        return None

    def _abort(self, stop: str | None = None) -> None:
        """Put it back at once: an output must not stay on while the caller deals with an error."""
        self._undo += [stop] if stop else []
        self._closing_s = min(self._closing_s, USUAL_WAIT_S)
        self.close()

    def _set(self, axis: ScpiAxis, value: float, timeout_s: float) -> None:
        command = axis.set.replace(VALUE, exact(value))
        advice = "If it only rounds, raise `tolerance` in its description."

        def is_there(found: float) -> bool:
            return abs(found - value) <= axis.tolerance

        if axis.still_s is not None:
            # No *OPC?: an instrument that holds back its answer would not hear `stop` either.
            self._session.send(command)
            self._session.check(command)
            await_standstill(
                lambda: self._read(axis),
                is_there,
                still_s=axis.still_s,
                timeout_s=timeout_s,
                advice=advice,
            )
            self._session.check(command)
            return
        self._carry_out(command, timeout_s)
        if not is_there(found := self._read(axis)):
            raise RunError(
                f"the mover {self.label} reads back {found:.12g}.\n"
                f"Does a limit of its own hold it back? {advice}"
            )

    def _enable(self) -> None:
        """A sweep over frequency must not switch on a power that the description forbids."""
        for name, axis in self.description.axes.items():
            if name not in self._moved and not axis.min <= (found := self._read(axis)) <= axis.max:
                raise RunError(
                    f"the mover {self.label} has {quoted(name)} at {found:.12g}, outside its "
                    f"description's range, {axis.min:.12g} to {axis.max:.12g}.\n"
                    "Set that by hand before it is switched on, or make it an axis too."
                )
        self._change(self.description.enable)
        self._is_enabled = True

    def _change(self, changes: list[SettingChange]) -> None:
        for change in changes:
            found = self._session.try_asking(change.ask, USUAL_WAIT_S) if change.ask else ""
            if found is not None:
                self._undo.append(change.undo.replace(FOUND, found))
                self._carry_out(change.send, self._answer_s)
            elif not change.optional:
                raise RunError(
                    f"the mover {self.label} does not know {change.ask}, so {change.send} could "
                    "not be undone.\nChange its description."
                )

    def _carry_out(self, command: str, timeout_s: float) -> None:
        self._session.send(command)
        self._session.timeout_s = timeout_s
        try:
            self._session.ask(COMPLETE)
        finally:
            self._session.timeout_s = self._answer_s
        self._session.check(command)

    def _read(self, axis: ScpiAxis) -> float:
        answer = self._session.ask(axis.read)
        if not (number := _NUMBER.fullmatch(answer)) or abs(float(number[1])) >= _NO_VALUE:
            raise self._session.unexpected(axis.read, answer)
        return float(number[1])


class ScpiMover(Mover):
    def __init__(self, path: str, address: str, *, name: str, timeout_s: float) -> None:
        super().__init__(name)
        place, options = split_address(address, _ScpiOptions, name=address, usage=_USAGE)
        description = load_mover_description(path)
        axes = description.axes
        self._axis = options.axis or (next(iter(axes)) if len(axes) == 1 else name)
        if self._axis not in axes:
            raise InputError(
                f"{path} has no axis {quoted(self._axis)}, only {listed(list(axes))}.\n"
                "Give the axis such a name, or end the address in ?axis= and that name."
            )
        self._timeout_s = timeout_s
        self.limits = (axes[self._axis].min, axes[self._axis].max)
        self._limits_advice = f"That is `min` and `max` in {path}."

        def connect() -> _SetInstrument:
            return _SetInstrument(description, f"{path}:{place}", place, timeout_s)

        key = ("scpi", link_identity(place, description.port, role=_ROLE.noun))
        self._instrument = self._held.enter_context(claimed(key, self._axis, connect))
        if self._instrument.description != description:
            self.close()
            raise InputError(
                f"{place} is open already, as {self._instrument.label}.\n"
                "Describe all axes of one instrument in one file."
            )

    def _move(self, value: float) -> None:
        self._instrument.move(self._axis, value, self._timeout_s)
