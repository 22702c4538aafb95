"""A mover behind a command: it gets a value on a line, and answers `ok` when it has arrived."""

import re

from irs_core.errors import OutOfStepError, RunError
from irs_core.programs import Program
from irs_core.readers.text import printable, quoted
from irs_measure.movers.mover import MORE_TIME, Mover, exact

_REFUSAL = re.compile(r"error\b[\s:]*(.*)", re.IGNORECASE)
_MAX_REASON = 300


class CommandMover(Mover):
    def __init__(self, command: str, *, name: str, timeout_s: float) -> None:
        super().__init__(name)
        self._program = self._held.enter_context(
            Program(command, role="mover", timeout_s=timeout_s, timeout_advice=MORE_TIME)
        )

    def __exit__(self, error_type: object = None, *_: object) -> None:
        has_failed = error_type is not None or self._closed
        super().__exit__()
        # One that is a line ahead has reported each arrival before it happened.
        if not has_failed and "ok" in map(str.lower, self._program.leftovers()):
            raise OutOfStepError(f"{self.name} is in doubt: {self._program.unasked('ok')}")

    def _move(self, value: float) -> None:
        answer = self._program.ask(exact(value))
        if refusal := _REFUSAL.fullmatch(answer):
            reason = printable(refusal[1][:_MAX_REASON]) or "it gives no reason"
            raise RunError(f"the mover reports an error: {reason}")
        if answer.lower() != "ok":
            raise RunError(
                f"the mover answered {quoted(answer)}.\n"
                "It must print ok when it has arrived, or error and a reason, and all else on "
                "stderr."
            )
