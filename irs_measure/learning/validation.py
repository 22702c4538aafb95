"""How much of readings that it has not seen a fit explains, by cross-validation."""

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.progress import Progress
from irs_measure.learning.fitting import FittedChannels, fit_record
from irs_measure.learning.preparing import table_numbers
from irs_measure.meters.meter import lift_nulls
from irs_measure.record import Record

_FOLDS = 8  # Each fit then lacks an eighth of the readings, which costs it little.
_ENOUGH_UNSEEN = 100  # They tell the share to about 0.05, so further folds are left out.
_ROUNDING = 1e-12  # Of the power. Readings that vary less leave nothing to explain.


def explained(record: Record, fitted: FittedChannels, progress: Progress) -> FloatArray:
    """For each user, the share of the amplitudes' variance, from 0 to 1. -> (K,).

    Each fold is fitted anew, without any reading of the tables that it is to predict. The outliers
    of `fitted`, which saw the whole record, are not asked for.
    """
    numbers = table_numbers(record)
    folds = np.random.default_rng(0).permutation(numbers.max() + 1)[numbers] % _FOLDS
    count = min(_FOLDS, int(np.ceil(_FOLDS * _ENOUGH_UNSEEN / len(record))))
    read = 10 ** (lift_nulls(record.power_dbm) / 20)
    predicted = np.zeros_like(read)
    for fold in range(count):
        progress("fits", fold + 1, count + 1)
        unseen = folds == fold
        own = fit_record(record[~unseen], fitted.units)
        predicted[unseen] = np.abs(own.fields(record.tables[unseen]))
    progress("fits", count + 1, count + 1)
    asked = (folds < count)[:, None, None] & fitted.kept
    errors = np.sum((read - predicted) ** 2, axis=(0, 2), where=asked)
    means = np.sum(read, axis=0, where=asked) / np.maximum(asked.sum(axis=0), 1)
    spreads = np.sum((read - means) ** 2, axis=(0, 2), where=asked)
    varies = spreads > _ROUNDING * np.sum(read**2, axis=(0, 2), where=asked)
    return 1 - np.divide(
        errors, spreads, out=np.ones(len(errors)), where=varies & (errors < spreads)
    )
