"""Every draw's rate for every user, kept on disk so that memory does not grow with the draws."""

import itertools
import tempfile
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from irs_core.array_types import FloatArray

_BLOCK = 2**14  # So many rates are in memory at a time.


class DrawnRates:
    """A record for each draw: value by value, policy by policy, user by user."""

    def __init__(self, users: Sequence[int], policies: int, data: bytes = b"") -> None:
        self.users, self._policies = users, policies
        self._starts = [0, *itertools.accumulate(count * policies for count in users)]
        self._file = tempfile.SpooledTemporaryFile(8 * _BLOCK)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.write(data)

    def add(self, rates: FloatArray) -> None:
        self._file.seek(0, 2)
        self._file.write(rates.tobytes())

    def blocks(self, draws: int) -> Iterator[FloatArray]:
        """The records of the first draws, some at a time."""
        width = self._starts[-1]
        for start in range(0, draws, step := max(_BLOCK // width, 1)):
            self._file.seek(8 * width * start)
            data = self._file.read(8 * width * min(step, draws - start))
            yield np.frombuffer(data).reshape(-1, width)

    def of(self, value: int, policy: int, draws: int) -> FloatArray:
        """-> (draws, K)."""
        start = self._starts[value] + policy * (users := self.users[value])
        return np.vstack([block[:, start : start + users].copy() for block in self.blocks(draws)])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        self._file.seek(0)
        return DrawnRates, (self.users, self._policies, self._file.read())
