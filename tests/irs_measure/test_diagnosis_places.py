"""What a diagnosis can tell from where the antennas stand, with paths in closed form."""

import numpy as np
import pytest

import irs_lab as irs
from irs_lab.benchmarks.rooms import InstantBoard


def phases(*degrees):
    return np.exp(1j * np.radians(degrees))


def snake(table):
    table[1::2] = table[1::2, ::-1]
    return table


def in_one_wave(azimuth_deg, truly=np.copy, *, states=(1, -1), taper=1, placed=False):
    """A power meter, and a far transmitter at -30 degrees, so 30 is the specular direction."""
    board = InstantBoard(irs.Layout(8, 8, len(states) // 2, 0.025, 0.025))
    step = 2 * np.pi * 0.025 * 5.5e9 / 3e8 * np.sin(np.radians([-30, azimuth_deg])).sum()
    paths, rng = taper * np.exp(1j * step * np.arange(8)), np.random.default_rng(0)

    def read():
        field = 5 + np.sum(paths * np.take(states, truly(board.table.copy())))
        return 20 * np.log10(abs(field + rng.normal(0, 0.2))) + rng.normal(-90, 0.3)

    places = {"transmitter": irs.Direction(-30), "receivers": [irs.Direction(azimuth_deg)]}
    with irs.Surface.open([board]) as surface:
        return irs.diagnose(surface, read, seed=1, frequency_hz=5.5e9, **(places if placed else {}))


def test_a_fade_whose_sides_are_opposite_is_no_inverted_half():
    floor_echo = 1.4 * np.cos(0.3 * np.arange(8))[:, None]
    assert in_one_wave(10, taper=floor_echo).faults == []


def test_a_snake_is_named_near_the_specular_direction_and_left_open_in_it():
    assert "a snake" in in_one_wave(20, snake).order[0]
    found = in_one_wave(30, snake)
    assert found.ok
    assert any("could not be judged from here" in note for note in found.assumed)


@pytest.mark.parametrize(
    ("true", "words"),
    [
        (phases(0, 90, 270, 180), "states 2 and 3 are swapped. "),
        (phases(0, 270, 90, 180), "states 0 and 1 are swapped. "),
        (phases(0, 270, 180, 90), "run the other way round"),
    ],
)
def test_the_places_tell_a_power_meter_which_way_the_states_run(true, words):
    found = in_one_wave(10, states=true, placed=True)
    assert found.states[0] == pytest.approx(true, abs=0.15)
    assert words in found.faults[0]


@pytest.mark.parametrize(("azimuth_deg", "placed"), [(10, False), (30, True)])
def test_where_they_do_not_it_names_both_ways(azimuth_deg, placed):
    [fault] = in_one_wave(azimuth_deg, states=phases(0, 90, 270, 180), placed=placed).faults
    assert all(words in fault for words in ("2 and 3", "0 and 1", "them or their mirror image"))
