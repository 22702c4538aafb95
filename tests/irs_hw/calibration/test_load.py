from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_hw import InputError, ideal_states, load_states
from tests.irs_hw.calibration.reflections import polar


def test_ideal_states_turn_anticlockwise():
    assert ideal_states(2) == pytest.approx([1, 1j, -1, -1j])


def test_a_row_per_state():
    path = Path(__file__).parents[2] / "data/tables/states-uneven.csv"
    assert load_states(path) == polar([0, 92], [0.841, 0.562])


@pytest.mark.parametrize(
    "text",
    [
        "Phase of the cell\n\nMagnitude (dB);Phase (Grad)\r\n-1,5;0\r\n\N{MINUS SIGN}5;92,0\r\n",
        "state,phase,magnitude\n,deg,dB\n1,92,-5\n0,0,-1.5\n",
        "# phase_rad magnitude_linear\n0 0.8414\n1.6057 0.5623\n",
        "phase_deg,magnitude_db,bias\n0,-1.5,off\n92,-5,on\n".encode("utf-16"),
        "Phase (deg)   Magnitude (dB)\n0   -1.5\n92   -5\n",
        "frequency_ghz,phase_deg,magnitude_db\n5.5,0,-1.5\n5.5,92,-5\n",
    ],
)
def test_other_ways_of_saving_it_change_nothing(load, text):
    assert load(text) == polar([0, 92], [0.841, 0.562])


@pytest.mark.parametrize(
    "texts",
    [
        ["Frequency (GHz)\tAng(S(1,1)) (Deg) : on = 0\tAng(S(1,1)) (Deg) : on = 1\n"
         "5\t170\t10\n6\t-150\t50\n"],
        ["f_MHz,phase_1_deg,phase_0_deg\n6000,50,-150\n5000,10,170\n"],
        ["freq_hz,state,phase_deg\n5e9,0,170\n5e9,1,10\n6e9,0,-150\n6e9,1,50\n"],
        ["Freq [GHz],phase_deg\n5,170\n6,-150\n", "Freq [GHz],phase_deg\n4,-30\n6,50\n"],
    ],
)  # fmt: skip
def test_a_sweep_is_interpolated_across_a_phase_wrap(load, texts):
    assert load(*texts, frequency_hz=5.5e9) == polar([190, 30])


@pytest.mark.parametrize(
    ("frequency_hz", "message"),
    [(None, "`frequency_hz=`"), (5.14e9, "outside the data"), (5.88e9, "covers 5.15 to 5.875 GHz")],
)
def test_a_sweep_needs_a_frequency_that_it_covers(load, frequency_hz, message):
    text = "f_ghz,phase_0_deg,phase_1_deg\n5.15,0,180\n5.875,10,102\n"
    assert load(text, frequency_hz=5.875e9) == polar([10, 102])
    with pytest.raises(InputError, match=message):
        load(text, frequency_hz=frequency_hz)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,-1.5\n92,-5\n", "no column phase_deg"),
        ("phase\n0\n92\n", "line 1, column 1: 'phase' states no unit"),
        ("phase_deg,magnitude\n0,1\n92,1\n", "'magnitude' states no unit"),
        ("phase_deg,loss_db\n0,1\n92,1\n", "as magnitude_db"),
        ("phase_deg,magnitude_db\n0,-1\n92,\n", "line 3, column 2: the cell is empty"),
        ("phase_deg,magnitude_db\n0,\n92,\n", "line 2, column 2: the cell is empty"),
        ("phase_deg,magnitude_db\n0\n92\n", "line 2, column 2: the cell is empty"),
        ("phase_deg\nn/a\n90\n180\n", "line 2, column 1: 'n/a'"),
        ("phase_deg\n0,5\n92,5\n", "decimal commas"),
        ("phase_deg\n0\n", "1 state"),
        ("state,phase_deg\n0,0\n2,92\n", "without a gap"),
        ("state,phase_deg\n0,0\n1,92\n1,93\n", "a state twice"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@given(st.lists(st.sampled_from([*"019,,;\t \n\n-#", "phase_deg", "mag_db", "f_hz", "state"])))
def test_any_table_gives_finite_states_or_an_input_error(load, pieces):
    try:
        states = load("phase_deg" + "".join(pieces), frequency_hz=1)
    except InputError:
        return
    assert np.isfinite(states).all()
