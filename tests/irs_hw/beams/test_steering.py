from itertools import product

import numpy as np
import pytest

from irs_hw import Direction, FarField, Layout, Mount, Plan, Point
from irs_hw.beams.steering import steer


def test_the_main_lobe_points_at_the_target():
    plan, common = Plan.offline(["native"]), {"frequency_hz": 28e9, "source": Direction(20, -5)}
    tables = steer(plan, target=Direction(35, 10), **common)
    lobe = FarField(plan, tables, **common).lobes()[0]
    assert (lobe.az_deg, lobe.el_deg) == pytest.approx((35, 10), abs=0.1)
    assert lobe.gain_db == pytest.approx(20 * np.log10(np.sinc(1 / 4)), abs=0.05)


def test_one_bit_has_a_mirror_lobe():
    plan, common = Plan.offline(["opensourceris"]), {"frequency_hz": 5.5e9, "source": Direction(0)}
    left, right = FarField(plan, steer(plan, target=Direction(30), **common), **common).lobes()[:2]
    assert (left.az_deg, right.az_deg) == pytest.approx((-30, 30), abs=2)
    assert left.gain_db == right.gain_db


def test_unlike_boards_are_focused_on_a_point_as_well_as_by_brute_force():
    uneven = np.array([0.84, 0.56 * np.exp(1.6j)])
    mounts = [Mount("native", states=uneven), Mount("native", rotation_deg=90)]
    plan = Plan(mounts, [Layout(2, 2, 1, 0.03, 0.02), Layout(1, 2, 2, 0.03, 0.02)])
    common, target = {"frequency_hz": 5e9, "source": Direction(-40, 20)}, Point(0.1, -0.05, 0.2)

    def gain_db(tables):
        return FarField(plan, tables, **common).gain_db(target)

    best_db = max(
        gain_db([np.reshape(cells[:4], (2, 2)), np.reshape(cells[4:], (2, 1))])
        for cells in product(*[range(2)] * 4, *[range(4)] * 2)
    )
    assert gain_db(steer(plan, target=target, **common)) == pytest.approx(best_db)
