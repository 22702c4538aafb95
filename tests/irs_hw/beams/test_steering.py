from itertools import product

import numpy as np
import pytest

from irs_hw import Direction, FarField, Layout, Mount, Plan, Point
from irs_hw.beams.steering import group_loss_db, steer
from tests.radio_world import varactor_states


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


@pytest.mark.parametrize("target", [Point(0.1, -0.05, 0.2), Direction(25, 40), Direction(-60, -5)])
def test_wired_boards_are_focused_as_well_as_by_brute_force(target):
    mounts = [Mount("native", rotation_deg=90), Mount("native", states=varactor_states(3))]
    columns = Layout(3, 2, 3, 0.03, 0.02, states=5, group=(3, 1))  # Turned, they lie as rows.
    blocks = Layout(2, 4, 2, 0.03, 0.02, states=3, group=(2, 2))
    plan = Plan(mounts, [columns, blocks])
    common = {"frequency_hz": 5e9, "source": Direction(-40, 20)}

    def gain_db(tables):
        return FarField(plan, tables, **common).gain_db(target)

    best_db = max(
        gain_db([np.array([[a] * 3, [b] * 3]), np.array([[c, c, d, d]] * 2)])
        for a, b, c, d in product(range(5), range(5), range(3), range(3))
    )
    assert gain_db(steer(plan, target=target, **common)) == pytest.approx(best_db)


def test_columns_lose_their_own_array_factor_and_mirror_the_elevation():
    plan = Plan([Mount("native", group=(10, 1))], [Layout(10, 16, 8, 0.025, 0.025)])
    common = {"frequency_hz": 299_792_458 / 0.05, "source": Direction(0, 10)}
    assert group_loss_db(plan, target=Direction(30, -10), **common) == pytest.approx(0, abs=1e-9)

    half = np.pi / 2 * (np.sin(np.radians(10)) + np.sin(np.radians(20)))
    factor_db = 20 * np.log10(abs(np.sin(10 * half) / (10 * np.sin(half))))
    target = Direction(30, 20)
    assert group_loss_db(plan, target=target, **common) == pytest.approx(-factor_db)
    field = FarField(plan, steer(plan, target=target, **common), **common)
    assert field.gain_db(target) == pytest.approx(factor_db, abs=0.01)
    assert field.lobes()[0].el_deg == pytest.approx(-10, abs=0.01)
