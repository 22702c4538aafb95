"""The answers that a described board still owes. They keep their order, but may be lost."""

from collections import deque
from collections.abc import Iterable

from irs_hw.boards.described.template import Template

_MOST_OWED = 32  # Each has had its time-out, and no answer is as late as all of those together.


class Ledger:
    """Requests go by their numbers. In doubt, an answer counts for the oldest that it fits."""

    def __init__(self) -> None:
        self._owed: deque[tuple[int, Template]] = deque(maxlen=_MOST_OWED)

    @property
    def oldest(self) -> Template | None:
        return self._owed[0][1] if self._owed else None

    def sent(self, request: int, answers: Iterable[Template]) -> None:
        self._owed.extend((request, answer) for answer in answers)

    def answered(self, said: bytes) -> int:
        """The request that `said` answers, or 0. All before it will never be answered."""
        for at, (request, answer) in enumerate(self._owed):
            if answer.as_answer(said):
                for _ in range(at + 1):
                    self._owed.popleft()
                return request
        return 0

    def refused(self) -> None:
        """A no takes the place of all answers to one request."""
        request = self._owed[0][0] if self._owed else None
        while self._owed and self._owed[0][0] == request:
            self._owed.popleft()

    def clear(self) -> None:
        self._owed.clear()
