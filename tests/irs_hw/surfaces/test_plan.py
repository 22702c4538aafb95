from pathlib import Path

import numpy as np
import pytest

from irs_hw import InputError, Layout, Mount, Plan, ideal_states, load_surface

LAYOUT = Layout(2, 3, 3, 0.02, 0.01)
OWN = [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("rotation_deg", "seen"),
    [
        (0, OWN),
        (90, [[3, 0], [4, 1], [5, 2]]),
        (180, [[5, 4, 3], [2, 1, 0]]),
        (270, [[2, 5], [1, 4], [0, 3]]),
    ],
)
def test_a_board_is_turned_clockwise(rotation_deg, seen):
    plan = Plan([Mount("native", rotation_deg=rotation_deg)], [LAYOUT])
    assert plan.mounted(0, np.array(OWN)).tolist() == seen
    assert plan.to_boards([np.ravel(seen)])[0].tolist() == OWN
    assert plan.tiles[0].pitch_x_m == (0.01 if rotation_deg % 180 else 0.02)


def test_tiles_run_board_by_board_then_row_by_row_around_the_middle():
    plan = Plan.offline([Mount("opensourceris", split=(2, 2)), Mount("opensourceris")])
    centers = [(-0.24, 0.052), (-0.08, 0.052), (-0.24, -0.052), (-0.08, -0.052), (0.16, 0)]
    assert np.allclose([tile.center_m for tile in plan.tiles], centers)
    grid = np.arange(256).reshape(16, 16)
    assert plan.split([grid, grid])[1][:9].tolist() == [8, 9, 10, 11, 12, 13, 14, 15, 24]


@pytest.mark.parametrize(
    ("mounts", "message"),
    [
        ([Mount("opensourceris", split=(1, 3))], "equal tiles"),
        ([Mount("native", split=(2, 2))], "4 tiles of its own"),
        ([Mount("opensourceris", states=ideal_states(2))], "2 states, but 4"),
        ([Mount("native", position_m=(0, 0)), Mount("native")], "every board"),
        ([Mount("opensourceris", position_m=(x, 0)) for x in (0, 0.2)], "overlap"),
    ],
)
def test_an_impossible_surface_is_refused(mounts, message):
    with pytest.raises(InputError, match=message):
        Plan.offline(mounts)


def test_a_board_must_be_as_stated():
    with pytest.raises(InputError, match="unlike the layout stated"):
        Plan([Mount("native", layout=Layout(2, 3, 1, 0.02, 0.01))], [LAYOUT])


def test_a_surface_file_of_version_1_opens_from_any_folder():
    first, second = mounts = load_surface(Path(__file__).parents[2] / "data/formats/surface.toml")
    assert (first.serial_number, first.port, first.rotation_deg) == ("12", None, 180)
    assert np.angle(first.states, deg=True) == pytest.approx([0, 92])
    assert (second.name, second.position_m) == ("native:/dev/ttyACM0", (0.4, 0.1))
    tiles = Plan.offline(mounts).tiles
    assert [(one.rows, one.columns, one.measured) for one in tiles] == [
        *[(16, 8, True)] * 2,
        *[(4, 12, False)] * 2,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2\nnew_key = 1", "version 2.*Upgrade"),
        ('[[board]]\nkind = "native"\nrotation = 90', "unknown field `rotation`"),
        ('[[board]]\nkind = "native"\nrotation_deg = 45', "rotation_deg"),
        ('[[board]]\nkind = "native"\nposition_m = [nan, 0]', "position_m"),
        ('[[board]]\nkind = "native"\nsplit = "2"', "board 0: .*ROWSxCOLUMNS"),
        ('[[board]]\nkind = "native"\nstates = "gone.csv"', "board 0: cannot read .*gone.csv"),
        ('[[board]]\nkind = "other"', "not a kind"),
        ('[[board]]\nkind = "native"\nport = "COM3"\n' * 2, "named twice"),
        ("[[board]]\nkind = native", "line 2"),
    ],
)
def test_a_wrong_surface_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_surface(tmp_path / "s.toml")
