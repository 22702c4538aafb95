"""A surface reflects on its front only, and nobody receives more than was sent."""

from itertools import islice

import numpy as np
import pytest

from bs_sim import draw_frames, load_scenario
from protocol import InputError

LAB = load_scenario("lab")  # The surface stands at (3, 1), and looks towards smaller x.
SIGHT = {"rician_k_db": 200}


def frames(count=1, base=LAB, **changes):
    return list(islice(draw_frames(base.changed(**changes), seed=1), count))


def received_share(frame):
    """With one antenna, the best table puts every path in phase. -> (K,)."""
    paths = np.abs(frame.tile_user.astype(complex) * frame.bs_tile[:, None, :, 0])
    return (np.abs(frame.direct[:, 0]) + paths.sum(axis=(0, 2))) ** 2


@pytest.mark.parametrize(
    "changes",
    [
        {"surface": {"facing_deg": 0}},
        {"bs": {"position_m": [3.01, 5]}},
        {"bs": {"position_m": [3, 5]}},
        {"surface": {"position_m": [3, 1, 2], "tilt_deg": -90}},
        {"base": load_scenario("paper"), "surface": {"facing_deg": 0}},
    ],
)
def test_nothing_reaches_a_surface_from_behind(changes, caplog):
    [frame] = frames(**changes)
    assert not frame.bs_tile.any()
    assert frame.direct.all()
    assert "no path leads from the BS to the front" in caplog.text


def test_a_user_behind_the_surface_gets_nothing_and_the_others_what_they_got(caplog):
    front, back = (frames(2, users={"positions_m": [[1, 2], [x, 3]]})[1] for x in (2, 4))
    assert front.tile_user.all()
    assert not back.tile_user[:, 1].any()
    assert np.array_equal(back.tile_user[:, 0], front.tile_user[:, 0])
    assert np.array_equal(back.bs_tile, front.bs_tile)
    assert caplog.text.count("user 1 is behind the surface") == 1


def test_a_user_who_crosses_the_plane_is_served_only_in_front():
    drawn = frames(200, users={"positions_m": [[3, 4]], "radius_m": 1, "step_m": None})
    assert np.mean([one.tile_user.any() for one in drawn]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("azimuth_deg", [-90, 90])
def test_the_edge_of_a_sector_is_still_in_front(azimuth_deg):
    [frame] = frames(users={"azimuth_deg": [azimuth_deg] * 2})
    assert frame.tile_user.all()


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_a_scenario_is_refused_just_where_it_would_deliver_more_than_was_sent(share):
    cells, bs_m = 200 * 200, 1.0
    user_m = cells * (LAB.wavelength_m / (4 * np.pi)) ** 2 / (bs_m * share**0.5)
    changes = {
        "bs": {"position_m": [3 - bs_m, 1], "antennas": 1},
        "surface": {"tiles": 1, "tile_rows": 200, "tile_columns": 200},
        "users": {"positions_m": [[3 - user_m, 1]]},
        "links": {"bs_tile": SIGHT, "tile_user": SIGHT, "direct": {"loss_db": 200}},
    }
    if share > 1:
        with pytest.raises(InputError, match=r"0\.4 dB more than the BS sends.*tile's centre"):
            draw_frames(LAB.changed(**changes))
    else:
        assert received_share(*frames(**changes)) == pytest.approx(share, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"links": {"direct": {"loss_db": -70}}},
        {"links": {"bs_tile": {"loss_db": -60}}},
        {"links": {"direct": {"loss_db": 0}}, "users": {"positions_m": [[0.001, 0]]}},
        {"frequency_hz": 30e6},
    ],
)
def test_other_ways_to_gain_power_are_refused(changes):
    with pytest.raises(InputError, match="more than the BS sends"):
        draw_frames(LAB.changed(**changes))


def test_a_frame_that_would_gain_power_by_chance_is_weakened_and_the_run_goes_on(caplog):
    drawn = frames(50, bs={"antennas": 1}, links={"tile_user": {"shadowing_db": 35}})
    shares = np.array(list(map(received_share, drawn)))
    assert 0.8 < shares.max() <= 1
    assert np.median(shares) < 0.1
    assert caplog.text.count("weakened to that limit") == 1


def test_a_user_in_a_tiles_near_field_gets_a_note_and_the_built_in_scenarios_none(caplog):
    frames(20)
    frames(20, load_scenario("paper"))
    assert not caplog.text
    frames(surface={"tiles": 1, "tile_columns": 200}, users={"positions_m": [[2, 1]]})
    assert "nearer to a tile than half its width" in caplog.text


def test_the_summary_gives_no_percentage_of_next_to_nothing(irs_here, tmp_path):
    (tmp_path / "s.toml").write_text('base = "lab"\nlinks.direct.loss_db = 150')
    line = "solve --policy co --frames 1 --seed 1 --scenario"
    blocked, plain = (irs_here(f"{line} {name}").out.splitlines()[1] for name in ("s.toml", "lab"))
    assert blocked.endswith("Mbit/s")
    assert plain.endswith("%)")
