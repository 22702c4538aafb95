import numpy as np
import pytest

from protocol import Channels, InputError
from protocol.channels import check_size
from protocol.radio import mrt_beams, rates_mbps, rows
from tests.radio_world import gaussian, small_channels, true_rates


def changed(**changes):
    return Channels(**vars(small_channels()) | changes)


def test_the_rate_of_one_cell_has_its_closed_form_and_nothing_is_conjugated():
    channels = Channels([[1j]], [[[1j]]], [[[1j]]], 10, 10, 2e6)
    # 1j + 1j * -1j * 1j = 2j; conjugating any one factor would make it 0.
    assert rates_mbps(channels, rows(channels, np.array([[-1j]]))) == pytest.approx(2 * np.log2(5))


def test_every_tile_reflects_to_every_user():
    channels = small_channels(tiles=3, antennas=3)
    reflection = gaussian(np.random.default_rng(1), 3, 4)
    measured = rates_mbps(channels, rows(channels, reflection))
    assert measured == pytest.approx(true_rates(channels, reflection))


def test_a_silent_row_still_gets_a_unit_beam():
    assert mrt_beams(np.array([[0, 0], [3, 4j]])) == pytest.approx(np.array([[1, 0], [0.6, -0.8j]]))


def test_quotas_default_to_an_even_share_and_the_direct_link_to_zero():
    channels = Channels(None, np.ones((5, 2, 3)), np.ones((5, 3, 4)), 0, 0, 1)
    assert channels.tiles_per_user.tolist() == [2, 2]
    assert np.array_equal(channels.direct, np.zeros((2, 4)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direct": [[1, 1], [1, np.nan]]}, r"direct\[1, 1\] is .*nan"),
        ({"direct": [[1, complex(0, -np.inf)], [1, 1]]}, r"direct\[0, 1\].*finite"),
        ({"direct": np.ones((2, 3))}, r"direct has the shape \(2, 3\), but \(K=2, M=2\)"),
        ({"bs_tile": np.ones((2, 5, 2))}, r"bs_tile.*N=4"),
        ({"tile_user": np.ones((2, 4))}, r"tile_user.*\(I, K, N\)"),
        ({"direct": [["a", "b"]] * 2}, "must hold numbers"),
        ({"power_dbm": np.nan}, "power_dbm"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
        ({"frequency_hz": np.nan}, "frequency_hz"),
        ({"tiles_per_user": [2, 1]}, "asks for 3 tiles, but there are only 2"),
        ({"tiles_per_user": [1]}, "1 entries, but there are 2 users"),
        ({"tiles_per_user": [0.5, 1]}, "whole numbers"),
        ({"tiles_per_user": [-1, 1]}, "whole numbers"),
    ],
)
def test_bad_channels_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        changed(**changes)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(InputError, match="1 to 256 users"):
        check_size(tiles=1, users=257, cells=1, antennas=1)
    with pytest.raises(InputError, match="limit is 64 MiB"):
        check_size(tiles=256, users=256, cells=400, antennas=1)
