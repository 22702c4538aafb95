"""The host's side of the native protocol."""

import os

from irs_hw.boards.native import codec
from irs_hw.boards.native.codec import Command, Packet, Result
from irs_hw.driver import PATIENCE_S, START_PATIENCE_S, Driver, Line
from irs_hw.errors import BoardError
from irs_hw.layout import Layout, Table

_USUAL_ANSWER_BYTES = 20
_REFLASH = "Check its firmware against docs/native-protocol.md, or load that of `irs firmware`."


class NativeDriver(Driver):
    def __init__(self) -> None:
        super().__init__()
        self._decoder = codec.Decoder()
        # A random start, so that no answer meant for an earlier program passes for ours.
        self._sequence = int.from_bytes(os.urandom(4))
        self._latches = 0
        self._staged: bytes | None = None

    def identify(self, line: Line) -> tuple[Layout, str]:
        _, payload = self._ask(line, Command.IDENTIFY, b"", patience_s=START_PATIENCE_S)
        try:
            self._layout, serial_number, self._room, latches = codec.decode_identity(payload)
        except ValueError as error:
            raise BoardError(f"the board on {line.name} {error}.") from None
        self._count(latches)
        self._staged = None
        return self._layout, serial_number

    def write(self, line: Line, table: Table) -> Table:
        packed = codec.pack(self._layout, table)
        expected = codec.checksum(packed)
        # If the board has staged something else meanwhile, it refuses the latch: no harm done.
        staged, self._staged = self._staged, packed
        live = self._latch(line, expected, self._changes(staged, packed))
        if live is None:
            live = self._latch(line, expected, self._changes(None, packed))
        return table if live == expected else self.read(line)

    def read(self, line: Line) -> Table:
        packed = self._insist(line, "READ consistently", lambda: self._read(line), PATIENCE_S)
        return codec.unpack(self._layout, packed)

    def _changes(self, old: bytes | None, new: bytes) -> list[tuple[int, bytes]]:
        size = codec.tile_bytes(self._layout)
        tiles = ((at, new[at : at + size]) for at in range(0, len(new), size))
        return [(at, tile) for at, tile in tiles if old is None or old[at : at + size] != tile]

    def _latch(self, line: Line, expected: int, spans: list[tuple[int, bytes]]) -> int | None:
        """The checksum of what is live afterwards, or None if the board refused the latch."""
        *earlier, last = codec.encode_records(spans, self._room - codec.CHECKSUM.size)
        for records in earlier:
            self._ask(line, Command.STAGE, records)
        result, payload = self._ask(line, Command.LATCH, codec.CHECKSUM.pack(expected) + last)
        return None if result == Result.WRONG_TABLE else self._live_checksum(line, payload, 0)

    def _read(self, line: Line) -> bytes | None:
        """The packed live table, or None if it changed between two parts."""
        size, step = codec.table_bytes(self._layout), self._room - codec.STATE.size - 1
        packed = b""
        for offset in range(0, size, step):
            length = min(step, size - offset)
            _, payload = self._ask(line, Command.READ, codec.SPAN.pack(offset, length), length)
            live = self._live_checksum(line, payload, length)
            packed += payload[codec.STATE.size :]
        return packed if codec.checksum(packed) == live else None

    def _live_checksum(self, line: Line, payload: bytes, data_size: int) -> int:
        if len(payload) != codec.STATE.size + data_size:
            raise BoardError(f"the board on {line.name} gave a malformed answer.\n{_REFLASH}")
        latches, live = codec.STATE.unpack_from(payload)
        self._count(latches)
        return live

    def _count(self, latches: int) -> None:
        self.restarts += latches < self._latches
        self._latches = latches

    def _ask(
        self,
        line: Line,
        command: Command,
        payload: bytes,
        data_size: int = 0,
        patience_s: float = PATIENCE_S,
    ) -> tuple[int, bytes]:
        self._sequence = (self._sequence + 1) % 2**32
        request = codec.encode(Packet(command, self._sequence, payload))

        def hear(data: bytes) -> bytes | None:
            answer = None
            for frame in self._decoder.feed(data):
                if frame == codec.STARTED:
                    self.restarts += 1
                    self._latches, answer = 0, None
                elif (frame.command, frame.sequence) == (command | codec.ANSWER, self._sequence):
                    answer = frame.payload or None
            return answer

        def attempt() -> bytes | None:
            return self._exchange(line, request, _USUAL_ANSWER_BYTES + data_size, hear)

        answer = self._insist(line, command.name, attempt, patience_s)
        if answer[0] not in (Result.OK, Result.WRONG_TABLE):
            raise BoardError(
                f"the board on {line.name} refused {command.name} with result {answer[0]}.\n"
                + _REFLASH
            )
        return answer[0], answer[1:]
