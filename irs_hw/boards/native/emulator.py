"""The board's side of the native protocol, without any I/O."""

from collections.abc import Iterator

from irs_core.errors import InputError
from irs_hw.boards.kind import Cells
from irs_hw.boards.native import codec
from irs_hw.boards.native.codec import Command, Packet, Result

# What an Arduino Uno can spare, and enough for the paper's surface in one frame.
MAX_PAYLOAD = 420


class NativeFirmware:
    def __init__(self, cells: Cells, serial_number: str) -> None:
        if reason := codec.misfit(cells.layout):
            raise InputError(f"a native board cannot have this layout: {reason}.")
        if not codec.is_serial_number(serial_number):
            raise InputError(
                f"the serial number {serial_number!r} does not fit a native board. "
                "Use 1 to 32 ASCII characters, without spaces."
            )
        self._cells = cells
        self._serial_number = serial_number
        self.start()

    def start(self) -> bytes:
        self._decoder = codec.Decoder()
        self._staged = bytearray(codec.table_bytes(self._cells.layout))
        self._latches = 0
        self._previous: Packet | None = None
        self._previous_result = Result.OK
        self._cells.clear()
        return codec.encode(codec.STARTED)

    def receive(self, data: bytes) -> Iterator[bytes]:
        for request in self._decoder.feed(data):
            if request.command & codec.ANSWER or len(request.payload) > MAX_PAYLOAD:
                continue
            if request != self._previous:
                self._previous, self._previous_result = request, self._carry_out(request)
            result = self._previous_result
            payload = bytes([result]) + (self._report(request) if result == Result.OK else b"")
            yield codec.encode(Packet(request.command | codec.ANSWER, request.sequence, payload))

    def _carry_out(self, request: Packet) -> Result:
        payload = request.payload
        match request.command:
            case Command.IDENTIFY:
                return Result.OK
            case Command.STAGE:
                return self._stage(payload)
            case Command.LATCH:
                return self._latch(payload[: codec.CHECKSUM.size], payload[codec.CHECKSUM.size :])
            case Command.READ:
                whole = len(payload) == codec.SPAN.size
                inside = whole and sum(codec.SPAN.unpack(payload)) <= len(self._staged)
                return Result.OK if inside else Result.BAD_PAYLOAD
        return Result.UNKNOWN_COMMAND

    def _stage(self, records: bytes) -> Result:
        spans = codec.decode_records(records, len(self._staged))
        if spans is None:
            return Result.BAD_PAYLOAD
        for offset, data in spans:
            self._staged[offset : offset + len(data)] = data
        return Result.OK

    def _latch(self, expected: bytes, records: bytes) -> Result:
        if len(expected) < codec.CHECKSUM.size or self._stage(records) != Result.OK:
            return Result.BAD_PAYLOAD
        if expected != codec.CHECKSUM.pack(codec.checksum(self._staged)):
            return Result.WRONG_TABLE
        self._cells.latch(codec.unpack(self._cells.layout, self._staged))
        self._latches += 1
        return Result.OK

    def _report(self, request: Packet) -> bytes:
        layout = self._cells.layout
        if request.command == Command.IDENTIFY:
            identity = codec.Identity(layout, self._serial_number, MAX_PAYLOAD, self._latches)
            return codec.encode_identity(identity)
        if request.command == Command.STAGE:
            return b""
        live = codec.pack(layout, self._cells.table)
        state = codec.STATE.pack(self._latches, codec.checksum(live))
        if request.command == Command.LATCH:
            return state
        offset, length = codec.SPAN.unpack(request.payload)
        return state + live[offset : offset + length]
