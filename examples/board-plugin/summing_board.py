"""An invented board whose lines carry a tag and a checksum, which a description cannot express.

A line is `:`, a tag of 4 hex digits, the table as 64 digits or nothing, and a CRC-32 of both in
8 hex digits. The board takes a table if there is one, and answers with the same tag and its own.
"""

import random
import re
import zlib
from collections.abc import Iterator

import numpy as np

import irs_lab as irs

LAYOUT = irs.Layout(rows=8, columns=8, bits=2, pitch_x_m=0.025, pitch_y_m=0.025)
_LINE = re.compile(rb":([0-9a-f]{4})([0-3]{64}|)([0-9a-f]{8})\n")
_LONGEST = 78


def encode(tag: bytes, table: irs.Table | None) -> bytes:
    body = tag + (b"" if table is None else (table + ord("0")).tobytes())
    return b":%b%08x\n" % (body, zlib.crc32(body))


class Decoder:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[tuple[bytes, irs.Table | None]]:
        """The tag and table of each sound line that `data` completes."""
        whole, _, rest = (self._rest + data).rpartition(b"\n")
        self._rest = rest[-_LONGEST:]
        for tag, digits, check in _LINE.findall(whole + b"\n"):
            if int(check, 16) == zlib.crc32(tag + digits):
                states = np.frombuffer(digits, np.uint8) - ord("0")
                yield tag, states.reshape(LAYOUT.shape) if digits else None


class SummingDriver(irs.Driver):
    def identify(self, line: irs.Line) -> tuple[irs.Layout, str]:
        self.read(line)
        return LAYOUT, ""

    def write(self, line: irs.Line, table: irs.Table) -> irs.Table:
        return self._ask(line, table)

    def read(self, line: irs.Line) -> irs.Table:
        return self._ask(line, None)

    def _ask(self, line: irs.Line, table: irs.Table | None) -> irs.Table:
        tag, decoder = b"%04x" % random.getrandbits(16), Decoder()

        def hear(data: bytes) -> irs.Table | None:
            return dict(decoder.feed(data)).get(tag)

        def attempt() -> irs.Table | None:
            return self._exchange(line, encode(tag, table), _LONGEST, hear)

        return self._insist(line, "a request", attempt, patience_s=1.2)


class SummingFirmware:
    """The board's side. With it, `summing:emulated`, `irs emulate` and the fixtures work."""

    def __init__(self, cells: irs.Cells, serial_number: str) -> None:
        self._cells = cells
        self.start()

    def start(self) -> bytes:
        self._decoder = Decoder()
        self._cells.clear()
        return b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        for tag, table in self._decoder.feed(data):
            if table is not None:
                self._cells.latch(table)
            yield encode(tag, self._cells.table)


KIND = irs.Kind(115_200, LAYOUT, SummingDriver, SummingFirmware)
