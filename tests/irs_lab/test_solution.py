import pytest

from controller import Decider
from irs_hw import InputError
from irs_lab.solution import solve
from tests.radio_world import small_channels, true_rates


def test_frames_may_differ_in_users_and_antennas():
    frames = [small_channels(users=4), small_channels(users=1, antennas=3)]
    solution = solve(frames, Decider(policy="co"))
    four, one = map(true_rates, frames, solution.reflection)
    assert solution.rate_mbps.ravel() == pytest.approx([*four, *one, 0, 0, 0])
    assert solution.summary.sum_rate_mbps == pytest.approx((four.sum() + one.sum()) / 2)
    assert solution.beam.shape == (2, 4, 3)


def test_frames_of_another_surface_are_refused():
    with pytest.raises(InputError, match="frame 1 has 3 tiles"):
        solve([small_channels(), small_channels(tiles=3)], Decider(policy="co"))
