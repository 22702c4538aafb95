import json
import time
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from waitress.trigger import trigger

from irs_core.errors import RunError
from irs_hw import Mount
from irs_lab import Console
from irs_measure import Meters
from protocol import Client, InUseError
from tests.irs_lab.console.boards import F, Mute, Readable
from tests.irs_lab.console.conftest import Caller
from tests.radio_world import paper_frames
from tests.scripted_peers import BeamPanel

AIM = {"frequency_hz": 5.53e9, "from_az": -10, "from_el": 5, "to_az": 30, "to_el": -15}
FORM = {"Content_Type": "application/x-www-form-urlencoded"}


def test_a_table_reaches_the_board_and_comes_back(call, board):
    answer = call("/api/tables", {"tables": [F.tolist()]})
    assert answer == {"tiles": [{"tile": 0, "board": board.spec, "status": "confirmed"}]}
    assert np.array_equal(board.table, F)
    assert call("/api/tables") == {"tables": [F.tolist()]}


def test_steering_does_and_answers_what_the_command_does(call, board, irs_here):
    flags = " ".join(f"--{key.replace('_', '-')}={value}" for key, value in AIM.items())
    told = json.loads(irs_here(f"steer --board opensourceris --dry-run --json {flags}").out)
    answer = call("/api/steer", AIM)
    assert [board.table.tolist()] == told.pop("tables")
    assert answer.keys() == told.keys()
    assert answer["gain_db"] == pytest.approx(told["gain_db"])


def test_forms_and_the_json_that_curl_calls_a_form_are_read_alike(serve):
    call = serve(board := Readable(1, 3))
    call("/api/tables", urlencode({"tables": "[[[0,170,10]]]", "unit": "deg"}), **FORM)
    assert board.table.tolist() == [[0, 1, 0]]
    call("/api/tables", {"tables": [[[1, 0, 1]]]}, **FORM)
    assert board.table.tolist() == [[1, 0, 1]]


def test_wrong_input_names_its_cause_and_writes_nothing(serve):
    call = serve(board := Readable(1, 2))
    for route, body, cause in [
        ("tables", {"tables": [[[0, 1, 0]]]}, "1 x 3"),
        ("tables", {"tables": [[[0, 2]]]}, "column 2"),
        ("tables", {"tables": [[[0, 0.5]]]}, "column 2"),
        ("tables", {"tables": [[[0, None]]]}, "grid of numbers"),
        ("tables", {"tables": [[[1, 2]]]}, "Subtract 1"),
        ("tables", {"tables": [[[0, 1], [0]]]}, "rows of equal length"),
        ("tables", {"tables": [[[0, 10**30]]]}, "grid of numbers"),
        ("tables", {"tables": []}, "grid of numbers"),
        ("tables", {"tables": [[[0, 1]]] * 2}, "2 tables for 1 board"),
        ("tables", {"tables": "table.csv"}, "array"),
        ("tables", {"tables": [[[0, 1]]], "path": "table.csv"}, "unknown field `path`"),
        ("tables", {}, "`tables`"),
        ("tables", b"", "no JSON object"),
        ("tables", b'{"tables": ["\xff"]}', "no JSON object"),
        ("tables", b'{"tables":' + b"[" * 100_000, "no JSON object"),
        ("steer", AIM | {"to_az": 91}, "to_az"),
        ("steer", AIM | {"to_az": "left"}, "to_az"),
        ("steer", AIM | {"frequency_hz": 5.53}, "in Hz"),
    ]:
        assert cause in call(f"/api/{route}", body, 400)["error"], body
    assert "1 x 1" in call("/api/tables?always_200=true", {"tables": [[[0]]]})["error"]
    assert board.table is None


def test_a_board_that_is_away_fails_its_own_tiles(serve, board):
    call = serve(board.spec, other := Readable(16, 16))
    board.unplug()
    answer = call("/api/tables", {"tables": [F.tolist()]}, 502)
    assert [tile["status"] for tile in answer["tiles"]] == ["unreachable", "confirmed"]
    assert answer["error"] == answer["tiles"][0]["detail"]
    assert np.array_equal(other.table, F)
    assert call("/api/tables", status=502).keys() == {"error"}


def test_nothing_is_claimed_of_a_board_that_cannot_be_read(serve):
    call = serve(Mute(1, 2))
    assert call("/api/tables", {"tables": [[[0, 1]]]})["tiles"][0]["status"] == "sent"
    assert "cannot be read" in call("/api/tables", status=400)["error"]


def test_measured_states_are_not_used_at_another_carrier(serve):
    call = serve(Mount.of(Readable(), states=np.array([0.9, -0.8j])), frequency_hz=5.53e9)
    call("/api/steer", AIM)
    assert "measured at 5.53 GHz" in call("/api/steer", AIM | {"frequency_hz": 6e9}, 400)["error"]


def test_a_controller_is_only_watched_until_a_write_takes_over(watcher, controller, irs_board):
    [frame], ones = paper_frames(1), {"tables": [np.ones((20, 80), int).tolist()]}
    with Client(controller.address, timeout_s=30, hold_s=600) as station:
        answer = station.exchange(frame)
        state = watcher("/page/state")
        assert [tile["user"] for tile in state["tiles"]] == answer.association
        assert [tile["states"] for tile in state["tiles"]] == [t.states for t in answer.tiles]
        assert state["controller"]["sources"] == {"co": 1}
        assert watcher("/api/tables") == {"tables": [irs_board.table.tolist()]}
        assert "take_over" in watcher("/api/tables", ones, 409)["error"]
        watcher("/api/steer", AIM, 409)
        watcher("/page/fill", {"state": 1}, 409)
        watcher("/api/tables", {"tables": [[[1]]], "take_over": True}, 400)
        station.exchange(frame)

        watcher("/api/tables", ones | {"take_over": True})
        assert (irs_board.table == 1).all()
        assert {tile["user"] for tile in watcher("/page/state")["tiles"]} == {None}
        with pytest.raises(InUseError):
            station.exchange(frame)
    with Client(controller.address, timeout_s=30, hold_s=600) as station:
        station.exchange(frame)
        watcher("/api/tables", ones, 409)


def test_a_taken_port_is_explained_and_a_closed_one_is_free(serve):
    call = serve(Readable())
    port = int(call.host.partition(":")[2])
    with pytest.raises(RunError, match="Is another console running"):
        Console(call.surface, port=port)
    call.console.close()
    with Console(call.surface, port=port) as again:
        assert call.token not in again.url


def test_it_closes_in_order_when_the_server_wakes_before_it_is_woken(serve, monkeypatch):
    call, pull, failures = serve(Readable()), trigger._physical_pull, []

    def pull_late(self):
        pull(self)  # As the end of a request does, at the worst moment.
        time.sleep(0.1)
        try:
            pull(self)
        except OSError as error:
            failures.append(error)

    monkeypatch.setattr(trigger, "_physical_pull", pull_late)
    call.console.close()
    assert failures == []


def test_the_command_prints_its_address_first_and_ends_in_order(start_irs):
    process = start_irs("console", "--board=opensourceris:emulated", "--port=0", "--verbose")
    url = process.stdout.readline().strip()
    assert url.startswith("http://127.0.0.1:")
    with build_opener(ProxyHandler({})).open(url) as page:
        assert b"<title>IRS Lab console" in page.read()
    process.terminate()
    assert url.partition("/?token=")[2] not in process.communicate(timeout=60)[1]
    assert process.returncode == 0


def test_the_command_writes_again_once_another_client_has_left(
    controller, irs_here, capsys, monkeypatch
):
    def use():
        call = Caller(SimpleNamespace(url=capsys.readouterr().out.strip()), None)
        call("/api/tables", {"tables": [[[1] * 80] * 20]})
        with Client(controller.address, timeout_s=30, hold_s=600) as station:
            station.apply([[2] * 400] * 4)
            call("/api/tables", {"tables": [[[3] * 80] * 20]}, 409)
            station.release()
        call("/api/tables", {"tables": [[[3] * 80] * 20]})

    monkeypatch.setattr("irs_lab.cli.commands.console.sleep_until_stopped", use)
    irs_here(f"console --connect {controller.address} --timeout-s 30 --port 0")
    assert (controller.surface.read()[0] == 3).all()


def test_steering_takes_the_nearest_stored_beam(serve):
    call = serve(panel := BeamPanel(range(-60, 61, 15)))
    facts = call("/api/steer", {"frequency_hz": 5e9, "from_az": 0, "to_az": 33})
    assert (facts["beam"], facts["off_deg"], facts["tiles"][0]["status"]) == (6, 3, "acknowledged")
    assert (
        "out of reach"
        in call("/api/steer", {"frequency_hz": 5e9, "from_az": 0, "to_az": 80}, 400)["error"]
    )
    assert call("/page/state")["tiles"][0]["beam"] == "beam 6: azimuth 30, elevation 0"
    assert panel.written == [6]


def test_the_meter_is_read_afresh_for_each_user_and_point(serve):
    board = Readable(1, 1)
    call = serve(board, meter=lambda: [-40.0 - board.read().sum(), 0.01j])
    call("/api/tables", {"tables": [[[1]]]})
    assert call("/api/power") == {"power_dbm": [-41, -40], "phase_deg": [None, 90]}
    band = Meters([lambda: [-40.0, -50.0]], band_hz=(5e9, 6e9))
    assert serve(Readable(), meter=band)("/api/power") == {
        "power_dbm": [pytest.approx(10 * np.log10(5.5e-5))],
        "frequencies_hz": [5e9, 6e9],
        "trace_dbm": [[-40, -50]],
    }
    assert "needs a meter" in serve(Readable())("/api/power", status=400)["error"]
