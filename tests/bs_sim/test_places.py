"""Scenarios in three dimensions, and all about scenes that needs no Sionna."""

import itertools
from importlib import metadata

import numpy as np
import pytest

from bs_sim import draw_frames, geometry, load_scenario
from bs_sim.rays import runtime
from protocol import InputError

PLACED = {
    "bs": {"position_m": [0, 0, 2]},
    "surface": {"position_m": [3, 1, 2]},
    "users": {"height_m": 1},
}
OFFICE = """
scene.name = "meshes/office.xml"
bs.position_m = [0, 0, 2]
surface.position_m = [3, 1, 2]
users.positions_m = [[1, 1, 1], [2, 2, 1]]
links.bs_tile.loss_db = -5
"""


def places(scenario, frames):
    return np.array(
        list(itertools.islice(geometry.user_positions(scenario, np.random.default_rng(0)), frames))
    )


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("paper", [-4.356533e-8 - 8.55611e-9j, 4.799787e-5 + 3.268825e-4j]),
        ("lab", [5.46652e-6 + 1.772021e-6j, 6.984341e-4 + 5.979251e-4j]),
    ],
)
def test_a_seed_draws_what_it_drew_in_release_1_0(name, released):
    *_, third = itertools.islice(draw_frames(load_scenario(name), seed=7), 3)
    assert [third.direct[1, 2], third.tile_user[3, 1, 7]] == pytest.approx(released, rel=1e-5)


def test_a_surface_on_the_ceiling_looks_down():
    surface = {"position_m": [0, 0, 3], "facing_deg": 0, "tilt_deg": 90, "tiles": 1}
    scenario = load_scenario("lab").changed(surface=surface | {"tile_rows": 2, "tile_columns": 2})
    [cells] = geometry.cell_positions(scenario, geometry.own_tiles(scenario))
    expected = [[x, y, 3] for x in (0.0065, -0.0065) for y in (-0.01, 0.01)]
    assert cells == pytest.approx(np.array(expected))
    assert np.isfinite(geometry.antenna_positions(scenario)).all()  # The BS is right below it.
    assert (places(scenario.changed(users={"height_m": 1.2}), 3)[..., 2] == 1.2).all()


def test_users_stand_spread_or_walk_around_their_own_positions():
    own = [[1, 2, 3], [40, 50, 6]]
    scenario = load_scenario("paper").changed(users={"positions_m": own})
    assert (places(scenario, 2) == own).all()
    assert (places(scenario.changed(users={"count": 1}), 2) == own[:1]).all()
    away = np.linalg.norm(places(scenario.changed(users={"radius_m": 2}), 1000) - own, axis=-1)
    assert away.max() <= 2
    assert (away < 1).mean() == pytest.approx(0.25, abs=0.03)
    walk = places(scenario.changed(users={"radius_m": 2, "step_m": 0.5}), 200)
    assert np.linalg.norm(walk - own, axis=-1).max() == pytest.approx(2)
    assert np.linalg.norm(np.diff(walk, axis=0), axis=-1).max() == pytest.approx(0.5)


def test_a_scene_file_lies_beside_its_scenario_and_replaces_the_bases_links(tmp_path):
    (tmp_path / "office.toml").write_text(OFFICE)
    scenario = load_scenario(tmp_path / "office.toml").changed(power_dbm=0)
    assert scenario.scene.name == str(tmp_path / "meshes" / "office.xml")
    assert scenario.users.count == 2
    assert (scenario.links.direct.loss_db, scenario.links.bs_tile.loss_db) == (0, -5)
    with pytest.raises(InputError, match=r"there is no scene file .*office\.xml"):
        draw_frames(scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bs": {"position_m": [0, 0]}}, "bs.position_m needs a height"),
        ({"bs": {"position_m": [3, 1, 2]}}, "the same place"),
        ({"users": {}}, "give users.height_m"),
        ({"users": {"positions_m": [[1, 1]]}}, "give users.height_m"),
        ({"users": {"positions_m": [[1, 1, 1]], "count": 2}}, "count is 2, but positions_m has 1"),
        ({"users": {"height_m": 1, "radius_m": 1}}, "positions_m, which is missing"),
        ({"users": {"positions_m": [[0, 0]], "height_m": 2}}, "in the place of the BS"),
        ({"users": {"positions_m": [[1, 1, 1]], "distance_m": [1, 2]}}, "would do nothing"),
        ({"links": {"direct": {"rician_k_db": 3}}}, "links.direct takes only loss_db"),
        ({"scene": {"name": "box", "max_depth": 11}}, "scene.max_depth"),
        ({"scene": {}}, "scene.name is missing"),
    ],
)
def test_what_a_scene_cannot_use_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        draw_frames(load_scenario("lab").changed(**PLACED | {"scene": {"name": "box"}} | changes))


@pytest.mark.parametrize(("version", "found"), [(None, "not found"), ("1.0.2", "1.0.2 is too old")])
def test_a_missing_extra_is_named_with_its_command(monkeypatch, version, found):
    def installed(name):
        if version is None:
            raise metadata.PackageNotFoundError(name)
        return version

    monkeypatch.setattr(metadata, "version", installed)
    runtime.sionna.cache_clear()
    with pytest.raises(InputError, match=f"`rays` extra .sionna-rt {found}.*install 'sionna-rt"):
        draw_frames(load_scenario("lab").changed(scene={"name": "box"}, **PLACED))


def test_irs_bs_checks_the_scene_before_it_disturbs_a_controller(irs_here, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "irs_lab.cli.commands.bs.Client", lambda *_, **__: pytest.fail("it connected")
    )
    (tmp_path / "office.toml").write_text(OFFICE)
    assert "there is no scene file" in irs_here("bs --scenario office.toml", status=2).err
