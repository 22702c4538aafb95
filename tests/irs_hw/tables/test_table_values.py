from pathlib import Path

import numpy as np
import pytest

from irs_hw import InputError, Layout, Mount, Plan, load_codebook, load_table

DATA = Path(__file__).parents[2] / "data/tables"
F = [[1, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]]


def plan(rows=4, columns=4, bits=1, states=None):
    return Plan([Mount("native", states=states)], [Layout(rows, columns, bits, 0.01, 0.01)])


def test_plus_and_minus_90_degrees_stay_apart(caplog):
    assert np.array_equal(load_table(DATA / "tie-plus-minus-90.csv", plan(), unit="deg"), [F])
    assert not caplog.text


@pytest.mark.parametrize("bits", range(1, 9))
@pytest.mark.parametrize("form", ["deg", "rad", None])
@pytest.mark.parametrize("precision", ["double", "single", "printed"])
def test_every_midway_phase_goes_to_the_state_ahead(tmp_path, bits, form, precision):
    count = 1 << bits
    below = np.arange(-count, count).reshape(2, -1)
    turns = (below + 0.5) / count
    values = {"deg": 360 * turns, "rad": 2 * np.pi * turns, None: np.exp(2j * np.pi * turns)}[form]
    if precision == "single":
        values = values.astype(np.float32 if form else np.complex64)
    np.save(tmp_path / "t.npy", values.round(4) if precision == "printed" else values)
    tables = load_table(tmp_path / "t.npy", plan(2, count, bits), unit=form)
    assert np.array_equal(tables, [(below + 1) % count])


@pytest.mark.parametrize(
    ("text", "unit", "states"),
    [
        ("89.99,90.01,-89.99,-90.01", "deg", [0, 1, 0, 1]),
        ("1.57,-1.57,1.56,-1.58", "rad", [1, 0, 0, 1]),
    ],
)
def test_only_a_phase_that_rounds_to_midway_is_a_tie(tmp_path, text, unit, states):
    (tmp_path / "t.csv").write_text(text)
    assert np.array_equal(load_table(tmp_path / "t.csv", plan(1, 4), unit=unit), [[states]])


def test_minus_one_is_the_state_at_180_degrees(caplog):
    path = DATA / "unit-plus-minus-one.csv"
    assert np.array_equal(load_table(path, plan()), [F])
    assert "count as 0 and 180 degrees" in caplog.text
    assert np.array_equal(load_table(path, plan(bits=2)), [2 * np.array(F)])
    assert np.array_equal(load_table(path, plan(states=np.array([-1, 1j]))), [1 - np.array(F)])


def test_an_entry_of_ones_among_signs_is_state_0(tmp_path):
    np.save(tmp_path / "t.npy", [np.ones((4, 4)), 1 - 2 * np.array(F)])
    first, second = load_codebook(tmp_path / "t.npy", plan())
    assert np.array_equal([first.tables[0], second.tables[0]], [np.zeros((4, 4)), F])


@pytest.mark.parametrize(
    ("name", "bits", "warning"),
    [
        (
            "unit-plus-minus-one.csv",
            1,
            "2 distinct phases (57.3, 302.7 degrees) merge into 1 state.",
        ),
        ("unit-degrees-given-as-rad.csv", 2, "reach 270 radians. Are they degrees?"),
    ],
)
def test_what_is_unlikely_to_be_radians_is_pointed_out(caplog, name, bits, warning):
    load_table(DATA / name, plan(bits=bits), unit="rad")
    assert warning in caplog.text


def test_equal_or_continuous_phases_merge_without_a_word(tmp_path, caplog):
    for values in np.resize([0, 360, 180, -180], (4, 4)), np.arange(16).reshape(4, 4) * 21.0:
        np.save(tmp_path / "t.npy", values)
        load_table(tmp_path / "t.npy", plan(), unit="deg")
    assert not caplog.text


def test_states_that_count_from_1_are_read_only_when_told():
    path = DATA / "unit-states-from-one.csv"
    with pytest.raises(InputError, match=r"count from 1.*`first_state=1`"):
        load_table(path, plan())
    assert np.array_equal(load_table(path, plan(), first_state=1), [F])
    with pytest.raises(InputError, match=r"line 1, column 4: 0 is not a state .*\(1 to 2\)"):
        load_table(DATA / "table-bit-rows.txt", plan(), first_state=1)


def test_state_256_counted_from_1_does_not_wrap(tmp_path):
    (tmp_path / "t.csv").write_text("1,256")
    assert load_table(tmp_path / "t.csv", plan(1, 2, 8), first_state=1)[0].tolist() == [[0, 255]]


def test_signs_in_text_follow_a_surface_files_measured_states(irs, tmp_path):
    (tmp_path / "states.csv").write_text("state,phase_deg\n0,170\n1,10\n")
    (tmp_path / "s.toml").write_text(
        '[[board]]\nkind = "opensourceris"\nport = "emulated"\nstates = "states.csv"\n'
    )
    np.savetxt(tmp_path / "t.csv", np.tile(1 - 2 * np.array(F), (4, 4)), "%d", ",")
    shown = irs("flash", "t.csv", "--surface=s.toml", "--dry-run").stdout
    assert shown.startswith("0,0,0,1,0,0,0,1,")
