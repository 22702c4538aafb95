import itertools

import numpy as np
import pytest

from bs_sim import draw_frames, load_scenario
from protocol import InputError, Tile
from protocol.tiles import check_fit
from tests.radio_world import paper_frames, true_rates

WAVELENGTH_M = 299_792_458 / 28e9


def tile(rows, columns, **more):
    return Tile(
        rows=rows, columns=columns, pitch_m=(0.02, 0.01), center_m=(0, 0), states=(), **more
    )


def power_db(link, axis=None):
    return 10 * np.log10(np.mean(np.abs(link).astype(float) ** 2, axis=axis))


def test_links_have_free_space_loss_blockage_and_shadowing():
    frames = paper_frames(150, users={"distance_m": [10, 10], "azimuth_deg": [0, 0]})

    def free_space_db(distance_m):
        return 20 * np.log10(WAVELENGTH_M / (4 * np.pi * distance_m))

    assert frames[0].noise_dbm == pytest.approx(-94.99, abs=0.01)
    assert power_db([f.bs_tile for f in frames]) == pytest.approx(free_space_db(50), abs=0.05)
    assert power_db([f.direct for f in frames]) == pytest.approx(free_space_db(40) - 43, abs=0.2)
    shadowed_db = power_db([f.tile_user for f in frames], axis=-1)
    assert shadowed_db.mean() == pytest.approx(free_space_db(10), abs=0.5)
    assert shadowed_db.std() == pytest.approx(8, abs=0.4)


def test_the_papers_rate_without_a_surface_is_207_mbps():
    frames = paper_frames(1500, surface={"tile_rows": 1, "tile_columns": 1})
    rates = [true_rates(one, np.zeros((4, 1))).sum() for one in frames]
    assert np.mean(rates) == pytest.approx(207, abs=3)


def test_line_of_sight_has_the_phase_ramp_of_its_direction():
    users = {"distance_m": [1e4, 1e4], "azimuth_deg": [30, 30]}
    [frame] = paper_frames(1, users=users, links={"tile_user": {"rician_k_db": 200}})
    cells = frame.tile_user[0, 0].reshape(20, 20)
    # Half a wavelength apart, sin(30 degrees) makes a quarter turn from column to column.
    np.testing.assert_allclose(np.angle(cells[:, 1:] / cells[:, :-1]), np.pi / 2, atol=1e-3)
    np.testing.assert_allclose(np.angle(cells[1:] / cells[:-1]), 0, atol=1e-3)


def test_lab_users_walk_at_their_pace_and_stay_in_their_sector():
    from bs_sim.geometry import user_positions

    walk = user_positions(load_scenario("lab"), np.random.default_rng(0))
    places = np.array(list(itertools.islice(walk, 500))) - [3, 1, 0]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=-1)
    assert np.median(steps) == pytest.approx(0.05)
    assert steps.max() < 0.051
    assert np.abs(np.linalg.norm(places, axis=-1) - 3.25).max() < 1.75 + 1e-9


def test_lab_takes_the_controllers_tiles_even_if_they_differ():
    tiles = [tile(4, 4), tile(2, 4)]
    frame = next(draw_frames(load_scenario("lab"), tiles=tiles))
    assert np.count_nonzero(frame.tile_user, axis=-1)[:, 0].tolist() == [16, 8]
    with pytest.raises(InputError, match="tile 0 has only 8 cells"):
        check_fit(frame, tiles[::-1])


def test_a_scenario_that_does_not_fit_the_surface_is_refused():
    with pytest.raises(InputError, match=r"needs 4 tiles of 400 cells.*has 1 tile of 256"):
        draw_frames(load_scenario("paper"), tiles=[tile(16, 16)])
    with pytest.raises(InputError, match=r"5\.53 GHz, but tile 0 works from 26"):
        draw_frames(load_scenario("lab"), tiles=[tile(16, 16, band_hz=(26e9, 30e9))])


def test_equation_5_sets_quotas_or_says_that_they_cannot_be_met():
    near = {"count": 1, "distance_m": [2.5, 2.5], "azimuth_deg": [0, 0]}
    [frame] = paper_frames(1, users=near, tiles_per_user="equation-5")
    assert frame.tiles_per_user == np.ceil(50 * 2.5 / (100 * WAVELENGTH_M * 47.5)) == 3
    with pytest.raises(InputError, match=r"equation \(5\) asks for"):
        paper_frames(1, tiles_per_user="equation-5")


def test_a_seed_repeats_the_draws():
    first, again, other = (paper_frames(2, seed)[1].bs_tile for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_changes_its_base_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "room.toml"
    path.write_bytes('# Büro\r\nbase = "lab"\r\n[users]\r\ncount = 2\r\n'.encode(encoding))
    assert load_scenario(path) == load_scenario("lab").changed(users={"count": 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("powr_dbm = 3", "unknown field `powr_dbm`"),
        ("power_dbm = nan", "power_dbm"),
        ("[users]\ncount = 0", r"users\.count"),
        ("[users]\ndistance_m = [5, 3]", "lower end first"),
        ("[surface]\ntiles = 100000", "1 to 256 tiles"),
        ("tiles_per_user = [3, 3, 0, 0]", "asks for 6 tiles"),
        ("power_dbm = 4,5", "not valid TOML.*line 1"),
        ("format_version = 2", "Upgrade"),
        ("", "is empty"),
        ("frequency_hz = 28", "in Hz"),
        ("base = 'moon'", "base must be"),
        ("#" * 2**21, "limit of 1 MB"),
    ],
    ids=range(12),
)
def test_a_wrong_file_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")
