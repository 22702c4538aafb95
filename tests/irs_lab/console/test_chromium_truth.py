"""In Chromium: the page says what is so, in its user's words, and stays in its place."""

import json
import re
import sys
import threading
import time
from contextlib import ExitStack

import pytest
from selenium.webdriver.support.select import Select

import irs_lab as irs
from irs_core.errors import RunError
from tests.irs_lab.console.boards import F, Readable
from tests.irs_lab.console.browser import lit, until
from tests.irs_lab.console.conftest import start_controller

pytestmark = pytest.mark.browser


def test_taking_over_ends_a_live_base_stations_run_before_any_write(
    page, watcher, controller, irs_board, start_irs
):
    station = start_irs(
        "bs", f"--connect={controller.address}", "--frames=1000000", "--timeout-s=30"
    )
    page.open(watcher.url)
    page.says("#controller", "decided by")
    page.click("#take-over")
    assert "taken the surface over" in station.communicate(timeout=60)[1]
    assert station.returncode == 1
    time.sleep(1)
    page.open(watcher.url)
    page.says("#control", "may write")
    before = irs_board.table.copy()
    page.at_cell(3, 4, (20, 20)).click().perform()
    until(lambda: lit(irs_board.table != before) == [[3, 4]])


def test_once_the_hold_has_run_out_the_page_only_watches(page, serve, controller, monkeypatch):
    monkeypatch.setattr("irs_lab.remote.hosts._HOLD_S", 3.0)
    call = serve(irs.connect(controller.address, take_over=False, timeout_s=30))
    page.open(call.url)
    page.click("#take-over")
    page.says("#control", "may write")
    page.says("#control", "Watching only")
    page.at_cell(3, 4, (20, 20)).click().perform()
    assert "Take over first" in call("/page/fill", {"state": 1}, 409)["error"]
    assert not controller.surface.read()[0].any()


def test_after_the_controller_restarts_the_page_only_watches(page, serve, running, irs_board):
    with ExitStack() as first:
        address = start_controller(first, irs_board.spec).address
        page.open(serve(irs.connect(address, take_over=False, timeout_s=5)).url)
        page.click("#take-over")
        page.says("#control", "may write")
    start_controller(running, irs_board.spec, bind=address)
    page.says("#control", "Watching only. No client")
    assert not page["#fill"].is_enabled()


def test_a_click_while_the_controller_is_away_is_never_applied(
    page, serve, controller, monkeypatch
):
    page.open(serve(irs.connect(controller.address, take_over=False, timeout_s=30)).url)
    page.click("#take-over")
    page.says("#control", "may write")
    back, look = threading.Event(), controller.surface.look
    monkeypatch.setattr(controller.surface, "look", lambda **how: back.wait(60) and look(**how))
    page.at_cell(3, 4, (20, 20)).click().perform()
    page.says("#away", "The controller is away")
    back.set()
    page.says("#control", "may write")
    page.settle()
    assert not controller.surface.read()[0].any()


def test_a_first_sweep_has_the_rooms_transmitter_and_its_own_elevation(page, start_irs):
    options = "--board=opensourceris:emulated", "--meter=emulated", "--transmitter=-45", "--port=0"
    page.open(start_irs("console", *options).stdout.readline())
    page.type("#to-el-number", "40")
    page.says("#origin", "elevation 40")
    page.start("sweep")
    page.says("#job-text", "The best is azimuth 20, elevation 0")
    page.says("#job-settings", "at elevation 0; source at azimuth -45")


def test_the_carrier_and_the_source_outlast_a_reload(page, call):
    page.open(call.url)
    page.type("#carrier", "5.3")
    page.type("#from-az-number", "-20")
    page.says("#lobe", "az 20.0°")
    page.open(call.url)
    page.says("#lobe", "az 20.0°")
    page.holds("#carrier", "5.3")
    page.holds("#from-az", "-20")


def test_an_entry_brings_its_angles_and_is_chosen_only_while_it_is_held(
    page, call, irs_here, tmp_path
):
    book = tmp_path / "book.npz"
    aim = "--frequency-hz 5.3e9 --from-az -40 --to-az 0:10:20"
    irs_here(f"steer --board opensourceris {aim} --out {book}")
    page.open(call.url)
    page["#file"].send_keys(str(book))
    page.says("#codebook", "3 tables")
    Select(page["#entry"]).select_by_value("2")
    page.says("#origin", "of book.npz")
    page.open(call.url)
    for field, value in {"entry": "2", "carrier": "5.3", "from-az": "-40", "to-az": "20"}.items():
        page.holds(f"#{field}", value)
    page.click("#fill")
    page.says("#origin", "state 0 in every cell")
    page.holds("#entry", "")
    page.click("#undo")
    page.holds("#entry", "2")


def test_a_run_that_fails_or_is_stopped_keeps_its_readings_and_looks_different(
    page, serve, board, tmp_path
):
    room, limit, turn = irs.Room([board]), [None], threading.Event()

    def meter():
        if limit[0] is not None and threading.current_thread().name == "sweep":
            limit[0] -= 1
            if limit[0] < 0 and not turn.is_set():
                raise RunError("the cable fell out.")
            if limit[0] < 0:
                time.sleep(0.5)
        return room()

    page.open((call := serve(board.spec, meter=meter, transmitter=irs.Direction(-45))).url)
    page.start("sweep")
    page.says("#run", "1: sweep, ✓ done")
    good = page["#job-text"].value_of_css_property("background-color")
    limit[0] = 7
    page.start("sweep")
    page.says("#job-text", "the cable fell out.\nIts 7 readings are kept.\nThe old table is back.")
    assert page["#job-text"].value_of_css_property("background-color") != good
    page.open(call.url)
    until(lambda: page.charted("#run-chart") == 7)
    assert len(page.saved("#save-sweep", tmp_path / "run-2.csv").read_text().splitlines()) == 8
    assert len(irs.load_record(page.saved("#save-log", tmp_path / "run-2.jsonl"))) == 7
    Select(page["#run"]).select_by_value("1")
    until(lambda: page.charted("#run-chart") == 25)

    limit[0] = 4
    turn.set()
    page.start("sweep", step="0.5")
    until(lambda: limit[0] < 0)
    page.click("#stop")
    page.says("#job-text", "was stopped")
    kept = int(re.search(r"Its (\d+) readings", page["#job-text"].text)[1])
    until(lambda: 4 <= page.charted("#run-chart") == kept)


def test_two_users_are_tuned_for_by_name_and_one_can_be_kept_away(page, serve, board):
    room = irs.Room([board], receivers=[irs.Direction(20), irs.Direction(-10)])
    page.open(serve(board.spec, meter=room, seed=1).url)
    before = room.true_dbm()
    page.says("#power-facts", "user 1")
    page.start("tune", readings="auto")
    page.says("#job-text", "The new table was kept")
    assert re.findall(r"User (\d):", page["#job-text"].text) == ["0", "1"]
    shared = room.true_dbm()
    assert (shared > before + 6).all()
    page.click("#users > :last-child [type=checkbox]")
    page.start("tune", readings="300")
    page.says("#job-text", "User 1 (kept away)")
    page.says("#job-settings", "300 readings; kept away from user 1")
    assert room.true_dbm()[1] < shared[1] - 10


def test_rates_name_their_users_and_tell_their_age(page, serve, tmp_path):
    page.open(serve(Readable(), frame_log=(log := tmp_path / "frames.jsonl")).url)
    rates = {"frame": 0, "rate_mbps": [30, 40], "sum_rate_mbps": 70, "no_irs_rate_mbps": 9}
    log.write_text(json.dumps(rates) + "\n")
    page.says("#rate-facts", "user 1\n40 Mbit/s")
    page.says("#rate-age", "s ago")


def test_a_lost_meter_tells_its_cause_and_is_opened_again(page, start_irs, tmp_path):
    (script := tmp_path / "meter.py").write_text(
        "import os, sys\n"
        "for _ in sys.stdin:\n"
        "    if os.path.exists(sys.argv[1]):\n"
        "        sys.exit(int(open(sys.argv[1]).read() or 3))\n"
        "    print(-47, flush=True)\n"
    )
    meter = f"--meter={sys.executable} {script} {(broken := tmp_path / 'broken')}"
    page.open(
        start_irs("console", "--board=opensourceris:emulated", meter, "--port=0").stdout.readline()
    )
    page.says("#power-facts", "47.0 dBm")
    broken.touch()
    page.says("#meter-error", "No reading")
    cause = page["#meter-error"].text
    broken.write_text("4")
    time.sleep(3)
    assert page["#meter-error"].text == cause
    assert "3" in cause.replace(str(tmp_path), "").replace(sys.executable, "")
    broken.unlink()
    page.says("#power-facts", "47.0 dBm")
    assert not page["#meter-error"].is_displayed()


@pytest.mark.parametrize("size", [(1366, 900), (360, 740)])
def test_nothing_shifts_or_is_covered_or_widens_the_page(page, serve, board, size):
    page.open(serve(board.spec, meter=lambda: -50).url, *size)
    page.says("#lobe", "Peak")
    page.says("#power-facts", "dBm")
    boxes = """
        const all = document.querySelectorAll("canvas, #fill, #to-az, #steer, #undo, #stop");
        return [...all].map((one) => one.getBoundingClientRect()).map(({x, y}) => [x, y]);
    """
    before = page.script(boxes)
    page.drop("wrong.csv", "0,1\n")
    page.says("#problem", "wrong.csv")
    assert page.script(boxes) == before
    page.drop(f"{'b' * 150}.json", json.dumps({"a" * 150: F.tolist(), "c": F.tolist()}))
    page.says("#codebook", "2 tables")
    page.script("entry.value = 0; entry.onchange()")
    page.says("#origin", "aaaa")
    board.unplug()
    page.says("#away", "is away")
    page.says("#no-field", "not known")
    assert page.script(boxes) == before
    assert page["#news"].rect["y"] + page["#news"].rect["height"] < page["main"].rect["y"]
    assert page["html"].get_property("scrollWidth") <= size[0]


def test_messages_name_the_pages_fields_and_units(page, serve, board):
    page.open((call := serve(board.spec, wide := Readable(2, 3, bits=8), meter=lambda: -50)).url)
    page.type("#carrier", "2.4")
    page.says("#problem", "Give it in GHz, such as 5.15.")
    for text in "", "1.5":
        page.type("#brush [type=number]", text)
        page.click("#dismiss")
        page.at_cell(0, 0, (2, 3), tile=1).click().perform()
        page.says("#problem", "give the state as a whole number from 0 to 255.")
    assert wide.table is None
    page.start("tune", readings="many")
    page.says("#problem", "give Readings as a whole number, or as auto.")
    page.start("tune", readings="20", noise="900")
    page.says("#problem", "“Noise” must lie")
    page.start("tune", readings="1", noise="")
    page.says("#job-text", "failed")
    assert not re.search("[`=]", page["#job-text"].text)
    page.browser.get(call.url + "stale")
    page.says("body", "The token is missing or wrong")
    assert "{" not in page["body"].text
