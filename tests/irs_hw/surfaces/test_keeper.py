import threading

import numpy as np
import pytest

from irs_hw import BoardError, MismatchError, Mount, Surface, emulate
from tests.irs_hw.surfaces.test_surface import eventually
from tests.tuning_lab import InstantBoard


@pytest.fixture(autouse=True)
def quick_keeper(monkeypatch):
    monkeypatch.setattr("irs_hw.surfaces.keeper._IDLE_S", 0.01)
    monkeypatch.setattr("irs_hw.surfaces.keeper._LOOK_AGAIN_S", 0.01)


@pytest.fixture
def board():
    return InstantBoard(2, 4)


@pytest.fixture
def surface(board):
    with Surface([Mount("native")], [board]) as surface:
        yield surface


def write(surface, state):
    (report,) = surface.write([np.full(4, state, np.uint8)])
    return report


def test_a_board_that_was_replugged_before_the_first_table_takes_it(caplog):
    with emulate("opensourceris") as board, Surface.open([board.spec]) as surface:
        board.unplug()
        eventually(lambda: "is away" in caplog.text)
        board.replug()
        eventually(lambda: "is back" in caplog.text)
        assert surface.write([np.ones(256)])[0].status == "confirmed"


def test_a_table_that_comes_while_an_older_one_is_restored_wins(board, surface, monkeypatch):
    monkeypatch.setattr("irs_hw.surfaces.keeper._IDLE_S", 1000)
    board.failing = True
    assert write(surface, 1).status == "unreachable"
    restoring, go_on = threading.Event(), threading.Event()

    def slowly(table):
        restoring.set()
        go_on.wait(30)
        board.table = table

    board.write = slowly
    assert restoring.wait(30)
    assert write(surface, 2).status == "unreachable"
    go_on.set()
    eventually(lambda: (board.table == 2).all())


def test_changing_a_report_or_the_table_afterwards_changes_no_board(board, surface):
    table, reads = np.full(4, 1, np.uint8), []
    surface.write([table])[0].states[:] = table[:] = 3
    board.read = lambda: reads.append(1) or board.table
    board.table = np.zeros((2, 2), np.uint8)
    eventually(lambda: len(reads) > 2)
    assert (board.table == 1).all()


def test_a_bug_in_a_driver_is_logged_once_and_service_returns(board, surface, caplog):
    calls = []

    def read():
        calls.append(1)
        if len(calls) < 4:
            raise KeyError("a bug")
        return board.table

    write(surface, 1)
    board.read = read
    eventually(lambda: "is back" in caplog.text)
    assert caplog.text.count("failed unexpectedly: KeyError") == 1
    assert "Traceback" in caplog.text
    assert write(surface, 2).status == "confirmed"


def test_reading_a_board_that_is_away_fails_at_once(board, surface):
    board.failing = True
    write(surface, 1)
    with pytest.raises(BoardError, match="unplugged"):
        surface.read()


@pytest.mark.parametrize("kind", ["opensourceris", "native"])
def test_confirmed_does_not_see_behind_the_read_back(kind):
    with emulate(kind, faults={"dead_latch": 1}) as board, Surface.open([board.spec]) as surface:
        reports = surface.write([np.ones(tile.cell_count) for tile in surface.plan.tiles])
        assert {report.status for report in reports} == {"confirmed"}
        assert not board.table.any()


def test_reading_a_stuck_board_does_not_make_its_table_a_confirmed_one(board, surface):
    def stuck(table):
        raise MismatchError("its cells are stuck", board.table)

    board.write = stuck
    assert write(surface, 2).status == "mismatch"
    (report,) = surface.look(ask=True)
    assert (report.status, report.states.tolist()) == ("mismatch", [1, 0, 0, 1])
