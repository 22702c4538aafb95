"""The length or a checksum of some bytes, as a message spells it. Pure functions."""

import binascii
import operator
from collections.abc import Callable
from functools import reduce

from irs_hw.boards.described.keys import wrong
from irs_hw.layout import Table

# Each has its width in bytes.
SUMMARIES: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "length": (2, len),
    "sum8": (1, lambda data: sum(data) % 256),
    "xor8": (1, lambda data: reduce(operator.xor, data, 0)),
    "crc16": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),  # CRC-16/CCITT-FALSE
    "crc32": (4, binascii.crc32),
}
FORMS = "hex", "HEX", "big", "little", "byte"


def spelled(value: int, width: int, form: str) -> bytes:
    """In decimal without a `form`; else as `width` bytes, or their hex digits, or as one byte."""
    if not form:
        return b"%d" % value
    width = 1 if form == "byte" else width
    if value >> 8 * width:
        raise wrong(f":{form}", f"has room for {8 * width} bits, which cannot hold {value:,}.")
    data = value.to_bytes(width, "little" if form == "little" else "big")
    return {"hex": data.hex().encode(), "HEX": data.hex().upper().encode()}.get(form, data)


class TableSummary:
    """A part of a request that follows from the table, and so changes with it."""

    def __init__(self, name: str, form: str, payload: Callable[[Table], bytes]) -> None:
        (self._width, self._compute), self._form = SUMMARIES[name], form
        if form == "byte" and name.startswith("crc"):
            raise wrong(f"{{{name}:byte}}", "does not fit one byte. Use :big or :little.")
        self._payload = payload
        self.is_raw = form in ("big", "little", "byte")
        size = len(spelled(0, self._width, form))
        self.sizes = size, size if form else len(str(1 << 32))
        letters = b"." if self.is_raw else b"[0-9a-fA-F]" if form else b"[0-9]"
        self.pattern = b"%b{%d,%d}" % (letters, *self.sizes)

    def encode(self, table: Table) -> bytes:
        return spelled(self._compute(self._payload(table)), self._width, self._form)
