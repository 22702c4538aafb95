import io
import json
import logging
import math
import re
import threading
import time

import numpy as np
import pytest

from irs_core.errors import InputError, RunError
from irs_hw import Mount, load_table
from irs_lab import connect
from irs_lab.console.rates import RateLog
from irs_measure import Meters
from tests.irs_lab.console.boards import F, Mute, Readable
from tests.irs_lab.console.conftest import start_controller
from tests.irs_measure.benches import Doubtful

CARRIER = {"frequency_hz": 5.53e9}


def cell(row, column, state=1, board=0):
    return {"cells": [{"board": board, "row": row, "column": column, "state": state}]}


def ended(call):
    return call.state_when(lambda state: state["runs"][-1]["status"] != "running")["runs"][-1]


def test_a_cell_of_a_turned_board_sets_its_group_and_nothing_else(serve):
    board = Readable(2, 4, bits=8)
    board.table = np.array([[1, 2, 3, 4], [5, 6, 7, 8]], np.uint8)
    call = serve(Mount.of(board, rotation_deg=90, group=(2, 1)))
    call("/page/cells", cell(1, 0, state=255))  # Turned clockwise, its last row is on the left.
    assert board.table.tolist() == [[1, 2, 3, 4], [255, 255, 7, 8]]
    assert call("/page/state")["tiles"][0]["states"] == [255, 1, 255, 2, 7, 3, 8, 4]
    for wrong in cell(4, 0), cell(0, -1), cell(0, 0, state=256), cell(0, 0, board=-1):
        call("/page/cells", wrong, 400)


def test_a_board_that_cannot_be_read_is_unknown_and_then_assumed(serve, tmp_path):
    call = serve(board := Mute())
    assert call("/page/state")["tiles"][0]["status"] == "unknown"
    assert "not known" in call("/page/field", status=400)["error"]
    call("/page/table.csv", status=400)
    call("/page/cells", cell(0, 1))
    call("/page/cells", cell(1, 2))
    assert board.table.tolist() == [[0, 1, 0], [0, 0, 1]]
    (saved := tmp_path / "saved.csv").write_bytes(call.raw("/page/table.csv").content)
    assert "cannot be read" in saved.read_text()
    assert np.array_equal(load_table(saved, call.surface.plan), [board.table])


def test_a_click_beside_a_board_that_is_away_does_not_cost_it_its_table(serve, board):
    call = serve(board.spec, other := Readable(16, 16))
    call("/api/tables", {"tables": [F.tolist()]})
    board.unplug()
    call.state_when(lambda state: state["tiles"][0]["status"] == "unreachable")
    call("/page/cells", cell(9, 9, board=1))
    assert other.table.sum() == F.sum() + 1
    board.replug()
    state = call.state_when(lambda state: state["tiles"][0]["status"] == "confirmed")
    assert np.array_equal(board.table, F)
    assert "is away" in state["notes"][0][1]


def test_the_far_field_peaks_where_a_gradient_sends_it(serve):
    call = serve(Readable(8, 16, bits=2), **CARRIER)
    call("/api/tables", {"tables": [[[-column % 4 for column in range(16)]] * 8]})
    field = call("/page/field")
    az_deg = math.degrees(math.asin(299_792_458 / 5.53e9 / (4 * 0.02)))
    [peak] = field["peaks"]
    assert peak == pytest.approx({"az_deg": az_deg, "el_deg": 0, "gain_db": 0}, abs=0.01)
    assert np.argmax(field["cut_db"]) / 4 - 90 == pytest.approx(az_deg, abs=1)
    assert np.argmax(field["map_db"][30]) - 89.5 == pytest.approx(az_deg, abs=1)


def test_files_are_read_as_the_command_reads_them(serve):
    call = serve(board := Readable())
    np.save(content := io.BytesIO(), [[0, 180, 0], [175, 5, 0]])
    error = call("/page/file?name=phases.npy", content.getvalue(), 400)["error"]
    assert error.startswith("phases.npy")
    call("/page/file?name=phases.npy&unit=deg", content.getvalue())
    assert board.table.tolist() == [[0, 1, 0], [1, 0, 0]]

    call("/page/file?name=book.csv&flat=rows", b"0,0,0,0,0,1\n1,1,1,0,0,0\n")
    assert call("/page/state")["codebook"] == {"name": "book.csv", "count": 2, "ids": ["0", "1"]}
    assert board.table.tolist() == [[0, 1, 0], [1, 0, 0]]
    call("/page/entry", {"position": 1})
    assert board.table.tolist() == [[1, 1, 1], [0, 0, 0]]
    call("/page/entry", {"position": 2}, 400)


def towards(board, az_deg):
    """A meter there, with the source straight ahead."""
    turns = 0.02 * 5.53e9 / 299_792_458 * math.sin(math.radians(az_deg))
    paths = np.exp(2j * np.pi * turns * np.arange(board.layout.columns))
    return lambda: 20 * math.log10(abs((1j ** board.read().astype(int) * paths).sum()) + 1e-3)


def test_a_sweep_finds_the_receiver_and_puts_the_table_back(serve):
    board = Readable(1, 16, bits=2)
    call = serve(board, meter=towards(board, 20), **CARRIER)
    call("/page/sweep", {"start": -40, "step": 10, "stop": 40})
    assert "The best is azimuth 20," in ended(call)["text"]
    assert (chart := call("/page/run?number=1")["chart"])["x"]["values"] == list(range(-40, 41, 10))
    assert np.argmax(chart["dbm"]) == 6
    assert not board.table.any()
    assert len(call.raw("/page/run.csv?number=1").content.splitlines()) == 1 + 9
    call("/page/sweep", {"start": -40, "step": 0, "stop": 40}, 400)


def test_a_tuning_leaves_a_better_table(serve):
    board = Readable(1, 8, bits=2)
    call = serve(board, meter=(meter := towards(board, 20)), seed=1)
    call("/page/tune", {"readings": 80})
    assert "The new table was kept" in ended(call)["text"]
    assert meter() > 20 * math.log10(8) - 1.5
    call("/page/tune", {"readings": 1})
    assert "The tuning failed" in ended(call)["text"]


def test_a_tuning_serves_several_users(serve):
    board = Readable(1, 16, bits=2)
    users = towards(board, 20), towards(board, -40)
    before = np.array([user() for user in users])
    call = serve(Mount.of(board, split=(1, 2)), meter=lambda: [user() for user in users], seed=1)
    call("/page/tune", {"readings": 150})
    text = ended(call)["text"]
    for user, dbm in enumerate(before):
        assert re.search(rf"User {user} \(tile [01]\): {dbm:.1f} dBm with the old", text)
    assert ([user() for user in users] > before + 3).all()


def test_a_job_has_the_boards_until_it_is_stopped(serve):
    board, turns = Readable(4, 4), threading.Semaphore(3)
    call = serve(board, meter=lambda: -float(turns.acquire(timeout=60) + board.read().sum()))
    call("/page/fill", {"state": 1})
    call("/page/tune", {"readings": 100})
    assert call.state_when(lambda state: state["runs"][0]["done"])["runs"][0]["total"] == 100
    assert "a tuning has the boards" in call("/page/fill", {"state": 0}, 409)["error"]
    call("/page/tune", {}, 409)
    call("/page/stop", {})
    turns.release(1000)
    assert ended(call)["status"] == "stopped"
    assert board.table.all()
    call("/page/fill", {"state": 0})


def test_the_power_is_followed_and_a_failing_meter_is_named(serve):
    readings = [[-40.0, -math.inf]]

    def meter():
        if not readings:
            raise RunError("the analyzer is silent.")
        return readings.pop()

    power = serve(Readable(), meter=meter).state_when(lambda one: one["power"]["error"])["power"]
    assert (power["dbm"], power["error"]) == ([[-40, None]], "the analyzer is silent.")
    assert "needs a meter" in serve(Readable())("/page/tune", {}, 400)["error"]


def test_rates_are_taken_from_whole_new_lines(tmp_path):
    def line(frame):
        rates = {"rate_mbps": [1], "sum_rate_mbps": 1, "no_irs_rate_mbps": 0.5}
        return json.dumps({"frame": frame} | rates) + "\n"

    (path := tmp_path / "log").write_text(line(7))
    log = RateLog(path)
    path.write_text(line(7) + line(8) + line(9)[:20])
    assert [one.frame for one in log.recent()] == [8]
    path.write_text(line(7) + line(8) + line(9))
    assert [one.frame for one in log.recent()] == [8, 9]


def test_the_page_calls_readings_emulated_only_if_a_meter_says_so(serve, irs_room, irs_board):
    surface = serve(irs_board.spec).surface
    for meter, is_emulated in (irs_room, True), (Meters([irs_room]), True), (lambda: -40, False):
        assert serve(surface, meter=meter)("/page/setup")["emulated_meter"] is is_emulated


def test_a_group_that_is_wider_than_high_is_set_from_any_of_its_cells(serve):
    call = serve(Mount.of(board := Readable(4, 6), group=(2, 3)))
    call("/page/cells", cell(3, 5))
    assert np.array_equal(board.table, np.kron([[0, 0], [0, 1]], np.ones((2, 3))))


def test_a_job_whose_meter_was_out_of_step_fails(serve):
    call = serve(Readable(), meter=Doubtful())
    call("/page/tune", {"readings": 16})
    assert ended(call)["text"].startswith("The tuning failed: it was out of step.")


def test_the_chart_takes_no_reading_during_one_of_a_job(serve):
    under_way, counts = [], []

    def meter():
        under_way.append(None)
        time.sleep(0.02)
        counts.append(len(under_way))
        under_way.pop()
        return -50

    call = serve(Readable(), meter=meter)
    call("/page/tune", {"readings": 16})
    assert "Tuned in 16 readings" in ended(call)["text"]
    assert set(counts) == {1}


def test_a_script_that_shares_the_surface_sets_what_is_wanted(serve, irs_emulate):
    board = irs_emulate("native", faults={"stuck": 3})
    call = serve(board.spec)
    call("/page/fill", {"state": board.layout.state_count - 1})
    call.surface.write([np.zeros(board.layout.shape, np.uint8)])
    state = call("/page/state")
    wrong = [tile for tile in state["tiles"] if tile["status"] == "mismatch"]
    assert sum(np.count_nonzero(tile["states"]) for tile in wrong) == 3
    assert not np.any([tile["wanted"] for tile in wrong])
    assert state["history"]["origin"] is None


def test_a_failed_run_does_not_make_stuck_cells_part_of_the_table(serve, irs_emulate):
    board = irs_emulate("native", faults={"stuck": 40})
    call = serve(board.spec, meter=lambda: -50)
    call("/page/fill", {"state": 0}, 502)
    call("/page/tune", {"readings": 16})
    assert "Not every board holds the old table" in ended(call)["text"]
    assert "mismatch" in {tile["status"] for tile in call("/page/state")["tiles"]}


def test_a_click_through_a_controller_never_blanks_a_board_that_is_not_known(serve, running):
    boards = Readable(), Mute()
    controller = start_controller(running, *boards)
    call = serve(connect(controller.address, take_over=False, timeout_s=30))
    call("/page/take-over", {})
    assert "all its boards at once" in call("/page/cells", cell(0, 0), 400)["error"]
    assert boards[1].table is None
    call("/page/fill", {"state": 1})
    call("/page/cells", cell(0, 0, state=None))
    assert [int(board.table.sum()) for board in boards] == [5, 6]


def test_a_warning_about_a_file_has_the_name_that_its_user_knows(serve, monkeypatch):
    def load(path, plan, **options):
        logging.getLogger("irs_hw").warning("%s looks odd. Give `unit='deg'`.", path)
        raise InputError(f"{path.name} is odd.")

    monkeypatch.setattr("irs_lab.console.table_files.load_codebook", load)
    call = serve(Readable())
    assert call("/page/file?name=mine.csv", b"0", 400)["error"] == "mine.csv is odd."
    assert call("/page/state")["notes"][0][1] == "mine.csv looks odd. Give “Values: degrees”."
