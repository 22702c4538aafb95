"""Holding each confirmation against the expected decision, and against the emulated cells."""

import functools
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from irs_core.array_types import ComplexArray
from irs_hw.emulation import EmulatedBoard
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.messages import TileResult
from protocol.radio import tile_rows

now = time.perf_counter  # All processes share it. On Windows `monotonic` ticks only every 16 ms.

RequestKind = Literal["frame", "apply", "guest apply", "guest read"]


class Expected(Struct, frozen=True):
    """The right tables, and for a frame what they are worth."""

    tables: list[list[int]]
    focus: float = 0.0


class Told(Struct, frozen=True):
    """What a client was told, and when. No tiles: no answer."""

    sent_at: float
    answered_at: float
    tiles: list[TileResult] | None  # None marks a BS that has just started.
    expected: Expected | None = None
    job: RequestKind = "frame"

    @property
    def served(self) -> bool:
        return bool(self.tiles) and all(tile.served for tile in self.tiles or [])


@dataclass
class SoakTally:
    requests: int = 0
    failed: int = 0
    confirmations: int = 0
    unchanged: int = 0
    false_confirmations: int = 0
    wrong_tables: int = 0
    acknowledgements: int = 0
    acknowledgements_not_held: int = 0
    false_proofs: int = 0
    answers: int = 0
    focus: float = 0.0  # Of the expected tables, summed over the answers.


class Judge:
    """`proofs` has the best status that each board can give."""

    def __init__(self, boards: Sequence[EmulatedBoard], proofs: Sequence[str]) -> None:
        self.tallies: defaultdict[RequestKind, SoakTally] = defaultdict(SoakTally)
        self._layouts = [board.layout for board in boards]
        self._proofs = np.repeat(proofs, [layout.tile_count for layout in self._layouts]).tolist()
        self._answers: list[deque[tuple[float, Table]]] = [deque() for _ in boards]
        self._before: dict[int, list[int] | None] = {}
        for board, answers in zip(boards, self._answers, strict=True):
            board.on_answer = functools.partial(_note, answers)

    def hear(self, told: Told) -> None:
        histories: list[list[Table]] = []  # For each tile, its cells at each answer in the frame.
        for layout, answers in zip(self._layouts, self._answers, strict=True):
            tables = [layout.split(table) for table in _during(told, answers)]
            histories += [[tiles[tile] for tiles in tables] for tile in range(layout.tile_count)]
        tally, expected = self.tallies[told.job], told.expected
        tally.requests += 1
        tally.failed += not told.served
        if not (told.tiles and expected):
            return
        tally.answers += 1
        tally.focus += expected.focus
        for index, (tile, history) in enumerate(zip(told.tiles, histories, strict=True)):
            is_wanted = tile.states == expected.tables[index]
            if tile.served and tile.status != self._proofs[index]:
                tally.false_proofs += 1
            elif tile.status == "confirmed":
                tally.confirmations += 1
                tally.unchanged += tile.states == self._before.get(index)
                tally.false_confirmations += not _was_true(tile, history)
                tally.wrong_tables += not is_wanted
            elif tile.served and told.job == "guest read":  # Its board cannot be asked.
                tally.false_proofs += not is_wanted
            elif tile.served:
                tally.acknowledgements += 1
                tally.acknowledgements_not_held += not _was_true(tile, history)
                tally.false_proofs += not (history and is_wanted)
            self._before[index] = tile.states


def focus(channels: Channels, reflection: ComplexArray, state_counts: Sequence[int]) -> float:
    """The mean amplitude that a tile gives its best user, as a share of what its states allow.

    That is the amplitude with every path in phase, times sinc(1 / S) for S states: 2 / pi for two.
    """
    reached = np.linalg.norm(tile_rows(channels, reflection), axis=-1)
    in_phase = np.abs(channels.tile_user) @ np.linalg.norm(channels.bs_tile, axis=-1, keepdims=True)
    shares = (reached / in_phase[..., 0]).max(axis=1) / np.sinc(1 / np.array(state_counts))
    return float(shares.mean())


def _note(answers: deque[tuple[float, Table]], table: Table) -> None:
    answers.append((now(), table))


def _during(told: Told, answers: deque[tuple[float, Table]]) -> Iterator[Table]:
    while answers and answers[0][0] <= told.answered_at:
        at, table = answers.popleft()
        if at >= told.sent_at:
            yield table


def _was_true(tile: TileResult, history: list[Table]) -> bool:
    """Whether the cells were as confirmed at the board's last answer in the frame.

    A board that restarts just after it confirmed may still answer a repeated request, with blank
    cells. The confirmation was true when it was given, so such answers are passed over.
    """
    for cells in reversed(history):
        if cells.tolist() == tile.states:
            return True
        if cells.any():
            break
    return False
