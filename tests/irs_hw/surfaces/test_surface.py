import threading
import time

import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw.emulation import emulate
from irs_hw.errors import BoardError
from irs_hw.kinds import KINDS
from irs_hw.opening import open_board
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface


def tables_for(surface, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.integers(len(t.states), size=t.cell_count, dtype="u1") for t in surface.plan.tiles]


def statuses(reports):
    return [report.status for report in reports]


@pytest.fixture
def new_threads():
    """Names those that this test has started and that still run. Others are not its business."""
    before = set(threading.enumerate())
    return lambda: [thread.name for thread in threading.enumerate() if thread not in before]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_tiles_reach_their_boards_as_mounted():
    with emulate("opensourceris") as turned, emulate("native") as paper:
        mounts = [Mount(turned.kind, turned.port, rotation_deg=180, split=(1, 2)), paper.spec]
        with Surface.open(mounts) as surface:
            tables = tables_for(surface)
            reports = surface.write(tables)
            held = surface.read()
        assert statuses(reports) == ["confirmed"] * 6
        assert [report.states.tolist() for report in reports] == [t.tolist() for t in tables]
        front = np.hstack([table.reshape(16, 8) for table in tables[:2]])
        np.testing.assert_array_equal(turned.table, front[::-1, ::-1])
        np.testing.assert_array_equal(held[0], front)
        np.testing.assert_array_equal(paper.table[:, 20:40].ravel(), tables[3])


def test_boards_are_written_at_the_same_time():
    meeting = threading.Barrier(2, timeout=30)
    with emulate("native") as first, emulate("native") as second:

        def meet_once(board):
            board.on_answer = lambda table: (setattr(board, "on_answer", None), meeting.wait())

        with Surface.open([first.spec, second.spec]) as surface:
            meet_once(first)
            meet_once(second)
            assert statuses(surface.write(tables_for(surface))) == ["confirmed"] * 8
            assert min(surface.wire_times_s) > 400 * 10 / 500_000


def test_only_the_tile_with_a_stuck_bit_mismatches_and_reports_what_it_holds():
    with emulate("native", faults={"stuck": 1}) as board, Surface.open([board.spec]) as surface:
        reports = surface.write([np.zeros(400, np.uint8)] * 4)
        truth = board.layout.split(board.table)
    assert statuses(reports) == ["mismatch" if tile.any() else "confirmed" for tile in truth]
    assert "1 of 1600 cells differ" in "".join(report.detail for report in reports)
    np.testing.assert_array_equal([report.states for report in reports], truth)


@pytest.mark.parametrize("kind", KINDS)
def test_the_others_are_served_while_one_is_away_and_it_returns_to_the_newest_table(kind):
    with emulate(kind) as away, Surface.open([away.spec, "opensourceris:emulated"]) as surface:
        count = away.layout.tile_count
        away.unplug()
        for seed in range(3):
            tables = tables_for(surface, seed)
            reports = surface.write(tables)
            assert statuses(reports) == ["unreachable"] * count + ["confirmed"]
            assert reports[0].states is None
            assert reports[0].detail
        with pytest.raises(BoardError):
            surface.read()
        away.replug()
        eventually(lambda: np.array_equal(away.layout.split(away.table), tables[:count]))
        eventually(lambda: set(statuses(surface.write(tables))) == {"confirmed"})


def test_a_silent_board_costs_one_time_out_and_not_one_a_frame(monkeypatch, new_threads):
    with emulate("native") as board, Surface.open([board.spec]) as surface:
        board.faults.lose = 1
        assert "did not answer" in surface.write(tables_for(surface))[0].detail
        writers = []
        monkeypatch.setattr(
            "irs_hw.ports.port.Port.send", lambda *_: writers.append(threading.get_ident())
        )
        eventually(lambda: writers)
        assert statuses(surface.write(tables_for(surface))) == ["unreachable"] * 4
        assert threading.get_ident() not in writers
    eventually(lambda: not any("keeper" in name for name in new_threads()))


def test_a_board_that_restarts_while_idle_gets_its_table_back(caplog):
    with emulate("opensourceris") as board, Surface.open([board.spec]) as surface:
        surface.write([np.ones(256, np.uint8)])
        board.restart()
        eventually(lambda: "restored" in caplog.text)
        assert board.table.all()


def test_a_write_during_the_idle_check_is_not_taken_for_a_lost_table(caplog):
    checking, writing = threading.Event(), threading.Event()
    with emulate("native") as board, Surface.open([board.spec]) as surface:
        surface.write(tables_for(surface))
        board.on_answer = lambda table: (checking.set(), writing.wait(30))
        assert checking.wait(30)
        threading.Timer(0.05, writing.set).start()
        assert statuses(surface.write(tables_for(surface, seed=1))) == ["confirmed"] * 4
    assert "lost its table" not in caplog.text


def test_a_wrong_table_for_one_board_changes_no_board():
    with (
        emulate("opensourceris") as board,
        Surface.open([board.spec, "native:emulated"]) as surface,
    ):
        with pytest.raises(InputError, match="0 to 3"):
            surface.write([np.ones(256, int), *[np.full(400, 256)] * 4])
        assert not board.table.any()


def test_a_missing_port_fails_the_open_and_frees_the_others_unless_partial(tmp_path):
    missing = f"opensourceris:{tmp_path}/nothing"
    with emulate("opensourceris") as board:
        with pytest.raises(BoardError, match="does not exist"):
            Surface.open([board.spec, missing])
        with Surface.open([board.spec, missing], partial=True) as surface:
            reports = surface.write(tables_for(surface))
    assert statuses(reports) == ["confirmed", "unreachable"]
    assert "does not exist" in reports[1].detail
    with pytest.raises(BoardError, match="does not exist"):
        Surface.open([missing], partial=True)


def test_one_port_under_two_names_is_refused(tmp_path):
    with emulate("native", link=tmp_path / "ris") as board:
        with pytest.raises(InputError, match="named twice"):
            Surface.open([board.spec, f"native:{(tmp_path / 'ris').readlink()}"])
        open_board(board.spec).close()


def test_emulated_boards_may_repeat_and_end_with_the_surface(new_threads):
    with Surface.open(["opensourceris:emulated"] * 2) as surface:
        assert statuses(surface.write(tables_for(surface))) == ["confirmed"] * 2
    assert not any("emulated" in name for name in new_threads())
    with pytest.raises(InputError, match="closed"):
        surface.read()


def test_an_idle_board_with_stuck_bits_is_read_but_not_written_again(monkeypatch):
    monkeypatch.setattr("irs_hw.surfaces.keeper._IDLE_S", 0)
    with emulate("native", faults={"stuck": 1}) as board, Surface.open([board.spec]) as surface:
        assert "mismatch" in statuses(surface.write([np.zeros(400, np.uint8)] * 4))
        board.faults.clear()  # Another latch would now free the bit.
        answers = []
        board.on_answer = answers.append
        eventually(lambda: len(answers) >= 3)
        assert board.table.any()
