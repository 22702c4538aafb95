"""Several surfaces, each at its own place and heading."""

import json
from itertools import islice

import numpy as np
import pytest

import irs_lab as irs
from protocol import Tile

HALL = irs.load_scenario("hall")
SIGHT = {"rician_k_db": 200}
TWO = """
base = "lab"
users.positions_m = [[1, 2], [1, 5]]

[surface]
tile_rows = 2
tile_columns = 2

[[surfaces]]
tiles = 1

[[surfaces]]
position_m = [0, 4]
facing_deg = 270
tiles = 2
tile_columns = 3
"""


@pytest.fixture
def two(tmp_path):
    (tmp_path / "two.toml").write_text(TWO)
    return irs.load_scenario(tmp_path / "two.toml")


def test_each_surface_has_the_channels_that_it_would_have_alone(two, caplog):
    two = two.changed(links={"bs_tile": SIGHT, "tile_user": SIGHT}, bs={"antennas": 1})
    both = next(irs.draw_frames(two))
    assert not caplog.text  # User 1 is behind only one of them.
    assert both.tile_user.shape == (3, 2, 6)
    for tiles, surface in zip((slice(1), slice(1, 3)), two.surfaces, strict=True):
        keys = {name: getattr(surface, name) for name in surface.__struct_fields__}
        alone = next(irs.draw_frames(two.changed(surfaces=None, surface=keys)))
        np.testing.assert_allclose(both.tile_user[tiles, :, : alone.cells], alone.tile_user, 1e-4)
        np.testing.assert_allclose(both.bs_tile[tiles, : alone.cells], alone.bs_tile, 1e-4)
    assert not both.tile_user[1:, 1].any()
    assert not both.tile_user[0, :, 4:].any()


def test_a_controllers_tiles_are_shared_in_the_scenarios_ratio(two):
    def row(count):
        keys = {"rows": 1, "columns": 2, "pitch_m": (0.02, 0.02), "states": ()}
        return [Tile(center_m=(0.04 * number, 0), **keys) for number in range(count)]

    frame = next(irs.draw_frames(two, tiles=row(6)))
    assert frame.tile_user[:, 1].any(axis=1).tolist() == [True] * 2 + [False] * 4
    with pytest.raises(irs.InputError, match=r"1 \+ 2 tiles, and cannot share the controller's 4"):
        irs.draw_frames(two, tiles=row(4))


def test_a_key_of_surface_changes_them_all(two):
    assert [one.tile_rows for one in two.changed(surface={"tile_rows": 5}).surfaces] == [5, 5]
    assert irs.study(two, "surface.tile_rows", [1, 3], ["co"], probes=8, draws=1).draws == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"surface": {"position_m": [1, 1]}}, "cannot share one position_m"),
        ({"surfaces": [{}, {}]}, "in the same place"),
        ({"surfaces": []}, "surfaces"),
        ({"surfaces": [{}, 3]}, "surfaces"),
        ({"surfaces": [{}, {"heading": 3}]}, r"heading.*surfaces\[1\]"),
        ({"tiles_per_user": "equation-5"}, "for one surface"),
    ],
)
def test_what_several_surfaces_cannot_mean_is_refused(two, changes, words):
    with pytest.raises(irs.InputError, match=words):
        two.changed(**changes)


def test_in_the_hall_association_pays_without_shadowing_and_the_network_finds_it():
    assert HALL.links.tile_user.shadowing_db == HALL.links.bs_tile.shadowing_db == 0
    frames = list(islice(irs.draw_frames(HALL, seed=1), 40))
    network, co, random = (
        irs.solve(frames, irs.Decider(policy=name, seed=0)).summary
        for name in ("fnn", "co", "random")
    )
    assert co.sum_rate_mbps > 1.08 * random.sum_rate_mbps
    assert network.sum_rate_mbps > 0.999 * co.sum_rate_mbps
    assert network.source["fnn"] >= 0.8 * len(frames)


def test_probes_seek_a_wavefront_on_each_surface_though_the_controller_has_them_in_a_row():
    row = irs.Plan.offline(["opensourceris"] * 4).tiles
    true = next(irs.draw_frames(HALL, seed=1, tiles=row))
    decide = irs.Decider(policy="co").for_tiles(row).decide
    learnt = irs.estimate_channels(true, row, probes=80, seed=1)
    rates = irs.user_rates_mbps(true, [decide(one).reflection for one in (learnt, true)])
    assert rates[0].sum() > 0.9 * rates[1].sum()


def test_a_board_that_stands_apart_in_the_room_is_one_that_sees_the_antennas_from_there():
    def heard(transmitter, receiver, **keys):
        with irs.Surface.open(["opensourceris:emulated"]) as surface:
            irs.flash(surface, [np.random.default_rng(0).integers(2, size=(16, 16))])
            ends = {"transmitter": irs.Point(*transmitter), "receivers": [irs.Point(*receiver)]}
            return irs.Room(surface, echo_db=-200, direct_db=-200, **ends, **keys).true_dbm()

    # From (4, 1, 2), looking along -x, the board's own x is the room's z.
    apart = heard((1, 1, 1), (2, 1.5, 4), stands={0: (4, 1, 2, -90)})
    assert apart == pytest.approx(heard((-1, 0, 3), (2, 0.5, 2)))
    assert heard((1, 1, 1), (2, 1.5, 4), stands={0: (4, 1, 2, 90)}) < apart - 100


def test_the_commands_stand_a_board_apart(irs_here):
    line = "tune --board opensourceris:emulated --meter emulated --readings 48 --seed 1 --json"
    near, far = (
        json.loads(irs_here(f"{line} --room board0=0,0,{z_m},0").out)["best_dbm"]
        for z_m in (0, -30)
    )
    assert near - far > 30
    assert "boards 0 to 0" in irs_here(f"{line} --room board1=0,0,0,0", status=2).err
    assert "X,Y,Z" in irs_here(f"{line} --room board0=0,0", status=2).err
