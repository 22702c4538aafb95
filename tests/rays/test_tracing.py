"""Traced channels against closed forms, and against Sionna tracing each cell.

Each new number of rays, tiles or users compiles kernels for seconds, so the tests share a few.
"""

import itertools

import numpy as np
import pytest

from bs_sim import draw_frames, geometry, load_scenario, trace_frames
from bs_sim.motion import channels_after
from bs_sim.rays import tracing
from bs_sim.rays.runtime import sionna
from irs_hw import load_table
from irs_hw.surfaces.plan import Plan
from irs_lab.benchmarks.rays import trace_each_cell
from protocol import InputError, Tile
from protocol.radio import rows
from protocol.tiles import check_fit

pytestmark = pytest.mark.rays

WAVELENGTH_M = 299_792_458 / 5.53e9
BS, USER = [0, 0, 2], [2, -1, 1]
# Two tiles of 3 x 5 cells in the plane x = 3, which look towards the BS. From there, +y is left.
ROOM = load_scenario("lab").changed(
    scene={"name": "empty", "rays": 10_000},
    bs={"antennas": 2, "position_m": BS},
    surface={"position_m": [3, 0, 1.5], "tiles": 2, "tile_rows": 3, "tile_columns": 5},
    users={"positions_m": [USER]},
)
ANTENNAS = np.array([[0, side * WAVELENGTH_M / 4, 2] for side in (-1, 1)])
CELLS = np.array(
    [
        [3, 0.09 - 0.02 * (5 * tile + column), 1.513 - 0.013 * row]
        for tile, row, column in itertools.product(range(2), range(3), range(5))
    ]
).reshape(2, 15, 3)
STREET = ROOM.changed(
    scene={"name": "simple_street_canyon"},
    bs={"position_m": [-30, 0, 10]},
    surface={"position_m": [31, 8, 5], "facing_deg": 225, "tilt_deg": 10},
    users={"positions_m": [[24, -14, 1.5]]},
)


def frame(scenario, **options):
    return next(draw_frames(scenario, **options))


def free_space(one, other):
    distance_m = np.linalg.norm(np.subtract(one, other), axis=-1)
    return WAVELENGTH_M / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / WAVELENGTH_M)


def correlation(one, other):
    """Not its magnitude: a common phase is an error too."""
    return np.vdot(one, other).real / np.linalg.norm(one) / np.linalg.norm(other)


def loaded(name):
    scene = sionna().load_scene(getattr(sionna().scene, name))
    scene.frequency = 5.53e9
    return scene


def wall_file(folder, corners):
    """A scene file with one metal wall, whose mesh lies in a file beside it."""
    folder.mkdir(exist_ok=True)
    vertices = "".join(f"v {x} {y} {z}\n" for x, y, z in corners)
    (folder / "wall.obj").write_text(vertices + "f 1 2 3\nf 1 3 4\n")
    (folder / "wall.xml").write_text(
        """<scene version="2.1.0">
        <bsdf type="itu-radio-material" id="metal"><string name="type" value="metal"/></bsdf>
        <shape type="obj" id="wall">
            <string name="filename" value="wall.obj"/>
            <boolean name="face_normals" value="true"/>
            <ref id="metal" name="bsdf"/>
        </shape></scene>"""
    )
    return str(folder / "wall.xml")


def test_free_space_gives_the_formula_for_every_cell_and_antenna():
    channels = frame(ROOM)
    assert channels.direct[0] == pytest.approx(free_space(ANTENNAS, USER), rel=1e-3)
    assert channels.tile_user[:, 0] == pytest.approx(free_space(CELLS, USER), rel=1e-3)
    assert channels.bs_tile == pytest.approx(free_space(CELLS[:, :, None], ANTENNAS), rel=1e-3)


def test_free_space_is_the_other_scenarios_line_of_sight_with_the_same_losses():
    losses = {"direct": 20, "bs_tile": -5, "tile_user": 3}
    traced = ROOM.changed(
        surface={"facing_deg": 200, "tilt_deg": 25},
        links={name: {"loss_db": loss} for name, loss in losses.items()},
    )
    drawn = traced.changed(scene=None, links={name: {"rician_k_db": 200} for name in losses})
    for name in losses:  # Those take the amplitude from the centres, hence the tolerance.
        assert getattr(frame(traced), name) == pytest.approx(getattr(frame(drawn), name), rel=0.04)


def test_the_table_of_irs_steer_focuses_on_the_traced_user(irs_here):
    irs_here(
        "steer --board opensourceris --dry-run --frequency-hz 5.53e9 --out aimed.csv",
        *("--from-m", "0,0.5,3", "--to-m", "1,-0.5,1"),
    )
    [table] = load_table("aimed.csv", Plan.offline(["opensourceris"]))
    halves = [
        Tile(rows=8, columns=16, pitch_m=(0.02, 0.013), center_m=(0, y_m), states=())
        for y_m in (0.052, -0.052)
    ]
    channels = frame(ROOM.changed(bs={"antennas": 1}), tiles=halves)
    in_phase = np.abs(channels.tile_user[:, 0] * channels.bs_tile[..., 0]).sum()

    def share(table):
        return abs(rows(channels, (-1.0) ** table.reshape(2, -1)) - channels.direct) / in_phase

    assert share(table) == pytest.approx(2 / np.pi, abs=0.03)  # All that one bit can keep.
    assert max(share(table[::-1]), share(table[:, ::-1])) < 0.2


def test_a_controllers_tiles_may_differ_in_size():
    tiles = [
        Tile(rows=rows, columns=1, pitch_m=(0.1, 0.1), center_m=(x_m, 0), states=())
        for rows, x_m in [(2, -0.5), (1, 0.5)]
    ]
    channels = frame(ROOM, tiles=tiles)
    check_fit(channels, tiles)
    expected = free_space([[3, 0.5, 1.55], [3, 0.5, 1.45], [3, -0.5, 1.5]], USER)
    assert channels.tile_user.ravel() == pytest.approx([*expected, 0], rel=1e-3)


def test_the_surface_reflects_only_on_its_front(caplog):
    behind = frame(ROOM.changed(users={"positions_m": [[4, -1, 1]]}))
    assert (behind.direct.all(), behind.bs_tile.all(), behind.tile_user.any()) == (1, 1, 0)
    assert not caplog.text
    assert not frame(ROOM.changed(surface={"facing_deg": 0})).bs_tile.any()
    assert "no path leads from the BS to the front" in caplog.text


def test_a_wall_adds_the_mirror_image_of_each_antenna(tmp_path):
    wall = wall_file(tmp_path, [(-9, 1, -9), (9, 1, -9), (9, 1, 9), (-9, 1, 9)])
    scenario = ROOM.changed(scene={"name": wall})
    images = ANTENNAS * [1, -1, 1] + [0, 2, 0]
    cells = CELLS[:, :, None]
    expected = free_space(cells, ANTENNAS) - free_space(cells, images)
    assert frame(scenario).bs_tile == pytest.approx(expected, abs=1e-5)
    # A user behind the surface still reaches its front by way of a wall there.
    wall = wall_file(tmp_path / "other", [(-1, -9, -9), (-1, 9, -9), (-1, 9, 9), (-1, -9, 9)])
    behind = ROOM.changed(scene={"name": wall}, users={"positions_m": [[4, -1, 1.5]]})
    echo = free_space(CELLS, [-6, -1, 1.5])
    assert frame(behind).tile_user[:, 0] == pytest.approx(-echo, rel=0.01)


def test_the_wall_that_the_surface_hangs_on_neither_hides_it_nor_lights_its_back(tmp_path):
    wall = wall_file(tmp_path, [(3, -9, -9), (3, 9, -9), (3, 9, 9), (3, -9, 9)])
    channels = frame(ROOM.changed(scene={"name": wall}))
    assert channels.tile_user[:, 0] == pytest.approx(free_space(CELLS, USER), rel=1e-3)


def test_a_street_agrees_with_tracing_each_cell():
    scenario = STREET.changed(surface={"tile_rows": 6, "tile_columns": 6})
    ends = np.vstack([geometry.antenna_positions(scenario), scenario.users.positions_m])
    *antennas, user = trace_each_cell(loaded("simple_street_canyon"), scenario, ends)
    channels = frame(scenario)
    for ours, theirs in (channels.bs_tile, np.stack(antennas, -1)), (channels.tile_user, user):
        assert correlation(ours, theirs) > 0.999
        assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=0.02)
    sight = frame(scenario.changed(scene={"name": "empty"}))
    assert correlation(sight.bs_tile, channels.bs_tile) < 0.97  # So the echoes matter here.


def test_tracing_a_few_points_at_a_time_changes_nothing(monkeypatch):
    monkeypatch.setattr(tracing, "_MAX_CANDIDATES", 1)
    channels = frame(ROOM.changed(power_dbm=1))
    assert channels.direct[0] == pytest.approx(free_space(ANTENNAS, USER), rel=1e-3)
    assert channels.tile_user[:, 0] == pytest.approx(free_space(CELLS, USER), rel=1e-3)


def test_a_seed_gives_the_same_frames_from_a_named_and_from_a_loaded_scene():
    walking = STREET.changed(users={"radius_m": 2})

    def links(frames):
        return np.array([[*f.direct.flat, *f.tile_user.flat] for f in itertools.islice(frames, 2)])

    first = links(draw_frames(walking, seed=1))
    assert (first == links(trace_frames(loaded("simple_street_canyon"), walking, seed=1))).all()
    assert (first[0] != first[1]).all()
    assert (first != links(draw_frames(walking, seed=2))).all()


def test_a_loaded_scene_stays_as_it_was_and_may_change_between_frames():
    rt, scene = sionna(), loaded("simple_reflector")
    scene.add(rt.Transmitter("source-0", position=[1, 2, 3]))
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=2, pattern="dipole", polarization="VH")
    before = dict(vars(scene)), scene.transmitters, scene.receivers, scene.objects
    frames = trace_frames(scene, ROOM.changed(scene={"name": None}))
    assert next(frames).direct[0] == pytest.approx(free_space(ANTENNAS, USER), rel=1e-3)
    assert all(value is before[0][key] for key, value in vars(scene).items())
    assert (scene.transmitters, scene.receivers, scene.objects) == before[1:]

    [plate] = scene.objects.values()
    plate.position = [1, -0.5, 1.5]  # Half way between the BS and the user.
    assert abs(next(frames).direct).max() < 1e-9


def test_a_loaded_scene_must_be_one_and_have_the_scenarios_frequency():
    with pytest.raises(InputError, match=r"scene is at 3\.5 GHz, the scenario at 5\.53"):
        trace_frames(sionna().load_scene(), ROOM)
    with pytest.raises(InputError, match="but it is a str"):
        trace_frames("munich", ROOM)


def test_a_scene_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "cut.xml").write_text("<scene version=")
    meshless = wall_file(tmp_path, [])
    (tmp_path / "wall.obj").unlink()
    for changes, message in [
        ({"scene": {"name": "berlin"}}, "no scene 'berlin'.*munich"),
        ({"scene": {"name": str(tmp_path / "cut.xml")}}, r"cannot read the scene .*cut\.xml"),
        ({"scene": {"name": meshless}}, r"cannot read the scene .*wall\.obj"),
        ({"frequency_hz": 5e8}, r"cannot be traced at 0\.5 GHz.*ITU material"),
    ]:
        with pytest.raises(InputError, match=message):
            draw_frames(STREET.changed(**changes))


def test_each_of_several_surfaces_is_traced_at_its_own_place_and_heading():
    other = {"position_m": [1, -3, 2], "facing_deg": 80, "tilt_deg": 10}
    traced = ROOM.changed(surface={"tiles": 1}, surfaces=[{}, other])
    links = {name: {"rician_k_db": 200} for name in ("direct", "bs_tile", "tile_user")}
    found, drawn = frame(traced), frame(traced.changed(scene=None, links=links))
    for name in links:
        assert getattr(found, name) == pytest.approx(getattr(drawn, name), rel=0.04)
    away = frame(traced.changed(surfaces=[{}, other | {"facing_deg": 260}]))
    assert away.bs_tile.any(axis=(1, 2)).tolist() == [True, False]


def test_a_user_with_a_speed_is_traced_where_it_has_walked():
    traced = ROOM.changed(users={"radius_m": 0.5, "speed_m_s": 1})
    drawn = traced.changed(scene=None, links={"tile_user": {"rician_k_db": 200}})
    found, expected = (channels_after(frame(one, seed=1), 0.3) for one in (traced, drawn))
    assert correlation(found.tile_user, expected.tile_user) > 0.999
    assert correlation(found.tile_user, frame(traced, seed=1).tile_user) < 0.99
