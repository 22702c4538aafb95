"""In Chromium: following, diagnosing and bands, in an emulated room."""

import re

import numpy as np
import pytest
from selenium.webdriver import ActionChains

import irs_lab as irs
from tests.irs_lab.console.browser import lit, until

pytestmark = pytest.mark.browser


def drag_receiver(page, az_deg):
    floor = page["#room .floor"]
    radius = floor.rect["height"]
    x, y = radius * np.sin(np.radians(az_deg)), radius * (0.5 - np.cos(np.radians(az_deg)))
    hand = ActionChains(page.browser, duration=0).click_and_hold(page["#room [role=slider]"])
    hand.move_to_element_with_offset(floor, round(x), round(y)).release().perform()


def test_a_receiver_is_dragged_and_stays_there(page, serve, board):
    page.open((call := serve(board.spec, meter=(room := irs.Room([board])))).url)
    drag_receiver(page, -20)
    until(lambda: abs(room.receivers[0].az_deg + 20) < 1.5)
    page.open(call.url)
    assert (
        float(page["#room [role=slider]"].get_attribute("aria-valuenow"))
        == room.receivers[0].az_deg
    )


def test_a_diagnosis_marks_the_dead_row_on_the_cells(page, serve, irs_emulate):
    board = irs_emulate("opensourceris", faults={"dead_rows": 1}, seed=1)
    call = serve(board.spec, meter=irs.Room([board]), seed=1)
    call("/page/fill", {"state": 1})
    dead = lit(board.table == 0)
    page.open(call.url)
    page.start("diagnose", readings="512")
    page.says("#job-text", "16 cells stuck")
    page.says("#run", "✕ faults")
    until(lambda: page.badged_cells() == dead)
    page.at_cell(*dead[3]).perform()
    page.says("#readout", "diagnosed as stuck")


def test_a_band_is_drawn_as_a_trace_and_can_be_swept(page, start_irs):
    options = "--meter=emulated", "--band-hz=5.4e9:5.6e9", "--port=0"
    page.open(start_irs("console", "--board=opensourceris:emulated", *options).stdout.readline())
    until(lambda: page.charted("#trace-chart") == 201)
    page.holds("#carrier", "5.5")
    page.start("sweep")
    page.says("#job-text", "The best is azimuth 20,")


def test_the_beam_follows_a_receiver_that_is_dragged_and_stays_when_stopped(page, serve, board):
    page.open(serve(board.spec, meter=(room := irs.Room([board])), seed=1).url)
    before_dbm = room.true_dbm()[0]

    def is_told(az_deg):
        told = re.findall(r"az (-?\d+)", page["#power-facts"].get_property("textContent"))
        return any(abs(int(one) - az_deg) < 4 for one in told)

    page.start("follow")
    until(lambda: is_told(20))
    for az_deg in 15, 10, 5:
        drag_receiver(page, az_deg)
        until(lambda: is_told(az_deg))  # noqa: B023
    page.click("#stop")
    page.says("#run", "tracking, ✓ done")
    assert room.true_dbm()[0] > before_dbm + 10
    page.click("#undo")
    until(lambda: not board.table.any())
