import numpy as np
import pytest

from irs_hw import Direction, FarField, InputError, Layout, Mount, Plan, Point

BOARD = Plan.offline(["opensourceris"])
STRIPES = np.tile([1, 1, 0, 0], (16, 4))


@pytest.mark.parametrize("az_deg", [20, -20])
def test_stripes_reflect_straight_back_as_measured_in_a_chamber(az_deg):
    field = FarField(BOARD, STRIPES, frequency_hz=5.5e9, source=Direction(az_deg))
    assert field.lobes()[0].az_deg == pytest.approx(az_deg, abs=1.5)


def test_a_uniform_table_is_a_mirror():
    field = FarField(BOARD, 0 * STRIPES, frequency_hz=5.5e9, source=Direction(20.37, -11.13))
    main, side, *_ = field.lobes()
    assert (main.az_deg, main.el_deg, main.gain_db) == pytest.approx((-20.37, 11.13, 0), abs=2e-3)
    assert side.gain_db == pytest.approx(-13.15, abs=0.02)  # The first side lobe of 16 cells.


@pytest.mark.parametrize("az_deg", [0, 9, 21])
def test_no_side_lobe_is_lost_beside_a_narrow_beam(az_deg):
    plan = Plan.offline(["native"])
    field = FarField(plan, np.zeros((20, 80)), frequency_hz=28e9, source=Direction(az_deg))
    sides_db = [lobe.gain_db for lobe in field.lobes(count=5)[1:]]
    assert sides_db == pytest.approx([-13.2] * 4, abs=0.1)


def test_the_gain_is_the_sum_over_the_cells_of_all_boards():
    states = np.array([0.8, 0.5 * np.exp(1.6j)])
    mounts = [Mount("opensourceris", position_m=at, states=states) for at in [(0, 0), (0.5, 0.3)]]
    tables = np.random.default_rng(3).integers(2, size=(2, 16, 16))
    field = FarField(Plan.offline(mounts), tables, frequency_hz=5.5e9, source=Direction(10, 25))

    def by_hand(az_deg, el_deg):
        az, el = np.radians([[10, az_deg], [25, el_deg]])
        u, v = (np.cos(el) * np.sin(az)).sum(), np.sin(el).sum()
        total = 0
        for (board, row, column), state in np.ndenumerate(tables):
            x, y = 0.5 * board + 0.02 * (column - 7.5), 0.3 * board - 0.013 * (row - 7.5)
            total += states[state] * np.exp(2j * np.pi * 5.5e9 / 299792458 * (u * x + v * y))
        return 20 * np.log10(abs(total) / 512)

    assert field.gain_db(Direction(-33, 12)) == pytest.approx(by_hand(-33, 12))
    gains_db = field.gain_map_db(np.arange(-90, 91), np.arange(-90, 91))
    assert gains_db[90 + 12, 90 - 33] == pytest.approx(by_hand(-33, 12))
    lobes = field.lobes()
    assert lobes[0].gain_db >= gains_db.max() - 1e-3
    assert [one.gain_db for one in lobes] == sorted((one.gain_db for one in lobes), reverse=True)
    for lobe in lobes:
        assert lobe.gain_db == pytest.approx(by_hand(lobe.az_deg, lobe.el_deg), abs=0.01)


def test_a_distant_point_is_a_direction():
    table = np.random.default_rng(4).integers(2, size=(16, 16))
    field = FarField(BOARD, table, frequency_hz=5.5e9, source=Direction(10, 5))
    az, el = np.radians([30, -20])
    far = 1e5 * np.array([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)])
    assert field.gain_db(Point(*far)) == pytest.approx(field.gain_db(Direction(30, -20)), abs=0.01)


def test_a_single_row_has_its_lobes_in_the_horizontal_plane():
    plan = Plan([Mount("native")], [Layout(1, 8, 1, 0.02, 0.02)])
    lobes = FarField(plan, np.zeros((1, 8)), frequency_hz=5e9, source=Direction(15)).lobes()
    assert lobes[0].az_deg == pytest.approx(-15, abs=0.01)
    assert {lobe.el_deg for lobe in lobes} == {0}


def test_a_frequency_outside_the_band_is_refused():
    with pytest.raises(InputError, match="outside the band"):
        FarField(BOARD, STRIPES, frequency_hz=5.5, source=Direction(0))


@pytest.mark.parametrize("make", [lambda: Direction(91), lambda: Point(0, 0, -1)])
def test_a_place_behind_the_surface_is_refused(make):
    with pytest.raises(InputError, match="not in front"):
        make()


def test_a_near_point_has_a_spherical_wave():
    # One cell 5 m from a point that is 4 m from the origin, at a wavelength of 4 m.
    path = Point(0, 0, 4).response(np.array([3.0]), np.array([0.0]), 2 * np.pi / 4)
    assert path == pytest.approx(-0.8j)


def random_field(**options):
    plan = Plan.offline(["opensourceris"])
    table = np.random.default_rng(1).integers(2, size=(16, 16))
    return FarField(plan, table, **{"frequency_hz": 5.5e9, "source": Direction(-40, 10)} | options)


@pytest.mark.parametrize("cell_pattern", ["isotropic", "cosine"])
def test_gains_take_arrays_and_lists(cell_pattern):
    field = random_field(cell_pattern=cell_pattern)
    az, el = np.array([-70, 0, 33]), np.array([[-20], [45]])
    one_by_one = [[field.gain_db(Direction(x, y)) for x in az] for y in el[:, 0]]
    assert field.gain_db(Direction(az, el)) == pytest.approx(np.array(one_by_one))
    assert field.gain_map_db(az, el[:, 0]) == pytest.approx(np.array(one_by_one))
    far = Point(0, 1e5 * np.sin(np.pi / 4), 1e5 * np.cos(np.pi / 4))
    listed = field.gain_db([Direction(-70, -20), far])
    assert listed == pytest.approx([one_by_one[0][0], one_by_one[1][1]], abs=0.01)


def test_cosine_cells_lose_the_cosine_of_each_angle_in_power():
    lost_db = random_field(cell_pattern="cosine").gain_db(Direction(60, 30))
    lost_db -= random_field().gain_db(Direction(60, 30))
    assert lost_db == pytest.approx(10 * np.log10(np.cos(np.radians([40, 10, 60, 30])).prod()))


def test_the_strongest_lobe_of_cosine_cells_is_the_highest_gain():
    field, angles = random_field(cell_pattern="cosine"), np.linspace(-90, 90, 721)
    highest_db = field.gain_map_db(angles, angles).max()
    assert field.lobes()[0].gain_db == pytest.approx(highest_db, abs=0.01)


def test_a_far_field_draws_itself():
    from matplotlib.figure import Figure

    field, ax = random_field(), Figure().subplots()
    assert field.plot(ax) is ax
    assert ax.images[0].get_array()[180, 240] == pytest.approx(field.gain_db(Direction(30)))
    assert field._repr_png_().startswith(b"\x89PNG")
