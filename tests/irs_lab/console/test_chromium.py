"""The page, in Debian's Chromium."""

import json

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.pointer_input import PointerInput
from selenium.webdriver.support.select import Select

from irs_hw import Direction, Mount, steer
from irs_lab import connect
from irs_measure import Room
from protocol import Client
from tests.irs_lab.console.boards import F, Mute, Readable
from tests.irs_lab.console.browser import lit, until
from tests.radio_world import paper_frames
from tests.scripted_peers import BeamPanel

pytestmark = pytest.mark.browser


def test_a_click_a_drag_and_the_keyboard_reach_the_board(page, call, board):
    page.open(call.url)
    page.at_cell(2, 13).click().perform()
    until(lambda: lit(board.table) == lit(page.light_cells()) == [[2, 13]])
    page.at_cell(2, 13).click().perform()
    until(lambda: not np.any(page.light_cells()))

    page.at_cell(7, 12, actions=page.at_cell(7, 1).click_and_hold()).release().perform()
    until(lambda: lit(board.table) == lit(page.light_cells()) == [[7, x] for x in range(1, 13)])
    page["#fill"].click()
    until(lambda: not np.any(page.light_cells()))

    page["#save"].send_keys(Keys.TAB)
    page.browser.switch_to.active_element.send_keys(Keys.DOWN, Keys.RIGHT, Keys.RIGHT, Keys.SPACE)
    page.says("#readout", "row 1, column 2: state 1")
    assert lit(board.table) == [[1, 2]]


def test_the_slider_steers_and_the_far_field_follows(page, serve, irs_board):
    call = serve(irs_board.spec, frequency_hz=3e9)
    page.open(call.url)
    page.says("#lobe", "az 0.0°")
    page["#to-az"].send_keys(Keys.RIGHT * 25)
    page.says("#origin", "steered to azimuth 25,")
    aim = {"frequency_hz": 3e9, "source": Direction(0), "target": Direction(25)}
    assert np.array_equal([irs_board.table], steer(call.surface.plan, **aim))
    until(lambda: any(f"az {az}." in page["#lobe"].text for az in (24, 25)))


def test_an_unplugged_board_shows_and_comes_back_with_its_table(page, call, board):
    call("/api/tables", {"tables": [F.tolist()]})
    page.open(call.url)
    board.unplug()
    page.says("#away", f"{board.spec} is away")
    page.says(".tile", "AWAY")
    page.says("#no-field", "not known")
    board.replug()
    page.says(".tile", "confirmed")
    assert page.light_cells() == F.tolist()
    assert not page["#away"].is_displayed()
    page.says("#lobe", "Peak")


def test_a_lost_server_is_announced(page, call):
    page.open(call.url)
    call.console.close()
    page.says("#lost", "Lost the server")
    assert page["main"].get_property("inert")


def test_a_lost_controller_is_told_apart_from_a_lost_server(page, serve, controller):
    page.open(serve(connect(controller.address, take_over=False, timeout_s=5)).url)
    controller.stop()
    page.says("#away", "The controller is away")
    page.says(".tile", "AWAY")
    page.says("#link", "Live")


def test_files_are_dropped_opened_and_saved_and_their_text_stays_text(page, call, board, tmp_path):
    page.open(call.url)
    np.savetxt(path := tmp_path / "f.csv", F, "%d", ",")
    page["#file"].send_keys(str(path))
    until(lambda: page.light_cells() == F.tolist())
    assert page.saved("#save", tmp_path / "table.csv").read_text() == path.read_text()

    markup = "<img id=made src=x>"
    page.drop(f"{markup}.csv", "0,1\n")
    page.says("#problem", f"{markup}.csv")
    page.drop(f"{markup}.json", json.dumps({markup: F.T.tolist(), "b": F.tolist()}))
    page.says("#codebook", f"{markup}.json")
    Select(page["#entry"]).select_by_visible_text(markup)
    until(lambda: np.array_equal(board.table, F.T))
    assert not page.browser.find_elements("id", "made")


def test_on_a_phone_a_tap_sets_a_group_of_a_board_that_cannot_be_read(page, serve):
    mute = Mute(4, 6, bits=8)
    page.open(serve(Mount.of(mute, group=(4, 1)), meter=lambda: -50).url, 360, 740)
    page.says("#assumed", "is not known")
    page["#brush [type=number]"].send_keys(Keys.CONTROL, "a", Keys.NULL, "200")
    finger = ActionChains(page.browser, duration=0, devices=[PointerInput("touch", "finger")])
    page.at_cell(2, 4, (4, 6), finger).click().perform()
    page.says("#assumed", "assumed to hold what it was sent")
    assert mute.table.tolist() == [[0, 0, 0, 0, 200, 0]] * 4
    page.says("#power", "50.0 dBm")
    assert page["html"].get_property("scrollWidth") <= 360


def test_a_sweep_is_charted_and_a_tuning_can_be_stopped(page, serve, board, running):
    room = running.enter_context(Room([board], transmitter=Direction(-45)))
    page.open(serve(board.spec, meter=room).url)
    page.start("sweep")
    page.says("#job-text", "The best is azimuth 20,")
    until(lambda: page.charted("#run-chart") == 25)
    page.start("tune", readings="5000")
    page.says("#job-text", "of 5,000")
    assert not page["#fill"].is_enabled()
    page.click("#stop")
    page.says("#job-text", "stopped")
    assert not board.table.any()


def test_a_controller_is_watched_until_the_user_takes_over(page, watcher, controller, irs_board):
    [frame] = paper_frames(1)
    with Client(controller.address, timeout_s=30, hold_s=600) as station:
        answer = station.exchange(frame)
        page.open(watcher.url)
        page.says(".tile", f"user {answer.association[0]}")
        page.says("#controller", "the optimizer: 1")
        page.at_cell(0, 0, (20, 20)).click().perform()
        assert not page["#to-az"].is_enabled()
        station.exchange(frame)
        page.says("#controller", "the optimizer: 2")
        assert not page["#problem"].is_displayed()

        before = irs_board.table.copy()
        page["#take-over"].click()
        page.says("#take-over", "Release")
        page.at_cell(3, 4, (20, 20)).click().perform()
        until(lambda: lit(irs_board.table != before) == [[3, 4]])
    with Client(controller.address, timeout_s=30, hold_s=600):
        page.says("#control", "Watching only")


def test_another_page_on_this_computer_cannot_write_even_with_the_token(page, serve):
    target, other = serve(board := Readable()), serve(Readable())
    page.open(other.url)
    page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
    page.open(other.url)
    script = """
        const [url, body, done] = arguments;
        fetch(url, {method: "POST", mode: "no-cors", body}).then(done, done);
    """
    body = json.dumps({"tables": [[[1, 1, 1]] * 2]})
    page.browser.execute_async_script(script, target.url.replace("/?", "/api/tables?"), body)
    page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": False})
    assert board.table is None
    page.browser.execute_async_script(script, other.url.replace("/?", "/api/tables?"), body)
    assert other.surface.read()[0].all()


def test_the_demo_shows_its_rates_and_reports_when_it_is_ended(page, start_irs):
    demo = start_irs("demo", "--console", "--seed=1")
    page.open(demo.stdout.readline())
    page.says("#rates", "Mbit/s")
    page.says(".tile", "user")
    page.says("#lobe", "Peak")
    demo.terminate()
    assert "Mbit/s" in demo.communicate(timeout=60)[0]
    assert demo.returncode == 0
    page.says("#lost", "Lost the server")


def test_stored_beams_are_steered_listed_and_never_painted(page, serve):
    page.open(serve(panel := BeamPanel(range(-60, 61, 15))).url)
    page.says("#boards", "9 stored beams (azimuth -60 to 60, elevation 0)")
    page["#to-az-number"].send_keys(Keys.END, Keys.BACKSPACE, "33", Keys.TAB)
    page.says("#origin", "beam 6, at azimuth 30, elevation 0: 3.0 degrees off")
    page.says(".cover", "beam 6: azimuth 30")
    page.says("#no-field", "are not known")
    page.at_cell(0, 2, shape=(1, 6)).click().perform()
    Select(page["#entry"]).select_by_visible_text("1: azimuth -45, elevation 0")
    page.says(".cover", "beam 1")
    assert (panel.written, page["#fill"].is_displayed()) == ([6, 1], False)
