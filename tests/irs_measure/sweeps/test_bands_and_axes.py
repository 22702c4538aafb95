import csv
import json
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import irs_lab as irs
from irs_measure.meters.command import parse_traces
from irs_measure.meters.description import BUILT_IN
from tests.irs_measure.benches import CARRIER_HZ, Rig

BAND = 5.0e9, 6.0e9
QUIET = {"noise_db": 0, "direct_db": -200, "echo_db": -200}
AHEAD = {"receivers": [irs.Direction(0)]}


def pattern(rig, angles=range(-90, 91, 5), aims=(-10, 0, 10, 20, 30), meter=None, **options):
    options.setdefault("movers", {"angle_deg": rig.room.turn})
    book, axes = rig.beams(aims), {"angle_deg": angles}
    return irs.sweep(rig.surface, book, meter or rig.room, axes=axes, **options)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_pattern_that_is_cut_off_anywhere_goes_on_to_the_same_readings(tmp_path):
    settings, log = {"band_hz": BAND, "noise_db": 0, **AHEAD}, tmp_path / "log"
    whole = pattern(Rig(**settings), log=log)
    assert whole.trace_dbm.shape == (37 * 5, 1, 1, 201)
    log.write_bytes(log.read_bytes()[: log.stat().st_size * 6 // 11])
    kept = len(irs.load_record(log))
    rig, visited = Rig(**settings), []
    resumed = pattern(
        rig, log=log, movers={"angle_deg": lambda x: [visited.append(x), rig.room.turn(x)]}
    )
    assert visited == list(range(-90 + 5 * (kept // 5), 91, 5))
    for record in resumed.record, irs.load_record(log):
        assert np.array_equal(record.amplitude, whole.record.amplitude)
        assert record.coords["angle_deg"].tolist() == np.repeat(range(-90, 91, 5), 5).tolist()
        assert record.frequencies_hz == pytest.approx(np.linspace(*BAND, 201))


@pytest.mark.parametrize("fixed", [False, True])
def test_the_pattern_is_the_predicted_one_and_the_far_field_of_turned_antennas(fixed):
    far = {"transmitter": irs.Point(-300, 0, 400), "receivers": [irs.Point(0, 0, 500)]}
    rig = Rig(fixed_transmitter=fixed, **far, **QUIET)
    found = pattern(rig, range(-40, 41, 5), aims=[20], fixed_transmitter=fixed)
    horn_deg = np.degrees(np.arctan2(-300, 400))
    for angle, gain_db in zip(found.coords["angle_deg"], found.predicted_db[:, 0], strict=True):
        ends = {"frequency_hz": CARRIER_HZ, "source": irs.Direction(horn_deg + angle * fixed)}
        field = irs.FarField(found.plan, found.entries[0].tables, **ends)
        expected = 10 ** (field.gain_db(irs.Direction(angle)) / 20)
        assert 10 ** (gain_db / 20) == pytest.approx(expected, abs=1e-3)
    assert np.ptp((found.mean_dbm - found.predicted_db)[found.predicted_db > -50]) < 0.2
    assert fixed or found.coords["angle_deg"][found.mean_dbm.argmax()] == 20


def test_nothing_is_reflected_to_a_receiver_behind_the_boards():
    found = pattern(Rig(**AHEAD, **QUIET), [0, 120, 180], aims=[0])
    assert (found.mean_dbm[1:] < found.mean_dbm[0] - 150).all()
    assert found.predicted_db[1:].tolist() == [[-200], [-200]]


def test_a_beam_squints_as_the_grating_equation_says():
    rig = Rig(shape=(1, 48), band_hz=BAND, points=3, **AHEAD, **QUIET)
    found = pattern(rig, angles := np.arange(0, 25, 0.25), aims=[10])
    sines = np.sin(np.radians([10, -45])).sum() * CARRIER_HZ / found.frequencies_hz + np.sqrt(0.5)
    for levels in found.trace_dbm[:, 0, 0], found.predicted_trace_db[:, 0]:
        assert angles[levels.argmax(axis=0)] == pytest.approx(np.degrees(np.arcsin(sines)), abs=0.5)


def test_the_direct_path_has_its_true_delay():
    ends = {"transmitter": irs.Point(-1, 0, 2), "receivers": [irs.Point(2, 0, 6)]}
    trace = Rig(band_hz=BAND, noise_db=0, stand_in="nothing", **ends).room()
    step_hz = (BAND[1] - BAND[0]) / 200
    assert -np.angle(trace[1:] / trace[:-1]) / (2 * np.pi * step_hz) == pytest.approx(
        5 / 299_792_458
    )


def test_measured_states_keep_their_frequency_axis(tmp_path, caplog):
    lines = [
        f"{f},{state},{state * phase}" for f, phase in [(5e9, 90), (5.8e9, 170)] for state in (0, 1)
    ]
    (path := tmp_path / "states.csv").write_text(
        "\n".join(["frequency_hz,state,phase_deg", *lines])
    )
    states = irs.load_states(path, frequency_hz=CARRIER_HZ)
    far = {"transmitter": irs.Point(0, 0, 900), "receivers": [irs.Point(0, 0, 800)]}
    rig = Rig(states=states, band_hz=BAND, points=6, **far, **QUIET)
    halves = [irs.Entry("halves", [np.tile([0, 1], (4, 8))])]
    found = irs.sweep(rig.surface, halves, rig.room, **far)
    expected = 20 * np.log10(np.cos(np.radians([90, 110, 130, 150, 170, 170]) / 2))
    assert found.predicted_trace_db[0, 0] == pytest.approx(expected, abs=0.01)
    assert np.ptp(found.trace_dbm[0, 0, 0] - expected) < 0.05
    assert "covers 5 to 5.8 GHz" in caplog.text


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_instrument_gives_the_points_of_its_trace_in_the_band(kind):
    rig = Rig(band_hz=BAND, points=11, noise_db=0)
    with (
        rig.room,
        irs.open_meter(rig.room.serve(kind, sweep_s=0).spec, band_hz=(5.15e9, 5.6e9)) as meter,
    ):
        found = irs.sweep(rig.surface, book := rig.beams([0, 20]), meter)
    direct = irs.sweep(rig.surface, book, rig.room)
    assert found.frequencies_hz == pytest.approx([5.2e9, 5.3e9, 5.4e9, 5.5e9, 5.6e9])
    assert found.trace_dbm == pytest.approx(direct.trace_dbm[..., 2:7], abs=1e-3)


def test_a_band_outside_an_instruments_sweep_is_refused():
    with Rig().room as room, pytest.raises(irs.InputError, match="sweeps 51 points from"):
        irs.open_meter(room.serve("pna", sweep_s=0).spec, band_hz=(2.4e9, 2.5e9))


@pytest.mark.parametrize(
    ("line", "traces"),
    [
        ("-40 -41.5\t-42;1j 2 3e-3+1j;", [[-40, -41.5, -42], [1j, 2, 3e-3 + 1j]]),
        ("1.0 - 2.0i   3.0 + 4.0i", [[1 - 2j, 3 + 4j]]),
        ("[-40.0, -41.0]", [[-40, -41]]),
        ("-40,5 -inf", [[-40.5, -np.inf]]),
        ("-40 dBm -41 dBm", [[-40, -41]]),
        ("-40 ok", None),
        ("1_0 2", None),
    ],
)
def test_a_commands_traces_are_read_as_programs_print_them(line, traces):
    found = parse_traces(line)
    assert (found and [one.tolist() for one in found]) == traces


def test_axes_and_points_reach_every_file_in_the_order_of_the_readings(tmp_path):
    rig, at, moves = Rig(), {}, []

    def mover(name):
        return lambda value: [at.update({name: value}), moves.append((name, value))]

    def meter():
        level = at["x_m"] + at["tx_dbm"] - rig.board.table[0, 0] * 20.0
        return [[level, level - 10], [10 ** (level / 20) * 1j, 1]]

    entries = [irs.Entry(str(state), [np.full((4, 16), state)]) for state in (0, 1)]
    axes = {"x_m": [1, 2], "tx_dbm": [-30, -40]}
    movers, log = {name: mover(name) for name in axes}, tmp_path / "log"
    found = irs.sweep(rig.surface, entries, meter, band_hz=BAND, axes=axes, movers=movers, log=log)
    assert moves[:4] == [("x_m", 1), ("tx_dbm", -30), ("tx_dbm", -40), ("x_m", 2)]
    expected = [x + dbm - 20 * state for x in (1, 2) for dbm in (-30, -40) for state in (0, 1)]
    assert found.mean_dbm[:, 0] == pytest.approx(np.add(expected, 10 * np.log10(0.55)))
    assert found.predicted_db is None

    for name in "a.csv", "a.mat", "a.png":
        found.save(tmp_path / name)
    rows = rows_of(tmp_path / "a.csv")
    assert [float(row["power_dbm"]) for row in rows[::4]] == expected
    assert [row["frequency_hz"] for row in rows[:4]] == ["5000000000", "6000000000"] * 2
    assert [(row["x_m"], row["tx_dbm"]) for row in rows[::8]][1:3] == [("1", "-40"), ("2", "-30")]
    for record in map(irs.load_record, (log, tmp_path / "a.mat")):
        assert record.power_dbm[:, :, 0] == pytest.approx(np.transpose([expected, expected]))
        assert np.isnan(record.amplitude[:, 0]).all()
        assert record.amplitude[:, 1, 1].tolist() == [1] * 8
        assert record.coords["tx_dbm"].tolist() == [-30, -30, -40, -40] * 2
        assert record.frequencies_hz.tolist() == list(BAND)


def test_the_picture_has_a_curve_and_a_prediction_for_each_table():
    found = pattern(Rig(**AHEAD), range(-30, 31, 10), aims=[0, 20])
    flat, polar = (found.plot(Figure().add_subplot(projection=one)) for one in (None, "polar"))
    assert flat.lines[2].get_xdata().tolist() == list(range(-30, 31, 10))
    assert flat.lines[2].get_ydata() == pytest.approx(found.mean_dbm[1::2, 0])
    assert [np.argmax(line.get_ydata()) for line in polar.lines] == [3, 3, 5, 5]
    assert polar.lines[0].get_xdata()[0] == pytest.approx(-np.pi / 6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": {"x": [1]}}, "each axis needs one mover"),
        ({"axes": {"=x": [1]}}, "cannot name an axis"),
        ({"axes": {"power_dbm": [1]}}, "such as tx_power_dbm"),
        ({"axes": {"x": []}}, "one or more numbers"),
        ({"axes": {"x": [np.nan]}}, "not finite"),
        ({"axes": {"x": [1, 2]}, "movers": {"x": sys.exit}, "keep_best": True}, "one position"),
        ({"axes": {"x": range(50_001)}, "movers": {"x": sys.exit}}, "over the limit"),
        ({"band_hz": (5.4, 5.6)}, "in Hz"),
    ],
)
def test_wrong_axes_and_bands_are_refused_before_anything_moves(options, words):
    with pytest.raises(irs.InputError, match=words):
        irs.sweep(Rig().surface, 2, sys.exit, **options)


@pytest.mark.parametrize(
    ("traces", "error", "words"),
    [
        ([-40], irs.RunError, "a band needs a row"),
        ([[-40, -41], [-40, -41, -42]], irs.RunError, "3 points, but the earlier"),
        ([[[-40, -41], [-40, -41, -42]]], irs.RunError, "2 and 3 points"),
        ([np.zeros(500_001)], irs.InputError, "over the limit of 4,000,000"),
    ],
)
def test_traces_that_do_not_fit_end_the_run(traces, error, words):
    with pytest.raises(error, match=words):
        irs.sweep(Rig().surface, 8, iter(traces).__next__, band_hz=BAND)


def test_a_failed_mover_ends_the_run_and_only_the_same_run_goes_on(tmp_path):
    rig, log = Rig(band_hz=BAND, points=2), tmp_path / "log"
    with pytest.raises(ZeroDivisionError):
        pattern(rig, [1, 0], aims=[0], movers={"angle_deg": lambda x: 1 / x}, log=log)
    assert not rig.board.table.any()
    with pytest.raises(irs.InputError, match=r"2 values of .angle_deg., 1, 0"):
        pattern(rig, [1, 2], aims=[0], log=log)
    with pytest.raises(irs.InputError, match="the band of 5 to 6 GHz"):
        pattern(Rig(), [1, 0], aims=[0], log=log)
    assert len(pattern(rig, [1, 0], aims=[0], log=log).record) == 2


def test_levels_less_the_background_against_a_plate_are_the_array_factors(tmp_path):
    far = {"transmitter": irs.Point(0, 0, 900), "receivers": [irs.Point(0, 0, 800)]}
    rig = Rig(band_hz=BAND, points=3, noise_db=0, echo_db=-200, direct_db=0, **far)
    moving = {"axes": {"angle_deg": [0, 0.1 + 0.2]}, "movers": {"angle_deg": rig.room.turn}}
    for rig.room.stand_in in "nothing", "plate":
        irs.reference(rig.room, repeats=2, log=tmp_path / rig.room.stand_in, **moving)
    rig.room.stand_in, moving["axes"] = None, {"angle_deg": [0.3, 0]}
    empty, plate = (irs.load_record(tmp_path / name) for name in ("nothing", "plate"))
    quarter = [irs.Entry("quarter", [np.repeat([[1], [0], [0], [0]], 16, axis=1)])]
    found = irs.sweep(rig.surface, quarter, rig.room, background=empty, reference=plate, **moving)
    assert found.relative_db == pytest.approx(np.full((2, 1, 1, 3), 20 * np.log10(0.5)), abs=0.01)
    later = irs.relative_db(irs.subtract(found.record, empty), irs.subtract(plate, empty))
    assert later == pytest.approx(found.relative_db[:, 0])
    found.save(tmp_path / "a.csv")
    first = rows_of(tmp_path / "a.csv")[0]
    assert float(first["raw_dbm"]) == pytest.approx(found.record.power_dbm[0, 0, 0])
    assert float(first["relative_db"]) == pytest.approx(-6.02, abs=0.01)


@pytest.mark.parametrize(
    ("taken", "words"),
    [
        ({"axes": {"x": [1]}}, "no reading at x 2"),
        ({"axes": {"x": [1, 2, 3]}}, "has a reading at x 3"),
        ({"axes": {"y": [1, 2]}}, "has y, but the readings x"),
        ({"band_hz": (5e9, 5.9e9)}, "from 5 to 5.9 GHz, but"),
        ({"meter": lambda: [1j, 1j, 1j]}, "has 3 points"),
        ({"meter": lambda: [[1j, 1j]] * 2}, "has 2 users"),
        ({"meter": lambda: [-40, -40]}, "no phase"),
    ],
)
def test_a_background_that_does_not_match_is_refused_by_the_first_reading(taken, words):
    same = {"band_hz": BAND, "axes": {"x": [1, 2]}}
    options = {"meter": lambda: [1j, 1j]} | same | taken
    background = irs.reference(**options, movers=dict.fromkeys(options["axes"], float))
    once = iter([[1j, 2j]]).__next__
    with pytest.raises(irs.InputError, match=words):
        irs.sweep(Rig().surface, 2, once, background=background, movers={"x": float}, **same)


def test_the_commands_measure_a_pattern_against_a_plate(irs_here, tmp_path):
    both = "--meter emulated --band-hz 5.4e9:5.6e9 --room points=3 --room noise_db=0"
    both += " --axis turn=0:20:40 --mover emulated"
    irs_here(f"reference {both} --in-place-of opensourceris --plate --log plate.jsonl")
    sweep = f"sweep --board opensourceris:emulated {both} --from-az -45 --to-az 0:20:20 --json"
    found = json.loads(irs_here(f"{sweep} --reference plate.jsonl --report p.png --polar").out)
    peaks = [(one["entry"], one["turn"], one["predicted_deg"]) for one in found["peaks"]]
    assert peaks == [("0", 0, 0), ("1", 20, 20)]
    plate_dbm = irs.load_record(tmp_path / "plate.jsonl").mean_dbm[1, 0]
    entry = found["entries"][3]
    assert entry["relative_db"][0] == pytest.approx(entry["power_dbm"][0] - plate_dbm, abs=1)
    assert (tmp_path / "p.png").stat().st_size


def test_the_command_claims_no_best_entry_from_a_meter_that_lags(irs_here, tmp_path):
    sweep = "sweep --board opensourceris:emulated --meter emulated --room lag=1 --keep-best --json"
    sweep += " --frequency-hz 5.5e9 --from-az -45 --to-az 0:10:40 --out a.csv"
    found = json.loads(irs_here(sweep, status=1).out)
    assert (found["best"], found["kept_best"]) == (None, False)
    assert "--discard 1" in found["error"]
    assert not (tmp_path / "a.csv").exists()
    found = json.loads(irs_here(f"{sweep} --discard 1").out)
    assert (found["best"], found["best_confirmed"], found["kept_best"]) == ("2", True, True)
