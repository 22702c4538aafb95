import json
import time
from pathlib import Path

import numpy as np
import pytest

import irs_hw
from irs_core import journal
from irs_hw import BoardError, Entry, InputError, Surface, emulate, flash, play

TABLES = np.random.default_rng(0).integers(2, size=(3, 16, 16))
ENTRIES = [Entry(name, [table]) for name, table in zip("abc", TABLES, strict=True)]


@pytest.fixture
def board():
    with emulate("opensourceris") as emulated:
        yield emulated


@pytest.fixture
def surface(board):
    with Surface.open([board.spec]) as opened:
        yield opened


def test_flash_takes_phases_and_raises_unless_confirmed(board, surface):
    flash(surface, 180 * TABLES[0], unit="deg")
    assert np.array_equal(board.table, TABLES[0])
    board.faults.no_latch = 1
    with pytest.raises(BoardError):
        flash(surface, TABLES[1])


@pytest.mark.parametrize("table", [256 * TABLES[0], "f.csv", [[0], [0, 1]], TABLES, [], None])
def test_flash_refuses_what_is_no_table(surface, table):
    with pytest.raises(InputError):
        flash(surface, table)


def test_each_entry_is_live_in_the_loop_and_for_its_dwell_time(board, surface):
    began = time.monotonic()
    held = [board.table for _ in play(surface, ENTRIES, dwell_s=0.05)]
    assert time.monotonic() - began >= 0.15
    assert np.array_equal(held, TABLES)


def test_playing_logs_an_unconfirmed_entry_and_stops_there(board, surface, tmp_path):
    entries = play(surface, ENTRIES, log=tmp_path / "log")
    next(entries)
    board.faults.no_latch = 1
    with pytest.raises(BoardError, match="stopped at entry b"):
        next(entries)
    _, a, b = map(json.loads, (tmp_path / "log").read_text().splitlines())
    assert [(one["entry"], *one["tiles"]) for one in (a, b)] == [
        ("a", "confirmed"),
        ("b", "mismatch"),
    ]
    assert a["sent"] < a["time"] <= b["sent"]


def test_playing_starts_only_with_sound_entries_and_a_free_log(board, surface, tmp_path):
    with pytest.raises(InputError, match="not a state"):
        next(play(surface, [*ENTRIES, Entry("d", [2 * TABLES[0]])]))
    (tmp_path / "log").write_text("last night's data")
    with pytest.raises(InputError, match="exists already"):
        next(play(surface, ENTRIES, log=tmp_path / "log"))
    assert not board.table.any()


def test_a_play_log_of_version_1_opens():
    _, *lines = journal.read(Path(__file__).parents[2] / "data/formats/play.jsonl", "irs-play")
    assert [line["entry"] for line in lines] == ["1", "7"]


def test_every_public_name_exists():
    assert all(hasattr(irs_hw, name) for name in irs_hw.__all__)
