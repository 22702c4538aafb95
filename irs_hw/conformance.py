"""What every board must do, as pytest tests. They leave a readable board's table as they found it.

They need one fixture, `irs_conformance_board`, that gives a board as "KIND:PORT":

    pytest --pyargs irs_hw.conformance --irs-board opensourceris:/dev/ttyUSB0

A board that cannot be read is checked against its emulator's cells, for the port `emulated`.
A real one can only be held to its answers, and a warning says so.
"""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw.board import PROOFS, Board
from irs_hw.boards.kind import FullKind
from irs_hw.emulation import EmulatedBoard
from irs_hw.emulation.board import ConfiguredEmulator
from irs_hw.errors import BoardError
from irs_hw.kinds import EMULATED, resolve, split_spec
from irs_hw.layout import Layout, Table
from irs_hw.opening import open_board
from irs_hw.ports.port import Port


def _feasible(layout: Layout, table: Table) -> Table:
    """With one state in each group. A board with stored beams gets some beam for each table."""
    if (beams := layout.beams) and beams.number(table) is None:
        return beams.table(zlib.crc32(table.tobytes()) % len(beams))
    return layout.per_cell(layout.per_group(table))


def _random_table(layout: Layout, seed: int) -> Table:
    random = np.random.default_rng(seed)
    groups = random.integers(layout.state_count, size=layout.group_grid, dtype="u1")
    return _feasible(layout, layout.per_cell(groups))


def _with_own_line(spec: str) -> tuple[FullKind, str]:
    kind, port = resolve(*split_spec(spec))
    if not (kind.driver and kind.survives_garbage):
        pytest.skip("its protocol does not promise to survive stray bytes")
    return kind, port


class TestBoardConformance:
    """What every board must do, as pytest tests. A readable board is left with the table it had.

    Example:
        On a real board::

            pytest --pyargs irs_hw.conformance --irs-board opensourceris:/dev/ttyUSB0
    """

    _emulator: EmulatedBoard | None = None

    @pytest.fixture
    def spec(self, irs_conformance_board: str) -> Iterator[str]:
        """Give the board on a port that outlasts each open, and put its table back afterwards.

        Args:
            irs_conformance_board: The fixture that names it as `KIND:PORT`. You may override it.
        """
        spec = irs_conformance_board
        name, given = split_spec(spec)
        kind, port = resolve(name, given)
        with ExitStack() as stack:
            if port == EMULATED:
                self._emulator = stack.enter_context(ConfiguredEmulator(name, kind))
                spec = self._emulator.spec + given.removeprefix(EMULATED)
            with open_board(spec) as board:
                found = board.read() if board.readable else None
            if found is None and self._emulator is None:
                warnings.warn(
                    f"{spec} cannot be read: only its answers are checked, and its table is lost.",
                    stacklevel=1,
                )
            yield spec
            if found is not None:
                with open_board(spec) as board:
                    board.write(found)

    @pytest.fixture
    def board(self, spec: str) -> Iterator[Board]:
        """Give the open Board.

        Args:
            spec: The fixture with its `KIND:PORT`.
        """
        with open_board(spec) as board:
            yield board

    def _check(self, board: Board, table: Table) -> None:
        if self._emulator:
            np.testing.assert_array_equal(self._emulator.table, table)
        if board.readable:
            np.testing.assert_array_equal(board.read(), table)
        else:
            assert board._seems_intact(), "the board has restarted"

    def _write_and_check(self, board: Board, table: Table) -> None:
        board.write(table := _feasible(board.layout, table))
        assert board.proof in PROOFS
        self._check(board, table)

    def test_is_the_same_board_at_each_open(self, spec: str) -> None:
        with open_board(spec) as first:
            layout, serial_number = first.layout, first.serial_number
        with open_board(spec, serial_number=serial_number or None) as second:
            assert second.layout == layout
            if second.readable:
                assert second.read().shape == layout.shape
            else:
                with pytest.raises(InputError):
                    second.read()
        with pytest.raises(BoardError, match="no table was sent"):
            open_board(spec, serial_number=serial_number + "0")

    def test_holds_random_tables(self, board: Board) -> None:
        for seed in range(5):
            self._write_and_check(board, _random_table(board.layout, seed))

    def test_sets_and_clears_every_bit_of_every_cell(self, board: Board) -> None:
        for state in (0, *(1 << bit for bit in range(board.layout.bits)), 0):
            self._write_and_check(board, np.full(board.layout.shape, state, np.uint8))

    def test_tells_its_corners_apart(self, board: Board) -> None:
        for corner in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
            groups = np.zeros(board.layout.group_grid, np.uint8)
            groups[corner] = board.layout.state_count - 1
            self._write_and_check(board, board.layout.per_cell(groups))

    def test_changes_one_tile_and_keeps_the_others(self, board: Board) -> None:
        layout = board.layout
        tiles = layout.split(_random_table(layout, 1))
        board.write(layout.join(tiles))
        for tile in sorted({0, layout.tile_count // 2, layout.tile_count - 1}):
            tiles[tile] = (tiles[tile].astype(int) + 1) % layout.state_count
            self._write_and_check(board, layout.join(tiles))

    def test_confirms_the_same_table_twice(self, board: Board) -> None:
        table = _random_table(board.layout, 2)
        board.write(table)
        self._write_and_check(board, table)

    def test_holds_tables_whose_bytes_mean_something_on_a_line(self, board: Board) -> None:
        layout = board.layout
        # Frame flag, escape, LF, CR, XON, XOFF and NUL, as a table's packed bits.
        special = np.unpackbits(np.frombuffer(b"\x7e\x7d\x5e\x7e\x7e\n\r\x11\x13\0", np.uint8))
        bits = np.resize(special, (layout.rows * layout.columns, layout.bits))
        states = bits @ (1 << np.arange(layout.bits)[::-1]) % layout.state_count
        self._write_and_check(board, layout.join(states.astype(np.uint8)))

    def test_keeps_its_table_when_closed_opened_and_read(self, spec: str) -> None:
        with open_board(spec) as board:
            table = _random_table(board.layout, 3)
            board.write(table)
        with open_board(spec) as board:
            self._check(board, table)
            self._check(board, table)

    def test_keeps_its_table_when_a_wrong_one_is_refused(self, board: Board) -> None:
        table = _random_table(board.layout, 4)
        board.write(table)
        for wrong in (table[1:], np.full(table.shape, board.layout.state_count), table - 0.5):
            with pytest.raises(InputError):
                board.write(wrong)
        self._check(board, table)

    def test_keeps_its_table_and_works_on_after_garbage(self, spec: str) -> None:
        kind, name = _with_own_line(spec)
        with open_board(spec) as board:
            table = _random_table(board.layout, 5)
            board.write(table)
        with closing(Port(name, kind.baud)) as port:
            port.send(np.random.default_rng(6).bytes(100) + b"!0x12\x7e\x03\x7d")
            port.receive(0.05)
        with open_board(spec) as board:
            self._check(board, table)
            self._write_and_check(board, _random_table(board.layout, 7))

    def test_keeps_its_table_when_a_write_is_cut_off(self, spec: str) -> None:
        kind, name = _with_own_line(spec)
        assert kind.driver
        driver = kind.driver()
        with open_board(spec) as board:
            table = _random_table(board.layout, 8)
            board.write(table)
        with closing(_BreakingPort(name, kind.baud)) as port:
            driver.identify(port)
            port.breaks = True
            with pytest.raises(ConnectionAbortedError):
                driver.write(port, _random_table(board.layout, 9))
        with open_board(spec) as board:
            self._check(board, table)


class _BreakingPort(Port):
    breaks = False

    def send(self, data: bytes) -> None:
        if not self.breaks:
            return super().send(data)
        super().send(data[:-2])
        self.receive(0.05)
        raise ConnectionAbortedError
