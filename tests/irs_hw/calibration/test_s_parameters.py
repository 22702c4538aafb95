"""Between two horns the states are in S21, while S11 is the first horn's own match."""

import json

import pytest

from irs_hw import InputError, load_states, load_surface
from irs_lab import load_voltage_curve
from tests.irs_hw.calibration.reflections import polar

S21 = polar([10, 170], 0.5)


def version_1(s11_deg, s21_deg):
    return f"# GHz S MA R 50\n5.5 .2 {s11_deg} .5 {s21_deg} .4 0 .3 0\n"


def version_2(order):
    def text(s11_deg, s21_deg):
        pairs = {"21": f".5 {s21_deg}", "12": ".4 0"}
        return (
            f"[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
            "[Number of Frequencies] 1\n[Network Data]\n"
            f"5.5 .2 {s11_deg} {pairs[order[:2]]} {pairs[order[3:]]} .3 0\n[End]\n"
        )

    return text


def export(s11_deg, s21_deg):
    names = "Freq (GHz),S11 Lin Mag,S11 Phase (deg),S21 Lin Mag,S21 Phase (deg)"
    return f"{names}\n5.5,.2,{s11_deg},.5,{s21_deg}\n"


def two_horns(folder, form=version_1, suffix=".s2p"):
    paths = [folder / f"{name}{suffix}" for name in ("off", "on")]
    paths[0].write_text(form(40, 10))
    paths[1].write_text(form(40.3, 170))
    return paths


@pytest.mark.parametrize(
    ("form", "suffix"),
    [
        (version_1, ".s2p"),
        (version_2("21_12"), ".ts"),
        (version_2("12_21"), ".ts"),
        (export, ".csv"),
    ],
)
def test_the_user_chooses_if_the_states_are_not_in_s11(tmp_path, caplog, form, suffix):
    paths = two_horns(tmp_path, form, suffix)
    with pytest.raises(InputError, match=r"0\.3 degrees apart, but in S21 .* 160.*='S21'"):
        load_states(paths)
    assert load_states(paths, s_parameter="S21") == S21
    assert load_states(paths, s_parameter="s(2,1)") == S21
    assert "hardly steer" not in caplog.text
    assert load_states(paths, s_parameter="S11") == polar([40, 40.3], 0.2)
    assert "0.3 degrees apart, so they hardly steer" in caplog.text
    with pytest.raises(InputError, match=r"no S-parameter 'S31'. It holds S11, .*S21"):
        load_states(paths, s_parameter="S31")


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("0,0\n5,0", "5.0 degrees apart, so they hardly steer"),
        ("0,0\n0,-20", ""),
        ("0,-41\n180,-42", "-41.0 dB. If that includes the path between two horns"),
    ],
)
def test_states_that_are_alike_or_faint_get_a_note(load, caplog, rows, note):
    load(f"phase_deg,magnitude_db\n{rows}")
    assert note in caplog.text
    assert bool(caplog.text) == bool(note)


def test_a_curve_against_voltage_has_the_same_choice(tmp_path):
    path = tmp_path / "curve.csv"
    path.write_text("voltage_v,S11 phase (deg),S21 phase (deg)\n0,40,0\n5,41,100\n")
    with pytest.raises(InputError, match="but in S21"):
        load_voltage_curve(path)
    assert load_voltage_curve(path, s_parameter="S21").reflection == polar([0, 100])


def test_the_commands_and_surface_files_take_the_choice(irs_here, tmp_path):
    two_horns(tmp_path)
    (tmp_path / "t.csv").write_text(("160," + "20," * 15 + "\n") * 16)
    flash = "flash t.csv --board opensourceris --unit deg --dry-run --json"
    states = "--states off.s2p --states on.s2p"
    assert "--s-parameter S21" in irs_here(f"{flash} {states}", status=2).err
    shown = json.loads(irs_here(f"{flash} {states} --s-parameter S21").out)
    assert shown["tables"] == [[[1] + [0] * 15] * 16]
    assert "how to read --states" in irs_here(f"{flash} --s-parameter S21", status=2).err

    keys = 'kind = "opensourceris"\nstates = ["off.s2p", "on.s2p"]\ns_parameter = "S21"'
    (tmp_path / "s.toml").write_text(f"[[board]]\n{keys}")
    assert load_surface(tmp_path / "s.toml")[0].states == S21
