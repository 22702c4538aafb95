"""A plug-in's driver that would believe anything still claims no more than its board said."""

import runpy
from contextlib import suppress

import numpy as np
import pytest

from irs_hw import BoardError, Layout, MismatchError, open_board
from irs_hw.boards.kind import FullKind, Kind
from irs_hw.driver import Driver
from tests.irs_hw.boards.described.conftest import Cable
from tests.scripted_peers import EXAMPLES, random_table

SUMMING = runpy.run_path(str(EXAMPLES.with_name("board-plugin") / "summing_board.py"))["KIND"]
LAYOUT = Layout(1, 4, 1, 0.02, 0.02)


class Gullible(Driver):
    """Its board says yes with a 1, and it takes the first byte that comes."""

    proof, readable = "acknowledged", False

    def identify(self, line):
        return LAYOUT, ""

    def write(self, line, table):
        def attempt():
            request = (table + ord("0")).tobytes() + b"\n"
            return self._exchange(line, request, 1, lambda data: data[:1] == b"1" or None)

        self._insist(line, "the table", attempt, 1.2)
        return table

    read = None


@pytest.fixture
def plug(monkeypatch):
    def plug(kind, script=None, **faults):
        kind = FullKind.of(kind)
        cable = Cable(kind, script, **faults)
        monkeypatch.setattr("irs_hw.kinds._plug_in", lambda name: kind)
        monkeypatch.setattr("irs_hw.ports.connection.Port", lambda name, baud: cable)
        return open_board("mine:cable"), cable

    return plug


def claim(board, table):
    with suppress(BoardError):
        board.write(table)
        return board.proof
    return None


GULLIBLE = Kind(9600, LAYOUT, Gullible, SUMMING.firmware)


@pytest.mark.parametrize("faults", [{}, {"echo": 1}, {"echo": 0.5, "late": 0.2}], ids=str)
def test_an_answer_in_the_form_of_the_request_confirms_only_with_a_reading(plug, faults):
    board, cable = plug(SUMMING, **faults)
    for seed in range(5):
        table = random_table(board.layout, seed)
        cable.machine.faults.no_latch = 1
        with pytest.raises(MismatchError):
            board.write(table)
        cable.machine.faults.no_latch = 0
        assert claim(board, table) == "confirmed"
        np.testing.assert_array_equal(cable.table, table)


@pytest.mark.parametrize("split", [1, 2, 5])
def test_an_echo_acknowledges_nothing(plug, split, caplog):
    def echo(cable, data):
        cable.say(data[:split])
        cable.say(data[split:], 0.05)

    board, _ = plug(GULLIBLE, echo)
    assert [claim(board, [[1, 0, 1, 1]]) for _ in range(2)] == ["sent", "sent"]
    assert caplog.text.count("answered with our own bytes") == 1


def test_a_yes_that_is_part_of_the_request_still_counts_and_is_doubted_once(plug):
    board, cable = plug(GULLIBLE, lambda cable, _: cable.say(b"1"))
    assert {claim(board, [[1, 0, 1, 1]]) for _ in range(5)} == {"acknowledged"}
    assert cable.time < 0.5


@pytest.mark.parametrize("late_s", [0.1, 0.5, 1.1, 2])
def test_a_late_yes_acknowledges_no_later_table(plug, late_s):
    board, _ = plug(GULLIBLE, lambda cable, data: data == b"0000\n" and cable.say(b"1", late_s))
    claim(board, [[0, 0, 0, 0]])
    assert claim(board, [[0, 0, 0, 1]]) is None
