import math
import threading
import time

import numpy as np
import pytest

from irs_core.errors import RunError
from irs_measure import Meter, Meters


def test_meters_are_read_at_the_same_time_and_users_keep_their_order():
    all_three = threading.Barrier(3, timeout=60)

    def meter(values):
        return lambda: (all_three.wait(), values)[1]

    with Meters([meter(-40), meter(np.array([0.1j, 0])), meter([-7, 10 + 0j])]) as meters:
        assert meters() == [-40, 0.1j, 0, -7, 10]
        assert meters.powers_dbm() == pytest.approx([-40, -20, -math.inf, -7, 20])


def test_no_reading_begins_before_the_cells_have_settled():
    called = time.monotonic()
    with Meters([lambda: time.monotonic() - called] * 2, settle_s=0.05) as meters:
        assert min(meters()) >= 0.05


@pytest.mark.parametrize("value", [math.nan, math.inf, complex("nan"), 9.91e37, [], None, [[1]]])
def test_no_value_is_an_error(value):
    with Meters([lambda: -40, lambda: value]) as meters, pytest.raises(RunError, match="not a"):
        meters()


def test_a_meter_keeps_its_number_of_users():
    with Meters([iter([[1, 2], [1]]).__next__]) as meters:
        meters()
        with pytest.raises(RunError, match="meter 0 gave 1 values, and 2 before"):
            meters()


def test_all_are_closed_though_one_fails_to():
    closed = []

    class Stubborn(Meter):
        def __call__(self):
            return 0

        def close(self):
            closed.append(self)
            raise RunError("stuck")

    with pytest.raises(RunError, match="stuck"):
        Meters([Stubborn(), Stubborn()]).close()
    assert len(closed) == 2
