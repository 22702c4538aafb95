import csv
import json
import re
from itertools import count

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

from irs_core.errors import OutOfStepError, RunError
from irs_hw import (
    BoardError,
    Direction,
    Entry,
    FarField,
    InputError,
    Layout,
    Mount,
    Point,
    Surface,
    load_codebook,
    steer,
)
from irs_measure import Meters, Room, open_meter, sweep
from irs_measure.meters.description import BUILT_IN
from irs_measure.meters.opening import METER_KINDS
from tests.irs_measure.benches import ANGLES_DEG, CARRIER_HZ, Doubtful, changed

FIRST = np.eye(4, 16, dtype=np.uint8)
ENDS = {"frequency_hz": CARRIER_HZ, "source": Direction(-45)}


class Mute:
    """A board that takes no time, says yes, and cannot be read."""

    kind, layout = "native", Layout(4, 16, 1, 0.02, 0.017)

    def __init__(self):
        self.table = FIRST

    def write(self, table):
        self.table = table
        return True


class Board(Mute):
    def read(self):
        return self.table


@pytest.fixture
def board():
    return Board()


@pytest.fixture
def surface(board):
    with Surface.open([board]) as opened:
        yield opened


def beams(surface, az=ANGLES_DEG, el=0):
    return steer(surface.plan, target=Direction(az, el), **ENDS)


def ones_of(board, fails_at=None, error=RunError):
    """A meter that shows which table it saw."""
    calls = count()

    def meter():
        if next(calls) == fails_at:
            raise error("it broke")
        return -float(board.table.sum())

    return meter


@pytest.mark.parametrize("kind", METER_KINDS)
def test_through_each_meter_the_peak_is_at_the_receiver(board, surface, kind):
    with Room([board], frequency_hz=CARRIER_HZ, receivers=[Direction(-10)]) as room:
        spec = room.serve(kind, sweep_s=0.002).spec
        with open_meter(spec, frequency_hz=CARRIER_HZ, timeout_s=60) as meter:
            assert sweep(surface, beams(surface), meter).best.target == Direction(-10)
    assert (board.table == FIRST).all()


@pytest.mark.parametrize("kind", BUILT_IN)
def test_without_its_trigger_a_meter_misses_it(board, surface, kind, tmp_path):
    trigger = re.search(r"(?m)^trigger = .*", BUILT_IN[kind].read_text())[0]
    lazy = changed(kind, tmp_path, trigger, "trigger = []")
    with Room([board], frequency_hz=CARRIER_HZ, receivers=[Direction(-10)]) as room:
        spec = f"{lazy}:tcp://127.0.0.1:{room.serve(kind, sweep_s=0.002).port}"
        with open_meter(spec, frequency_hz=CARRIER_HZ, timeout_s=60) as meter:
            assert sweep(surface, beams(surface), meter).best.target != Direction(-10)


def test_a_meter_that_never_changes_is_doubted(surface, caplog):
    sweep(surface, 3, lambda: 1e-6)
    assert "the readings do not vary" in caplog.text


def test_powers_amplitudes_and_nulls_of_several_users(surface):
    values = iter([[-10, 0.1j], [-20, 0.1], [-np.inf, 1j], [-np.inf, -1 + 0j]])
    found = sweep(surface, 2, lambda: next(values), repeats=2)
    assert found.power_dbm.tolist() == [[[-10, -20], [-20, 0.1]], [[-300, 0], [-300, 0]]]
    assert found.mean_dbm[:, 0] == pytest.approx([10 * np.log10(0.055), -300])
    np.testing.assert_array_equal(found.amplitude[..., 1], [[0.1j, np.nan + 1j * np.nan], [1j, -1]])
    assert found.best.id == "0"


def test_random_tables_follow_their_seed_and_the_groups(board):
    with Surface.open([Mount.of(board, group=(4, 2))]) as surface:
        a, b, c = (sweep(surface, 20, ones_of(board), seed=seed) for seed in (1, 1, 2))
    assert a.power_dbm.tolist() == b.power_dbm.tolist() != c.power_dbm.tolist()
    blocks = np.array([entry.tables for entry in a.entries]).reshape(20, 4, 8, 2)
    assert (blocks == blocks[:, :1, :, :1]).all()
    assert 0.35 < blocks.mean() < 0.65
    assert (board.table == FIRST).all()  # Though it breaks the groups.


def test_the_best_may_stay(board, surface):
    found = sweep(surface, 9, ones_of(board), keep_best=True, seed=0)
    assert board.table.sum() == min(entry.tables[0].sum() for entry in found.entries)


@pytest.mark.parametrize("error", [RunError, KeyboardInterrupt])
def test_a_resumed_sweep_is_whole_and_puts_the_very_first_table_back(
    board, surface, tmp_path, error
):
    options = {"repeats": 2, "log": (log := tmp_path / "run.jsonl")}
    with pytest.raises(error):
        sweep(surface, 5, ones_of(board, 6, error), keep_best=True, **options)
    assert (board.table == FIRST).all()
    board.table = 1 - FIRST  # As after a kill, which also tears the last line.
    log.write_bytes(log.read_bytes()[:-30])
    found = sweep(surface, 5, ones_of(board, fails_at=5), **options)
    assert (board.table == FIRST).all()
    assert found.power_dbm[..., 0].tolist() == [
        [-int(x.tables[0].sum())] * 2 for x in found.entries
    ]
    _, *readings, last = map(json.loads, log.read_text().splitlines())
    assert [[-sum(bytes.fromhex(one["table"]))] for one in readings] == [
        one["power_dbm"] for one in readings
    ]
    assert (len(readings), last["finished"]) == (10, True)
    with pytest.raises(InputError, match="is finished"):
        sweep(surface, 5, ones_of(board), **options)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"entries": 4}, "with 5 entries"),
        ({"repeats": 2}, "repeats=1"),
        ({"seed": 8}, "seed=7"),
        ({"frequency_hz": 6e9}, "no carrier"),
        ({"entries": [Entry("a", [FIRST])] * 5}, "random tables"),
        ({"meter": lambda: [1, 2]}, "gave 2 users, but the earlier readings have 1"),
    ],
)
def test_only_the_same_sweep_goes_on(board, surface, tmp_path, other, message):
    same = {"entries": 5, "meter": ones_of(board, 3), "seed": 7, "log": tmp_path / "run.jsonl"}
    with pytest.raises(RunError):
        sweep(surface, **same)
    before = same["log"].read_bytes()
    with pytest.raises((InputError, RunError), match=message):
        sweep(surface, **same | other)
    assert same["log"].read_bytes() == before


def test_other_tables_boards_and_edited_logs_are_refused(board, surface, tmp_path):
    book, log = beams(surface, [0, 10, 20]), tmp_path / "run.jsonl"
    with pytest.raises(RunError):
        sweep(surface, book, ones_of(board, 2), log=log)
    with pytest.raises(InputError, match="other tables"):
        sweep(surface, beams(surface, [0, 10, 30]), ones_of(board), log=log)
    with Surface.open([Mute()]) as other, pytest.raises(InputError, match="the boards Board"):
        sweep(other, book, ones_of(board), log=log)
    header, _, second = log.read_text().splitlines(keepends=True)
    log.write_text(header + second)
    with pytest.raises(InputError, match="line 2 is damaged"):
        sweep(surface, book, ones_of(board), log=log)


def test_readings_that_may_be_out_of_step_are_never_resumed(board, surface, tmp_path):
    with pytest.raises(OutOfStepError):
        sweep(surface, 3, ones_of(board, 2, OutOfStepError), log=tmp_path / "run.jsonl")
    with pytest.raises(InputError, match="out of step"):
        sweep(surface, 3, ones_of(board), log=tmp_path / "run.jsonl")


def test_a_table_that_did_not_arrive_is_not_measured(board, surface):
    board.write = lambda table: None
    with pytest.raises(BoardError, match="stopped at entry '0'"):
        sweep(surface, 3, pytest.fail)


def test_a_board_that_cannot_be_read_is_said_to_be_assumed(tmp_path, caplog):
    with Surface.open([board := Mute()]) as surface:
        found = sweep(surface, 2, ones_of(board), log=tmp_path / "run.jsonl")
    assert "its old table counts as state 0 in every cell" in caplog.text
    assert (found.start_from, board.table.any()) == (["zeros"], False)
    assert {*found.status.flat, *found.tiles} == {"acknowledged"}
    assert "confirmed" not in (tmp_path / "run.jsonl").read_text()


@pytest.mark.parametrize(
    ("entries", "options", "message"),
    [
        ([], {}, "at least one entry"),
        (10**9, {}, "over the limit of 100,000"),
        (2, {"repeats": 0}, "from 1"),
        ([FIRST], {}, "not bare tables"),
        ([Entry("a", [FIRST]), Entry("b", [FIRST + 1])], {}, "entry 'b'"),
    ],
)
def test_wrong_input_touches_nothing(board, surface, entries, options, message):
    board.write = pytest.fail
    with pytest.raises(InputError, match=message):
        sweep(surface, entries, pytest.fail, **options)


def test_in_a_room_without_echoes_the_drawn_prediction_meets_the_readings(board, surface):
    ends = {"transmitter": Point(-2, 0, 2), "receivers": [Point(0.5, 0, 1.5)]}
    room = Room([board], frequency_hz=CARRIER_HZ, direct_db=-200, echo_db=-200, noise_db=0, **ends)
    ax = sweep(surface, beams(surface), room, **ends).plot(Figure().subplots())
    measured, predicted = ax.lines
    assert measured.get_xdata().tolist() == list(ANGLES_DEG)
    assert predicted.get_ydata() == pytest.approx(measured.get_ydata(), abs=0.05)
    assert "peak" not in ax.get_legend().texts[1].get_text()
    assert sweep(surface, 3, room).predicted_db is None


def test_a_receiver_that_is_not_placed_is_said_to_stand_at_the_peak(surface):
    found = sweep(surface, book := beams(surface, [0, 20, 40]), iter([-9, -1, -5]).__next__)
    gains = [FarField(surface.plan, one.tables, **ENDS).gain_db(Direction(20)) for one in book]
    assert found.predicted_db[:, 0] == pytest.approx(gains)
    legend = found.plot(Figure().subplots()).get_legend()
    assert "if the receiver stands at the peak" in legend.texts[1].get_text()


def test_two_angles_make_a_map(board, surface):
    book = beams(surface, [0, 20, 40], [[30], [-30]])
    found = sweep(surface, book, map(float, range(6)).__next__)
    mesh = found.plot(Figure().subplots()).collections[0]
    assert mesh.get_array().tolist() == [[3, 4, 5], [0, 1, 2]]
    assert found._repr_png_().startswith(b"\x89PNG")


def test_ids_stay_text_in_every_output(surface, tmp_path):
    texts = {"=1+1": "'=1+1", "007": "'007", "1-2": "'1-2", "\n@a": r"\n@a", "-30": "-30"}
    texts |= {name: name for name in ('a;"b",c', r"$\bad$", "süd")}
    book = [Entry(name, [FIRST]) for name in texts]
    found = sweep(surface, book, iter([[-n, 0.5j] for n in range(16)]).__next__, repeats=2)
    for name in "r.csv", "r.mat", "r.pdf":
        found.save(tmp_path / name)
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["entry"] for row in rows[::4]] == list(texts.values())
    keys = "repeat", "user", "power_dbm", "imag", "phase_deg", "status"
    assert [[row[key] for key in keys] for row in rows[6:8]] == [
        ["1", "0", "-3", "", "", "confirmed"],
        ["1", "1", "-6.020599913", "0.5", "90", "confirmed"],
    ]
    saved = loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert (saved["entry"][0], saved["power_dbm"][1, 1, 0]) == ("=1+1", -3)
    assert (load_codebook(tmp_path / "r.mat", surface.plan)[0].tables[0] == FIRST).all()


def test_no_best_stays_if_any_of_the_meters_is_in_doubt_at_the_end(board, surface):
    with Meters([ones_of(board), Doubtful()]) as meters, pytest.raises(OutOfStepError):
        sweep(surface, 3, meters, keep_best=True)
    assert (board.table == FIRST).all()


def test_a_reading_is_only_as_sure_as_its_least_proven_board():
    with Surface.open([Board(), Mute(), Board()]) as surface:
        assert sweep(surface, 2, lambda: -50).status.tolist() == [["acknowledged"]] * 2


def test_long_names_stay_apart_and_clear_of_the_legend():
    book = [Entry(f"a long name of entry {n}", [np.eye(16, k=n, dtype=int)]) for n in range(9)]
    with Surface.open(["opensourceris:emulated"]) as surface:
        ax = sweep(surface, book, lambda: -40).plot(Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    assert len({label.get_text() for label in ax.get_xticklabels()}) == 9
    assert ax.get_legend().get_window_extent().y0 >= 0
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0
