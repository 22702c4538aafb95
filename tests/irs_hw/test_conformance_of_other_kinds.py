import shlex
import sys

import pytest

from irs_hw import conformance
from irs_hw.emulation.machine import FaultyCells
from tests.scripted_peers import BEAM_EXAMPLES, EXAMPLES

PROGRAM = "command:" + shlex.join([sys.executable, "-S", str(EXAMPLES / "program.py")])


@pytest.mark.filterwarnings("ignore:.*only its answers are checked")
class TestOtherKinds(conformance.TestBoardConformance):
    # These are for protocols that promise it.
    test_keeps_its_table_and_works_on_after_garbage = None
    test_keeps_its_table_when_a_write_is_cut_off = None

    @pytest.fixture(
        params=[
            f"{EXAMPLES}/one-number.toml:emulated",
            f"{EXAMPLES}/varactor-columns.toml:emulated",
            "openris:emulated?tile=2",
            PROGRAM,
            f"{BEAM_EXAMPLES}/http.toml:emulated",
        ],
        ids=["echo", "silent", "openris", "command", "beams"],
    )
    def irs_conformance_board(self, request):
        return request.param


def test_a_silent_board_whose_cells_do_not_follow_fails(monkeypatch):
    monkeypatch.setattr(FaultyCells, "latch", lambda self, table: None)
    suite = conformance.TestBoardConformance()
    for spec in suite.spec.__wrapped__(suite, f"{EXAMPLES}/four-bytes.toml:emulated"):
        with conformance.open_board(spec) as board, pytest.raises(AssertionError):
            suite.test_holds_random_tables(board)
