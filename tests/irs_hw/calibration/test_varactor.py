from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from irs_hw import InputError, load_states
from irs_hw.calibration import polygon
from irs_hw.calibration.varactor import VoltageCurve, choose_volts, load_voltage_curve

VOLTS, PHASES_DEG = [0, 2.5, 5], [100, 170, 250]


def polar(phases_deg, magnitudes=1):
    return np.multiply(magnitudes, np.exp(1j * np.radians(phases_deg)))


def perimeter(points):
    if len(points) == 2:
        return 2 * abs(points[0] - points[1])
    return ConvexHull(np.column_stack([points.real, points.imag]), qhull_options="QJ").area


def resonator(loss=0.3):
    volts = np.linspace(0, 20, 21)
    detuning = (volts - 7) / 2
    return VoltageCurve(volts, (1 - loss - 1j * detuning) / (1 + loss + 1j * detuning))


def cst_run(volts, phase_deg, more=""):
    return (
        f'#Parameters = {{gap=1; Vb={volts}{more}}}\n#"Frequency / GHz"\t"S1,1 [Phase / deg]"\n'
        f"#-----\n5\t{phase_deg - 5}\n6\t{phase_deg + 5}\n"
    )


@pytest.fixture
def load(tmp_path):
    def run(text):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        return load_voltage_curve(tmp_path / "curve.csv", frequency_hz=5.5e9)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "voltage_v,phase_deg\n0,100\n2.5,170\n5,250\n",
        "Bias (mV);Phase (°)\n5000;-110\n0;100\n2500;170,0\n",
        "V,phase_deg\n0,100\n2.5,170\n5,-110\n",
        "bias,phase\nV,deg\n0,100\n2.5,170\n5,-110\n",
        "bias,phase_deg\n0 V,100\n2500mV,170\n5V,-110\n",
        "code,supply_v,bias_v,bias_current_ma,phase_deg\n"
        "0,12,0,0,100\n2048,12,2.5,1,170\n4095,12,5,2,250\n",
        "volts,real,imag\n0,-0.17365,0.98481\n2.5,-0.98481,0.17365\n5,-0.34202,-0.93969\n",
        "f_ghz,voltage_v,phase_deg\n5,0,95\n5,2.5,165\n5,5,245\n6,0,105\n6,2.5,175\n6,5,255\n",
        "f_ghz,phase_0V_deg,phase_5V_deg,phase_2.5V_deg\n5,95,245,165\n6,105,255,175\n",
        "voltage_v,phase_5GHz_deg,phase_6GHz_deg\n0,95,105\n2.5,165,175\n5,245,255\n",
        '"$ctl [V]","Freq [GHz]","ang_deg(S(1,1)) [deg]"\n0,5.5,100\n2.5,5.5,170\n5,5.5,-110\n',
        '"Freq [GHz]",'
        + ",".join(f"\"ang_deg(S(1,1)) [deg] - u='{volts}V' w='3mm'\"" for volts in VOLTS)
        + "\n5,95,165,245\n6,105,175,255\n",
        "".join(map(cst_run, VOLTS, PHASES_DEG)),
    ],
)
def test_each_form_gives_the_same_curve(load, text):
    curve = load(text)
    assert curve.volts.tolist() == VOLTS
    assert curve.reflection == pytest.approx(polar(PHASES_DEG), abs=1e-4)


def test_a_reverse_bias_may_be_negative(load):
    curve = load("f_ghz,Phase -1V (deg),Phase -10V (deg)\n5.5,20,90\n")
    assert curve.volts.tolist() == [-10, -1]
    assert curve.reflection == pytest.approx(polar([90, 20]))


def test_it_interpolates_across_a_wrap_and_never_extrapolates(load):
    curve = load("voltage_v,phase_deg,magnitude_linear\n1,170,0.9\n3,-150,0.5\n")
    assert curve.at([1, 2, 3]) == pytest.approx(polar([170, 190, 210], [0.9, 0.7, 0.5]))
    for volts in 0.999, 3.001, np.nan:
        with pytest.raises(InputError, match=r"covers 1 to 3 V; .* is outside the data"):
            curve.at([2, volts])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phase_deg\n0\n90\n", "no column voltage_v"),
        ("voltage,phase_deg\n0,0\n1,90\n", "'voltage' states no unit"),
        ("voltage_v,phase_deg\n1,0\n", "only one voltage"),
        ("voltage_v,phase_deg\n0,0\n1,90\n0,3\n", "line 4, column 1: .* a voltage twice"),
        ("voltage_v,phase_deg\n0,0\n,90\n", "line 3, column 1: the cell is empty"),
        ("voltage_v,phase_deg\n0,0\nhigh,90\n", "'high' in 'voltage_v' is not a number"),
        ("dac_v,bias_v,phase_deg\n0,0,0\n1,4,90\n", "may be the bias"),
        (cst_run(0, 0, "; w=1") + cst_run(1, 9, "; w=1") + cst_run(0, 5, "; w=2"), "value of w"),
    ],
)
def test_an_unclear_curve_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_it_says_what_it_assumed(load, caplog):
    load(cst_run(0, 0) + cst_run(1, 200))
    assert "'Vb' to be in volts" in caplog.text
    assert "by -160 degrees, from 0 to 1 V" in caplog.text


def test_as_states_a_row_per_voltage_stays_in_its_order(tmp_path):
    (tmp_path / "a.csv").write_text("voltage_v,phase_deg\n2,10\n0,20\n1,30\n")
    assert load_states(tmp_path / "a.csv") == pytest.approx(polar([10, 20, 30]))


@pytest.mark.parametrize("count", [2, 3, 4, 5, 8])
@pytest.mark.parametrize("seed", range(6))
def test_the_choice_is_as_good_as_brute_force(seed, count):
    rng = np.random.default_rng(seed)
    volts = np.arange(10.0)
    curve = VoltageCurve(volts, polar(rng.uniform(0, 360, 10), rng.uniform(seed / 6, 1, 10)))
    chosen = choose_volts(curve, volts, count)
    best = max(perimeter(curve.reflection[list(one)]) for one in combinations(range(10), count))
    assert chosen.size == count
    assert (np.diff(chosen) > 0).all()
    assert perimeter(curve.reflection[chosen]) == pytest.approx(best)


@pytest.mark.parametrize("count", [2, 3, 16, 200, 256])
def test_a_lossless_full_turn_gives_a_regular_polygon(count):
    volts = np.linspace(0, 1, 21)
    curve, candidates = VoltageCurve(volts, polar(360 * volts**2)), np.linspace(0, 1, 65536)
    points = curve.at(candidates[choose_volts(curve, candidates, count)])
    assert perimeter(points) == pytest.approx(2 * count * np.sin(np.pi / count), rel=1e-6)


@pytest.mark.parametrize("count", [2, 4, 8, 32])
def test_a_fine_dac_loses_nothing_to_the_shortened_search(monkeypatch, count):
    curve, candidates = resonator(), np.linspace(0, 20, 1024)
    points = curve.at(candidates)
    monkeypatch.setattr(polygon, "_EXACT_CORNERS", 1024)
    exact = perimeter(points[choose_volts(curve, candidates, count)])
    monkeypatch.setattr(polygon, "_EXACT_CORNERS", 128)
    assert perimeter(points[choose_volts(curve, candidates, count)]) == pytest.approx(exact, 1e-4)


@pytest.mark.parametrize("count", [2, 4, 8])
def test_it_beats_evenly_spaced_phases_on_a_lossy_cell(count):
    curve, candidates = resonator(), np.linspace(0, 20, 4096)
    points = curve.at(candidates)
    ours = perimeter(points[choose_volts(curve, candidates, count)])
    for offset in range(0, 360 // count, 5):
        wanted = polar(offset + np.arange(count) * 360 / count)
        nearest = np.abs(np.angle(points[:, None] / wanted)).argmin(axis=0)
        assert perimeter(points[nearest]) < ours + 1e-9


@pytest.mark.parametrize("reflection", [[1, 1], [0.2, 1], [0, 0], [1, 1j]])
@pytest.mark.parametrize("count", [2, 5, 11])
def test_the_choice_is_distinct_and_on_the_curve_even_if_that_is_flat(reflection, count):
    curve = VoltageCurve(np.array([5.0, 15]), np.array(reflection, dtype=complex))
    chosen = choose_volts(curve, np.arange(20.0), count).tolist()
    assert len(set(chosen) & set(range(5, 16))) == len(chosen) == count


@pytest.mark.parametrize(
    ("candidates", "count", "message"),
    [
        ([-1, 0, 20, 21], 3, "covers 0 to 20 V, and only 2 of"),
        ([0, 1, 2], 1, "2 to 256 states"),
        (range(300), 257, "2 to 256 states"),
        ([2, 1, 0], 2, "rising"),
        (range(65537), 2, "over the limit"),
    ],
)
def test_an_impossible_choice_is_refused(candidates, count, message):
    with pytest.raises(InputError, match=message):
        choose_volts(resonator(), np.array(candidates), count)


def test_voltages_as_names_spell_them(load):
    curve = load("phase_m5V_deg,phase_2p5V_deg,phase_3V3_deg\n1,2,3\n")
    assert curve.volts == pytest.approx([-5, 2.5, 3.3])
    assert load("Bias (M V),phase_deg\n0,1\n1500,2\n").volts == pytest.approx([0, 1.5])
    with pytest.raises(InputError, match="cannot tell the voltage in 'phase_2_5V_deg'"):
        load("phase_0V_deg,phase_2_5V_deg\n1,2\n")
