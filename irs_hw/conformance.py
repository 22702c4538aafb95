"""What every board must do, as pytest tests. They leave its table as they found it.

They need one fixture, `irs_conformance_board`, that gives a board as "KIND:PORT":

    pytest --pyargs irs_hw.conformance --irs-board opensourceris:/dev/ttyUSB0
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw.board import Board
from irs_hw.emulation import emulate
from irs_hw.errors import BoardError
from irs_hw.kinds import EMULATED, find_kind
from irs_hw.layout import Layout, Table
from irs_hw.opening import open_board
from irs_hw.ports.port import Port


def _random_table(layout: Layout, seed: int) -> Table:
    return np.random.default_rng(seed).integers(layout.state_count, size=layout.shape, dtype="u1")


def _write_and_check(board: Board, table: Table) -> None:
    board.write(table)
    np.testing.assert_array_equal(board.read(), table)


class TestBoardConformance:
    @pytest.fixture
    def spec(self, irs_conformance_board: str) -> Iterator[str]:
        """The board, on a port that outlasts each open, and with its table put back afterwards."""
        spec = irs_conformance_board
        kind, _, port = spec.partition(":")
        with ExitStack() as stack:
            if port == EMULATED:
                spec = stack.enter_context(emulate(kind)).spec
            with open_board(spec) as board:
                found = board.read()
            yield spec
            with open_board(spec) as board:
                board.write(found)

    @pytest.fixture
    def board(self, spec: str) -> Iterator[Board]:
        with open_board(spec) as board:
            yield board

    def test_is_the_same_board_at_each_open(self, spec: str) -> None:
        with open_board(spec) as first:
            layout, serial_number = first.layout, first.serial_number
        with open_board(spec, serial_number=serial_number) as second:
            assert second.layout == layout
            assert second.read().shape == layout.shape
        with pytest.raises(BoardError, match="no table was sent"):
            open_board(spec, serial_number=serial_number + "0")

    def test_holds_random_tables(self, board: Board) -> None:
        for seed in range(5):
            _write_and_check(board, _random_table(board.layout, seed))

    def test_sets_and_clears_every_bit_of_every_cell(self, board: Board) -> None:
        for state in (0, *(1 << bit for bit in range(board.layout.bits)), 0):
            _write_and_check(board, np.full(board.layout.shape, state, np.uint8))

    def test_tells_its_corners_apart(self, board: Board) -> None:
        for corner in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
            table = np.zeros(board.layout.shape, np.uint8)
            table[corner] = board.layout.state_count - 1
            _write_and_check(board, table)

    def test_changes_one_tile_and_keeps_the_others(self, board: Board) -> None:
        layout = board.layout
        tiles = layout.split(_random_table(layout, 1))
        board.write(layout.join(tiles))
        for tile in sorted({0, layout.tile_count // 2, layout.tile_count - 1}):
            tiles[tile] ^= 1
            _write_and_check(board, layout.join(tiles))

    def test_confirms_the_same_table_twice(self, board: Board) -> None:
        table = _random_table(board.layout, 2)
        board.write(table)
        _write_and_check(board, table)

    def test_holds_tables_whose_bytes_mean_something_on_a_line(self, board: Board) -> None:
        layout = board.layout
        # Frame flag, escape, LF, CR, XON, XOFF and NUL, as a table's packed bits.
        special = np.unpackbits(np.frombuffer(b"\x7e\x7d\x5e\x7e\x7e\n\r\x11\x13\0", np.uint8))
        bits = np.resize(special, (layout.rows * layout.columns, layout.bits))
        states = bits @ (1 << np.arange(layout.bits)[::-1])
        _write_and_check(board, layout.join(states.astype(np.uint8)))

    def test_keeps_its_table_when_closed_opened_and_read(self, spec: str) -> None:
        with open_board(spec) as board:
            table = _random_table(board.layout, 3)
            board.write(table)
        with open_board(spec) as board:
            np.testing.assert_array_equal([board.read(), board.read()], [table, table])

    def test_keeps_its_table_when_a_wrong_one_is_refused(self, board: Board) -> None:
        table = _random_table(board.layout, 4)
        board.write(table)
        for wrong in (table[1:], np.full(table.shape, board.layout.state_count), table - 0.5):
            with pytest.raises(InputError):
                board.write(wrong)
        np.testing.assert_array_equal(board.read(), table)

    def test_keeps_its_table_and_works_on_after_garbage(self, spec: str) -> None:
        with open_board(spec) as board:
            table = _random_table(board.layout, 5)
            board.write(table)
        kind, _, name = spec.partition(":")
        with closing(Port(name, find_kind(kind).baud)) as port:
            port.send(np.random.default_rng(6).bytes(100) + b"!0x12\x7e\x03\x7d")
            port.receive(0.05)
        with open_board(spec) as board:
            np.testing.assert_array_equal(board.read(), table)
            _write_and_check(board, _random_table(board.layout, 7))

    def test_keeps_its_table_when_a_write_is_cut_off(self, spec: str) -> None:
        kind, _, name = spec.partition(":")
        driver = find_kind(kind).driver()
        with open_board(spec) as board:
            table = _random_table(board.layout, 8)
            board.write(table)
        with closing(_BreakingPort(name, find_kind(kind).baud)) as port:
            driver.identify(port)
            port.breaks = True
            with pytest.raises(ConnectionAbortedError):
                driver.write(port, _random_table(board.layout, 9))
        with open_board(spec) as board:
            np.testing.assert_array_equal(board.read(), table)


class _BreakingPort(Port):
    breaks = False

    def send(self, data: bytes) -> None:
        if not self.breaks:
            return super().send(data)
        super().send(data[:-2])
        self.receive(0.05)
        raise ConnectionAbortedError
