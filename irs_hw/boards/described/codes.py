"""From a description's `codes` and `[table]` to the coding that a placeholder stands for."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

from irs_hw.beams.stored import StoredBeams
from irs_hw.boards.described import codings
from irs_hw.boards.described.keys import StateCode, TableKeys, VaractorKeys, wrong
from irs_hw.boards.described.summaries import SUMMARIES, TableSummary, spelled
from irs_hw.boards.described.template import literal
from irs_hw.layout import Table
from irs_hw.wiring import Wiring

_Code = TypeVar("_Code", int, bytes)

_PACKED = {
    "bytes": codings.Packed,
    "hex": codings.Hex,
    "HEX": codings.UpperHex,
    "number": codings.DecimalNumber,
}
_FORMAT = re.compile(r"\+?0?\d{0,2}(\.\df|[dxXb])")


class Codings:
    """Makes each coding on request, and so knows which keys were of no use."""

    def __init__(
        self,
        keys: TableKeys,
        wiring: Wiring,
        codes: Sequence[StateCode],
        pad: StateCode,
        varactor: VaractorKeys | None,
        stored: tuple[StoredBeams, list[bytes]] | None = None,
    ) -> None:
        self._stored = stored
        self._sent: codings.Coding | None = None  # The first that is asked for is the write's.
        self._dac_bits = varactor.dac_bits if varactor else None
        self._is_volts = varactor is not None and varactor.send == "volts"
        self._keys, self._wiring, self._codes, self._pad = keys, wiring, codes, pad
        self._asked: set[str] = set()

    def __call__(self, name: str) -> codings.Coding | TableSummary | None:
        """What `{name}` stands for in a write or a read, or None if it has no meaning there."""
        self._asked.add(name)
        base, _, form = name.partition(":")
        if base in SUMMARIES:
            return TableSummary(base, form, self.payload)
        coding = self._coding(name)
        self._sent = self._sent or coding
        return coding

    def of_codebook(self, name: str) -> bytes | None:
        """What `{name}` stands for in `open`, where a board gets all its beams' tables."""
        if not (tables := self._codebook):
            return None
        data, (base, _, form) = b"".join(tables), name.partition(":")
        if base == "codebook":
            self._asked |= {base, "bytes"}
            digits = data.hex().encode()
            return {"": data, "hex": digits, "HEX": digits.upper()}.get(form)
        if base in SUMMARIES:
            width, compute = SUMMARIES[base]
            return spelled(compute(data), 4 if base == "length" else width, form)
        sizes = {"count": len(tables), "table_length": len(tables[0])}
        return spelled(sizes[base], 2, form) if base in sizes else None

    def payload(self, table: Table) -> bytes:
        """What a length or a checksum is of: a packed table's bytes, or else the text."""
        assert self._sent
        if isinstance(self._sent, codings.Packed):
            return bytes(self._sent.pack(table))
        return self._sent.encode(table)

    @cached_property
    def _codebook(self) -> list[bytes]:
        if not self._stored or (tables := self._stored[0].tables) is None:
            return []
        return list(map(self._packed("bytes").encode, tables))

    def _coding(self, name: str) -> codings.Coding | None:
        if self._stored:
            return codings.BeamCode(*self._stored) if name == "beam" else None
        if name == "text":
            return self._text()
        return self._packed(name) if name in _PACKED else None

    def refuse_idle_keys(self) -> None:
        """A key that changes no byte is a misunderstanding, which would show only on the board."""
        if self._stored and "codebook" not in self._asked and self._keys != TableKeys():
            raise wrong("table", "says how to pack a {codebook}, which no step has. Drop it.")
        idle: dict[str, str] = {}
        if "text" not in self._asked:
            idle |= dict.fromkeys(["format", "separator", "line_separator", "label"], "{text}")
        if not self._asked & set(_PACKED):
            idle |= dict.fromkeys(["bits", "first", "fill"], "{bytes}, {hex} and {number}")
        for name, use in idle.items():
            if getattr(self._keys, name):
                raise wrong(f"table.{name}", f"is only for {use}, which no step has. Drop it.")

    def _text(self) -> codings.Text:
        keys = self._keys
        codes = _distinct([as_text(code, keys.format) for code in self._codes])
        separator = literal(keys.separator, "table.separator")
        line_separator = separator
        if keys.line_separator is not None:
            line_separator = literal(keys.line_separator, "table.line_separator")
        label = literal(keys.label, "table.label")
        if len(set(map(len, codes))) > 1:
            gaps = separator + label, line_separator + label
            if any(not gap or gap[0] in b"".join(codes) for gap in gaps):
                raise wrong(
                    "table.separator",
                    "must set the codes apart, since they differ in length. Give one that is no "
                    'part of a code, or a `format` such as "03d" that makes them equally long.',
                )
        return codings.Text(
            self._wiring,
            codes,
            separator=separator,
            line_separator=line_separator,
            label=label,
            padding=as_text(self._pad, keys.format),
        )

    def _packed(self, name: str) -> codings.Packed:
        keys = self._keys
        if self._is_volts:
            raise wrong("varactor.send", f'must be "words" for {{{name}}}. Volts go as {{text}}.')
        *codes, pad = (_as_number(code, name) for code in (*self._codes, self._pad))
        needed = max(*codes, pad).bit_length()
        if needed > (most := keys.bits or 32):
            raise wrong("table.bits", f"allows {most} bits, but a code needs {needed}.")
        bits = keys.bits or self._dac_bits or needed
        if name == "number" and bits * len(self._wiring.places) > codings.DecimalNumber.MAX_BITS:
            raise wrong(
                "table", f"is over the {codings.DecimalNumber.MAX_BITS:,} bits of a {{number}}."
            )
        return _PACKED[name](
            self._wiring,
            _distinct(codes),
            bits=bits,
            lowest_first=keys.first == "lowest",
            fill_before=keys.fill == "before",
            padding=pad,
        )


def as_text(code: StateCode, form: str | None) -> bytes:
    if isinstance(code, str):
        if not code:
            raise wrong("table.codes", "has an empty code.")
        return literal(code, "table.codes")
    if not math.isfinite(code):
        raise wrong("table.codes", f"has {code}, which is no finite number.")
    if form is not None and not _FORMAT.fullmatch(form):
        raise wrong("table.format", f'is {form!r}, not a format such as "04d", "03X" or ".2f".')
    if isinstance(code, float) and form and not form.endswith("f"):
        raise wrong("table.format", f'is for whole numbers, unlike {code}. Try ".2f".')
    return format(code, form or "").encode()


def _as_number(code: StateCode, name: str) -> int:
    if not isinstance(code, int) or code < 0:
        raise wrong("table.codes", f"has {code!r}, but {{{name}}} packs whole numbers from 0.")
    return code


def _distinct(codes: list[_Code]) -> list[_Code]:
    for state, code in enumerate(codes):
        if (first := codes.index(code)) != state:
            raise wrong("table.codes", f"gives states {first} and {state} the same code.")
    return codes
