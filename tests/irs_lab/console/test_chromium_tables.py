"""In Chromium: the boards never end with a table that nobody asked for."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from irs_hw import Direction, Surface, flash, load_table, steer
from tests.irs_lab.console.boards import F, Mute, Readable
from tests.irs_lab.console.browser import lit, until

pytestmark = pytest.mark.browser

CARRIER = {"frequency_hz": 5.53e9}


def beam(call, az_deg):
    return steer(call.surface.plan, **CARRIER, source=Direction(0), target=Direction(az_deg))


def as_csv(table):
    return "".join(",".join(map(str, row)) + "\n" for row in np.asarray(table).tolist())


def test_a_click_by_mistake_is_undone_and_redone_and_the_angle_stays(page, serve, board):
    page.open((call := serve(board.spec, **CARRIER)).url)
    [steered] = beam(call, 30)
    page.type("#to-az-number", "30")
    until(lambda: np.array_equal(board.table, steered))
    page.at_cell(2, 3).click().perform()
    page.says("#origin", "edited by hand")
    page.press(Keys.CONTROL, "z")
    page.says("#origin", "steered to azimuth 30")
    assert np.array_equal(board.table, steered)
    page.holds("#to-az-number", "30")
    page.press(Keys.CONTROL, Keys.SHIFT, "z")
    until(lambda: lit(board.table != steered) == [[2, 3]])
    page.click("#undo")
    page.says("#origin", "steered to azimuth 30")
    page.at_cell(5, 5).click().perform()
    until(lambda: lit(board.table != steered) == [[5, 5]])
    until(lambda: not page["#redo"].is_enabled())

    page.type("#to-az-number", "7", Keys.CONTROL + "zz")  # The typing, and then the click.
    page.says("#origin", "steered to azimuth 30")
    page["#save"].send_keys(Keys.SHIFT)
    page.settle()
    assert np.array_equal(board.table, steered)
    page.click("#redo")
    until(lambda: lit(board.table != steered) == [[5, 5]])


def test_strokes_that_meet_leave_no_holes_and_each_is_undone_whole(page, call, board):
    page.open(call.url)
    for start, end in ((0, 0), (15, 0)), ((0, 0), (0, 11)), ((5, 7), (5, 0)):
        page.at_cell(*end, actions=page.at_cell(*start).click_and_hold()).release().perform()
        page.settle()
    assert np.array_equal(board.table, F)
    page.click("#undo")
    until(lambda: lit(board.table != F) == [[5, column] for column in range(1, 8)])


def test_a_table_from_before_the_console_comes_back_with_its_board(page, serve, board):
    with Surface.open([board.spec]) as surface:
        flash(surface, F)
    page.open(serve(board.spec).url)
    board.unplug()
    page.says(".tile", "AWAY")
    board.replug()
    page.says(".tile", "confirmed")
    assert board.table.tolist() == page.light_cells() == F.tolist()


def test_with_one_of_four_boards_away_the_rest_work_and_it_returns_to_the_beam(
    page, serve, irs_emulate, tmp_path
):
    boards = [irs_emulate("opensourceris") for _ in range(4)]
    page.open((call := serve(*(one.spec for one in boards), **CARRIER)).url)
    boards[2].unplug()
    page.says("#away", "is away")
    page.type("#to-az-number", "30")
    wanted = np.array(beam(call, 30))
    until(lambda: np.array_equal(boards[0].table, wanted[0]))
    page.at_cell(4, 4).click().perform()
    wanted[0, 4, 4] ^= 1
    page.settle()
    assert not page["#problem"].is_displayed()
    saved = page.saved("#save", tmp_path / "table.csv")
    assert "board 2 is away" in saved.read_text()
    assert np.array_equal(load_table(saved, call.surface.plan), wanted)
    boards[2].replug()
    page.says("#origin", "edited by hand")  # It shows once no alarm is left.
    assert np.array_equal([one.table for one in boards], wanted)


def test_a_click_leaves_a_neighbour_that_cannot_be_read_untouched(page, serve, board):
    page.open(serve(board.spec, mute := Mute()).url)
    page.at_cell(1, 1).click().perform()
    until(lambda: lit(board.table) == [[1, 1]])
    page.click("#undo")
    until(lambda: not board.table.any())
    assert mute.table is None


def test_stuck_cells_stay_marked_after_a_click_elsewhere(page, serve, irs_emulate):
    board = irs_emulate("opensourceris", faults={"stuck": 3})
    page.open(serve(board.spec).url)
    page.drop("zeros.csv", as_csv(0 * F))
    page.says(".tile", "mismatch")
    stuck = lit(board.table)
    free = lit(board.table == 0)[40]
    page.at_cell(*free).click().perform()
    until(lambda: board.table[tuple(free)])
    page.settle()
    assert "mismatch" in page[".tile"].text
    assert page.badged_cells() == stuck
    assert len(stuck) == 3
    page.drop("ones.csv", as_csv(0 * F + 1))
    page.says(".tile", "confirmed")
    assert page.badged_cells() == []


def test_scrolling_never_writes_and_a_finger_that_moves_sideways_steers(page, serve):
    page.open(serve(board := Readable(16, 16)).url, 360, 640)
    for selector in "#to-az", "canvas":
        page.centre(page[selector])
        top = page.script("return scrollY")
        by = 120 if selector == "#to-az" else -120
        page.swipe(selector, (0.85, 0.5), (4, by))
        page.settle()
        assert page.script("return scrollY") != top
    page.holds("#to-az", "0")
    page.click("#to-az-number")
    wheel = ScrollOrigin.from_element(page["#to-az-number"])
    ActionChains(page.browser).scroll_from_origin(wheel, 0, 100).perform()
    page.press(Keys.TAB)
    page.settle()
    assert board.table is None
    page.swipe("#to-az", (0.5, 0.5), (40, 2))
    page.says("#origin", "steered to azimuth")


def test_on_a_phone_a_finger_draws_downwards_once_it_is_asked_to(page, call, board):
    page.open(call.url, 360, 640)
    page.click("#finger")
    page.swipe("canvas", (3.5 / 16, 2.5 / 16), (0, page["canvas"].size["height"] / 2))
    until(lambda: lit(board.table) == [[row, 3] for row in range(2, 11)])


def test_the_options_of_one_file_do_not_reach_the_next(page, call, board):
    page.open(call.url)
    page.drop("phases.csv", as_csv(180 * F))
    page.says("#problem", "“Values: degrees”")
    page["[name=unit]"].send_keys("degrees")
    page.click("#reread")
    page.says("#origin", "phases.csv, read as degrees")
    assert np.array_equal(board.table, F)
    page.drop("states.csv", as_csv(F.T))
    page.says("#origin", "states.csv.")
    assert np.array_equal(board.table, F.T)
