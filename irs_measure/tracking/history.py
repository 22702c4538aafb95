"""The course of a run of any length, in a fixed number of rows."""

import numpy as np

from irs_core.array_types import FloatArray

MAX_ROWS = 2048


class History:
    """The means of stretches of readings. When it is full, each two stretches become one.

    A reading is an array of any fixed shape. A NaN in it is left out of the means.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sums, self._counts = np.zeros((2, MAX_ROWS, *shape))
        self._readings, self._stretch = 0, 1

    def add(self, values: FloatArray) -> None:
        if self._readings == MAX_ROWS * self._stretch:
            self._stretch *= 2
            for rows in self._sums, self._counts:
                rows[: MAX_ROWS // 2] = rows[::2] + rows[1::2]
                rows[MAX_ROWS // 2 :] = 0
        row, is_known = self._readings // self._stretch, ~np.isnan(values)
        self._sums[row] += np.where(is_known, values, 0)
        self._counts[row] += is_known
        self._readings += 1

    def rows(self) -> FloatArray:
        """The mean of each stretch, (rows, *shape)."""
        used = -(-self._readings // self._stretch)
        return _means(self._sums[:used], self._counts[:used])

    def mean(self) -> FloatArray:
        """Of all readings."""
        return _means(self._sums.sum(axis=0), self._counts.sum(axis=0))


def _means(sums: FloatArray, counts: FloatArray) -> FloatArray:
    return sums / np.where(counts, counts, np.nan)
