"""Drop-outs and spikes do not spoil a fit, and clean readings are all kept."""

import numpy as np
import pytest

from irs_measure.learning.fitting import fit_record
from irs_measure.learning.units import Units
from tests.tuning_lab import Bench


def spoiled(bench, spikes, drop_outs):
    """Power comes in steps of 1 dB. A drop-out has no phase."""

    def meter():
        [value], number = bench.meter(), bench.calls - 1
        if number in drop_outs:
            return -120.0
        if isinstance(value, complex):
            return value * (10 if number in spikes else 1)
        return round(value) + 20.0 * (number in spikes)

    return meter


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize(("readings", "sight"), [(96, True), (320, False)])
def test_outliers_are_left_out_and_the_table_is_as_good(readings, sight, coherent):
    bench = Bench(1, shape=(8, 8), sight=sight, coherent=coherent)
    spikes, drop_outs = set(range(26, readings - 16, 37)), set(range(31, readings - 16, 41))
    found = bench.tune(readings, spoiled(bench, spikes, drop_outs))
    assert bench.loss_db() < 0.6
    assert found.users[0].uses_phase == coherent
    record = found.record[found.record.stage != "check"]
    [user] = fit_record(record, Units(record.plan)).users
    assert set(np.flatnonzero(~user.kept)) == spikes | drop_outs


def test_a_burst_of_drop_outs_that_fills_a_batch_is_left_out():
    bench = Bench(2, shape=(8, 8))
    bench.tune(112, spoiled(bench, (), range(35, 46)))
    assert bench.loss_db() < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_clean_readings_all_stay(seed):
    record = Bench(seed, shape=(8, 8)).tune(72).record[:64]
    assert fit_record(record, Units(record.plan)).kept.all()
