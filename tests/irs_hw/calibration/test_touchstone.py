import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_hw import InputError, load_states
from tests.irs_hw.calibration.reflections import DATA, polar

# A T of these impedances, whose second port ends in its reference.
SERIES_1, SHUNT, SERIES_2 = 20 + 30j, 10 - 80j, 5 + 15j
Z = np.array([[SERIES_1 + SHUNT, SHUNT], [SHUNT, SERIES_2 + SHUNT]])


def reflection_of_the_t(ohms_1, ohms_2):
    seen = SERIES_1 + 1 / (1 / SHUNT + 1 / (SERIES_2 + ohms_2))
    return (seen - ohms_1) / (seen + ohms_1)


def line_of(kind, z):
    h = np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]
    matrix = {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    return "5 " + " ".join(f"{one.real} {one.imag}" for one in matrix.T.flat) + "\n"


def version_2(options, data, more="", ports=2):
    return (
        f"[Version] 2.0\n# {options}\n[Number of Ports] {ports}\n[Two-Port Data Order] 21_12\n"
        f"[Number of Frequencies] 1\n{more}[Network Data]\n{data}[End]\n"
    )


def test_version_1_admittances_are_normalized():
    assert load_states([DATA / "admittance.s1p"] * 2, frequency_hz=5.5e9) == polar([60, 60], 0.5)


@pytest.mark.parametrize("ohms", [50, 377])
@pytest.mark.parametrize("kind", "ZYHG")
def test_each_kind_of_parameter_gives_the_circuits_reflection(load, kind, ohms):
    options = f"GHz {kind} RI R {ohms}"
    old, new = f"# {options}\n{line_of(kind, Z / ohms)}", version_2(options, line_of(kind, Z))
    assert load(old, new, suffix=".s2p") == pytest.approx([reflection_of_the_t(ohms, ohms)] * 2)


@pytest.mark.parametrize("kind", "ZYHG")
def test_each_port_may_have_its_own_reference(load, kind):
    more = "[Reference] 75\n20\n[Begin Information]\nby us\n[End Information]\n"
    text = version_2(f"GHz {kind} RI R 50", line_of(kind, Z), more)
    assert load(text, text, suffix=".ts")[0] == pytest.approx(reflection_of_the_t(75, 20))


@pytest.mark.parametrize("half", ["Upper", "Lower"])
def test_half_a_matrix_is_mirrored(load, half):
    data = "5 " + " ".join(f"{one.real} {one.imag}" for one in Z[np.triu_indices(2)]) + "\n"
    text = version_2("GHz Z RI R 50", data, f"[Matrix Format] {half}\n")
    assert load(text, text, suffix=".ts")[0] == pytest.approx(reflection_of_the_t(50, 50))


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".s1p", "# R 75 DB MHz\n5000 -6.0206 60\n"),
        (".s1p", "# Hz S RI R 50,0\n5000000000 0,25 0,43301\n"),
        (".s1p", "# GHZ S MA\n5 0.5 60\n! Gamma 0 104\n! Port Impedance 376.7 0\n"),
        (".s1p", "# GHz S MA R 0\n5 0.5 60\n"),
        (".z1p", "# GHz Z RI R 75\n5 1 1.1547\n"),
        (".s2p", "# GHz S MA R 50\n5 .5 60 1 0 1 0 1 0\n6 1 0 1 0 1 0 1 0\n4 1 .5 20 .3\n"),
        (".s3p", "# GHz S MA R 50\n5 .5 60 1 0 1 0\n1 0 1 0 1 0\n1 0 1 0 1 0\n"),
        (".ts", version_2("GHz Y RI R 50", "5 0.00857142 -0.00989744\n", ports=1)),
    ],
)
def test_other_ways_of_writing_it_change_nothing(load, suffix, text):
    assert load(text, text, suffix=suffix, frequency_hz=5e9) == polar([60, 60], 0.5)


def test_without_an_option_line_it_says_what_it_assumed(load, caplog):
    assert load("5 0.5 60", "5 0.5 90", suffix=".s1p", frequency_hz=5e9) == polar([60, 90], 0.5)
    assert "taking '# ghz s ma'" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".s2p", "# GHz S MA R 50\n4 1 0\n5 1 0\n6 1 0\n", "not those of 2 port"),
        (".s2p", "# GHz S MA R 50\n6 1 0 1 0 1 0 1 0\n5 1 0 1 0 1 0 1 0\n", "rising"),
        (".s1p", "# GHz S XY R 50\n5 1 0\n", "no option line"),
        (".s1p", "# GHz H RI R 50\n5 1 0\n", "have two ports"),
        (".s1p", "# GHz Z RI R 50\n5 -1 0\n", "no finite reflection"),
        (".s1p", "# GHz S DB R 50\n5 1e9 0\n", "not finite"),
        (".s1p", "# GHz S DB R 50\n", "holds no data"),
        (".s5p", "# GHz S MA R 50\n", "limit of 4 ports"),
        (".ts", version_2("GHz Z RI R 0", "5 1 0\n", ports=1), "above zero"),
        (".ts", version_2("GHz S RI R 50", "5 1 0\n6 1 0\n", ports=1), "2 frequencies, not 1"),
        (".ts", version_2("GHz S RI", line_of("Z", Z), "[Mixed-Mode Order] D1,2 C1,2\n"), "mixed"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(load, suffix, text, message):
    with pytest.raises(InputError, match=message):
        load(text, text, suffix=suffix, frequency_hz=5e9)


def test_states_must_share_their_reference(load):
    with pytest.raises(InputError, match="different impedances, 50 and 377"):
        load("# GHz S MA R 50\n5 1 0\n", "# GHz S MA R 377\n5 1 90\n", suffix=".s1p")


def test_touchstone_files_give_a_state_each(load):
    first = "! at 20 °C\n# GHz S MA R 50\n5 0.9 170\n6 0.7 -150\n".encode("cp1252")
    second = "# MHz S RI R 50\r\n5000 0 0.5\r\n6000 0 0.5\r\n".encode("utf-16")
    assert load(first, second, frequency_hz=5.5e9, suffix=".S1P") == polar([190, 90], [0.8, 0.5])


def test_one_touchstone_file_is_not_enough(load):
    with pytest.raises(InputError, match="name each of them"):
        load("# GHz S MA R 50\n5 0.9 170\n", suffix=".s1p")


def test_a_touchstone_file_is_never_unpickled(load, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    with pytest.raises(InputError, match="not a Touchstone file"):
        load(pickle.dumps(Marker(), protocol=0), suffix=".s1p")
    assert not (tmp_path / "unpickled").exists()


def test_without_scikit_rf_the_message_says_what_to_install(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match=r"needs scikit-rf.*touchstone"):
        load("5 1 0", "5 1 180", suffix=".s1p")
