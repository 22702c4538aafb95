"""A table as part of a message: as text, or as packed bits. Pure functions over bytes."""

import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from irs_hw.beams.stored import StoredBeams
from irs_hw.layout import Table
from irs_hw.wiring import PADDING, Wiring


class Coding(Protocol):
    pattern: bytes
    """A regular expression for what `encode` makes. Its groups are what `decode` takes."""
    sizes: tuple[int, int]
    """The fewest and the most bytes."""
    is_raw: bool
    """Whether any byte can occur in it, a line's end included."""

    def encode(self, table: Table) -> bytes: ...

    def decode(self, groups: Sequence[bytes]) -> Table | None:
        """None if a code stands for no state."""


class BeamCode:
    """The word, number or angle that stands for a stored beam, and so for its table."""

    def __init__(self, beams: StoredBeams, codes: Sequence[bytes]) -> None:
        self._beams, self._codes = beams, codes
        self._numbers = {code: number for number, code in enumerate(codes)}
        letters = bytes(sorted(set(b"".join(codes))))
        self.is_raw = b"\n" in letters or b"\r" in letters
        self.sizes = min(map(len, codes)), max(map(len, codes))
        self.pattern = b"([%b]{%d,%d})" % (re.escape(letters), *self.sizes)

    def encode(self, table: Table) -> bytes:
        number = self._beams.number(table)
        assert number is not None
        return self._codes[number]

    def decode(self, groups: Sequence[bytes]) -> Table | None:
        number = self._numbers.get(groups[0])
        return None if number is None else self._beams.table(number)


class Text:
    """Each state's code, with fixed text between: separators, labels and padding."""

    is_raw = False

    def __init__(
        self,
        wiring: Wiring,
        codes: Sequence[bytes],
        *,
        separator: bytes = b"",
        line_separator: bytes = b"",
        label: bytes = b"",
        padding: bytes = b"0",
    ) -> None:
        self._wiring, self._codes = wiring, codes
        self._states = {code: state for state, code in enumerate(codes)}
        self._between = _between(wiring, separator, line_separator, label, padding)
        shortest, longest = min(map(len, codes)), max(map(len, codes))
        letters = re.escape(bytes(sorted(set(b"".join(codes)))))
        code = b"([%b]{%d,%d})" % (letters, shortest, longest)
        self.pattern = code.join(map(re.escape, self._between))
        fixed, count = sum(map(len, self._between)), len(wiring.cells)
        self.sizes = fixed + count * shortest, fixed + count * longest

    def encode(self, table: Table) -> bytes:
        parts = [b""] * (2 * len(self._between) - 1)
        parts[::2] = self._between
        parts[1::2] = [self._codes[state] for state in self._wiring.to_wire(table).tolist()]
        return b"".join(parts)

    def decode(self, groups: Sequence[bytes]) -> Table | None:
        try:
            states = bytes(map(self._states.__getitem__, groups))
        except KeyError:
            return None
        return self._wiring.from_wire(np.frombuffer(states, np.uint8))


def _between(
    wiring: Wiring, separator: bytes, line_separator: bytes, label: bytes, padding: bytes
) -> list[bytes]:
    """What stands before each cell's code, and after the last."""
    texts, count = [bytearray()], 0
    for line in wiring.lines:
        for place, cell in enumerate(line.tolist()):
            if count:
                texts[-1] += separator if place else line_separator
            texts[-1] += label.replace(b"{0}", b"%d" % count).replace(b"{1}", b"%d" % (count + 1))
            count += 1
            if cell == PADDING:
                texts[-1] += padding
            else:
                texts.append(bytearray())
    return list(map(bytes, texts))


class Packed:
    """The codes side by side, `bits` each, in whole bytes. Subclasses spell those bytes out."""

    is_raw = True

    def __init__(
        self,
        wiring: Wiring,
        codes: Sequence[int],
        *,
        bits: int,
        lowest_first: bool = False,
        fill_before: bool = False,
        padding: int = 0,
    ) -> None:
        self._wiring, self._lowest_first, self._fill_before = wiring, lowest_first, fill_before
        self._codes, self._padding = np.array(codes, np.int64), padding
        self._by_size = self._codes.argsort().astype(np.uint8)
        self._shifts = np.arange(bits)[:: 1 if lowest_first else -1]
        self._is_cell = wiring.places != PADDING
        self._bit_count = bits * len(wiring.places)
        self._byte_count = -(-self._bit_count // 8)
        self.pattern, self.sizes = self._outline()

    def encode(self, table: Table) -> bytes:
        return self._spell(self.pack(table))

    def pack(self, table: Table) -> memoryview:
        codes = np.full(len(self._is_cell), self._padding)
        codes[self._is_cell] = self._codes[self._wiring.to_wire(table)]
        bits = np.zeros(8 * self._byte_count, np.uint8)
        bits[self._used()] = (codes[:, None] >> self._shifts & 1).ravel()
        return np.packbits(bits, None, "little" if self._lowest_first else "big").data

    def decode(self, groups: Sequence[bytes]) -> Table | None:
        if (data := self._read(groups[0])) is None:
            return None
        bits = np.unpackbits(
            np.frombuffer(data, np.uint8), bitorder="little" if self._lowest_first else "big"
        )
        codes = bits[self._used()].reshape(-1, len(self._shifts)) @ (1 << self._shifts)
        codes = codes[self._is_cell]
        nearest = np.searchsorted(self._codes, codes, sorter=self._by_size)
        states = self._by_size[nearest.clip(max=len(self._codes) - 1)]
        return self._wiring.from_wire(states) if (self._codes[states] == codes).all() else None

    def _used(self) -> slice:
        """Where the codes are among the bytes' bits."""
        return slice(-self._bit_count, None) if self._fill_before else slice(self._bit_count)

    def _outline(self) -> tuple[bytes, tuple[int, int]]:
        return b"(.{%d})" % self._byte_count, (self._byte_count, self._byte_count)

    def _spell(self, data: memoryview) -> bytes:
        return bytes(data)

    def _read(self, text: bytes) -> bytes | None:
        return text


class Hex(Packed):
    is_raw = False

    def _outline(self) -> tuple[bytes, tuple[int, int]]:
        # A last digit that holds nothing but filling is left out, where there is such a one.
        digits = 2 * self._byte_count if self._lowest_first else -(-self._bit_count // 4)
        return b"([0-9a-fA-F]{%d})" % digits, (digits, digits)

    def _spell(self, data: memoryview) -> bytes:
        text, digits = data.hex().encode(), self.sizes[0]
        return text[-digits:] if self._fill_before else text[:digits]

    def _read(self, text: bytes) -> bytes:
        filling = b"0" * (len(text) % 2)
        return bytes.fromhex((filling + text if self._fill_before else text + filling).decode())


class UpperHex(Hex):
    def _spell(self, data: memoryview) -> bytes:
        return super()._spell(data).upper()


class DecimalNumber(Packed):
    """One decimal number, whose filling is its leading zeros."""

    is_raw = False
    MAX_BITS = 8192  # Python refuses to print much longer ones.

    def _used(self) -> slice:
        return slice(self._bit_count) if self._lowest_first else slice(-self._bit_count, None)

    def _outline(self) -> tuple[bytes, tuple[int, int]]:
        digits = len(str((1 << self._bit_count) - 1))
        return b"([0-9]{1,%d})" % digits, (1, digits)

    def _spell(self, data: memoryview) -> bytes:
        return b"%d" % int.from_bytes(data, "little" if self._lowest_first else "big")

    def _read(self, text: bytes) -> bytes | None:
        if (number := int(text)) >> self._bit_count:
            return None
        return number.to_bytes(self._byte_count, "little" if self._lowest_first else "big")
