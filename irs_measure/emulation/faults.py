"""The ways in which the meters in an emulated room can be told to fail."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.faults import FaultSet, fault

DROPOUT_DBM = -120
_MOST_READINGS = 64
_OUTLIER_DB = 10, 30


@dataclass(kw_only=True)
class MeterFaults(FaultSet):
    """All are off at first, and each can be changed at any time."""

    lag: int = fault("how many readings old each value is", most=_MOST_READINGS, whole=True)
    average: int = fault("over how many readings it averages", most=_MOST_READINGS, whole=True)
    step_db: float = fault("the steps that levels are rounded to", most=20)
    outliers: float = fault("chance that a reading is 10 to 30 dB too high or too low")
    dropouts: float = fault(f"chance that a reading is {DROPOUT_DBM} dBm")
    missing: float = fault("chance that a reading has no value")


class FaultyDisplay:
    """What one meter shows of the amplitudes that it takes, one reading after another."""

    def __init__(self, faults: MeterFaults, rng: np.random.Generator) -> None:
        self._faults, self._rng = faults, rng
        self._taken: deque[ComplexArray] = deque(maxlen=2 * _MOST_READINGS)  # The newest first.

    def show(self, taken: ComplexArray) -> ComplexArray:
        faults = self._faults
        if self._taken and self._taken[0].shape != taken.shape:
            self._taken.clear()
        self._taken.appendleft(taken)
        if faults == _NONE:
            return taken
        ages = range(faults.lag, faults.lag + max(faults.average, 1))
        seen = np.array([self._taken[min(age, len(self._taken) - 1)] for age in ages])
        level_dbm = 10 * np.log10(np.mean(np.abs(seen) ** 2, axis=0))
        outlier, dropout, missing = self._rng.random(3)
        if outlier < faults.outliers:
            level_dbm += self._rng.choice([-1, 1]) * self._rng.uniform(*_OUTLIER_DB)
        if faults.step_db:
            level_dbm = faults.step_db * np.round(level_dbm / faults.step_db)
        if dropout < faults.dropouts:
            level_dbm[:] = DROPOUT_DBM
        if missing < faults.missing:
            level_dbm[:] = np.nan
        return np.asarray(10 ** (level_dbm / 20) * np.exp(1j * np.angle(seen.mean(axis=0))))


_NONE = MeterFaults()
