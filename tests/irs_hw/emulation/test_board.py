import os
import shutil
import time

import numpy as np
import pytest
import serial

from irs_core.errors import InputError
from irs_hw.emulation import emulate
from irs_hw.errors import BoardError
from irs_hw.kinds import KINDS
from irs_hw.opening import open_board

ONES = b"!0x" + b"F" * 64 + b"\n"


def test_the_state_file_is_there_from_the_start_and_true_before_the_answer(tmp_path):
    state, seen = tmp_path / "state.csv", []
    with emulate("opensourceris", state_file=state) as board:
        assert state.read_text() == ("0," * 15 + "0\n") * 16
        board.on_answer = lambda table: seen.append((state.read_text(), table.all()))
        with serial.Serial(board.port, timeout=30) as port:
            start = time.monotonic()
            port.write(ONES)
            assert port.readline() == b"#OK\n"
            assert time.monotonic() - start >= 0.00625
        assert seen == [(("1," * 15 + "1\n") * 16, True)]
        board.restart()
        assert "1" not in state.read_text()


def test_an_emulator_that_cannot_keep_its_state_file_stops_and_says_so(tmp_path):
    (tmp_path / "gone").mkdir()
    board = emulate("opensourceris", state_file=tmp_path / "gone" / "state.csv")
    shutil.rmtree(tmp_path / "gone")
    with open_board(board.spec) as driver, pytest.raises(BoardError, match="lost the connection"):
        driver.write(np.ones((16, 16)))
    with pytest.raises(BoardError, match=r"the emulator stopped: .*does not exist"):
        board.close()


def test_it_returns_under_another_name_and_the_link_follows(tmp_path):
    link = tmp_path / "ris"
    with emulate("native", link=link) as board:
        before = link.readlink()
        board.unplug()
        assert not link.is_symlink()
        board.replug()
        assert link.exists()
        assert link.readlink() != before
    assert not link.is_symlink()


def test_a_link_replaces_only_that_of_a_dead_emulator(tmp_path):
    notes, shortcut, stale = tmp_path / "notes", tmp_path / "shortcut", tmp_path / "stale"
    notes.write_text("mine")
    shortcut.symlink_to(notes)
    stale.symlink_to("/dev/pts/99999")
    for taken in (notes, shortcut):
        with pytest.raises(InputError, match="exists already"):
            emulate("native", link=taken)
        assert taken.read_text() == "mine"
    with emulate("native", link=stale):
        with pytest.raises(InputError, match="belongs to a running emulator"):
            emulate("native", link=stale)
        assert stale.exists()


@pytest.mark.parametrize("kind", KINDS)
def test_without_pseudo_terminals_it_listens_on_loopback(kind, monkeypatch):
    monkeypatch.delattr(os, "openpty")
    with emulate(kind) as emulator, open_board(emulator.spec) as board:
        assert emulator.port.startswith("socket://127.0.0.1:")
        emulator.unplug()
        with pytest.raises(BoardError, match="lost the connection"):
            board.read()
        emulator.replug()
        board.write(np.ones(board.layout.shape))
        assert emulator.table.all()


def test_closing_leaves_no_descriptor_open(tmp_path):
    before = len(list(os.scandir("/dev/fd")))
    with emulate("native", link=tmp_path / "ris") as board:
        board.unplug()
        board.replug()
    open_board("native:emulated").close()
    with pytest.raises(InputError):
        emulate("native", link=tmp_path)
    assert len(list(os.scandir("/dev/fd"))) <= before
