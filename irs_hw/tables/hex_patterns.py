"""Hex patterns of one-bit boards, alone or as logged commands: an entry per line."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from irs_core.errors import InputError
from irs_hw.layout import Layout
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid
from irs_hw.tables.ids import PATTERN, Title, labels

# Damaged patterns match too, so that they are reported and not skipped like a title.
_PATTERN = re.compile(r"(?<![0-9a-z.])([!#]?0x\w*|[0-9a-z]{32,})", re.IGNORECASE)
_SOUND_PATTERN = re.compile(r"(?<![0-9a-z.])(0x[0-9a-f]{4,}|[0-9a-f]{32,})", re.IGNORECASE)
_NUMBERS = re.compile(r'[-+\d.eE"]+([,;\s]+[-+\d.eE"]+)+[,;]*')
COMMENT = re.compile(r"\s*(#(?!0x)|%|//)", re.IGNORECASE)
_OBJECT = re.compile(r"\{[^{}:]*+:[^{}]*+\}|\(\s*+\d++\s*+,[^()]*+\)")
_PAIR = re.compile(r"""\b\d++["']?\s*+:\s*+["']?!?\w{4,}+""")
_PAIRS = re.compile(r"""\{\s*+["']?\d++["']?\s*+:""")


def has_patterns(text: str, layout: Layout) -> bool:
    """Whether this is a file of patterns, and not a grid whose title mentions one."""
    lines = [line for line in text[:100_000].split("\n") if not COMMENT.match(line)]
    patterns = sum(_has_pattern(line, layout) for line in lines)
    numbers = sum(bool(_NUMBERS.fullmatch(line.strip())) for line in lines)
    return patterns > 0 and patterns >= numbers


def _has_pattern(line: str, layout: Layout) -> bool:
    if not (match := _SOUND_PATTERN.search(line)):
        return False
    # A run of digits as long as a row, or as the table, has a digit for each cell.
    word, cells = match[0], layout.rows * layout.columns
    return not word.isdigit() or 4 * len(word) == cells or len(word) not in (layout.columns, cells)


def pattern_grid(pattern: str, where: str) -> Grid:
    """The first digit's highest bit is the top left cell; then row by row."""
    digits = re.sub(r"^[!#]?0[xX]", "", pattern.strip())
    if wrong := re.search(r"[^0-9a-fA-F]", digits):
        raise InputError(f"{where}: {wrong[0]!r}, digit {wrong.start() + 1}, is not a hex digit.")
    packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8)
    return Grid(np.unpackbits(packed)[: 4 * len(digits)], where, holds_states=True, is_pattern=True)


def read_patterns(text: str, source: str) -> Iterator[FoundEntry]:
    has_commands = re.search(r"!0[xX]", text)
    entries: list[list[Grid]] = []
    beside: list[str] = []
    titles, gaps = [], []
    for number, column, record in _records(text):
        matches = [] if COMMENT.match(record) else list(_PATTERN.finditer(record))
        if has_commands:  # Then `#0X...` is the board's answer to a read-back.
            matches = [match for match in matches if not match[0].startswith("#")]
        if matches:
            where = f"{source}, line {number}, column "
            entries.append([pattern_grid(m[0], f"{where}{column + m.start()}") for m in matches])
            beside.append(_PATTERN.sub(PATTERN, record))
        elif record.strip():
            titles.append(Title(len(entries), record))
            if beside and is_gap(record, beside[-1]):
                gaps.append(number)
        if len(entries) > MAX_ENTRIES:
            break
    warn_of_gaps(gaps, source)
    for label, grids in zip(labels(beside, titles), entries, strict=True):
        yield FoundEntry(label.id, grids, label.doubt)


def is_gap(line: str, entry: str) -> bool:
    """Whether both are rows of one CSV file, and the line is no comment or repeated header."""
    if COMMENT.match(line) or not re.search(r"\d", line):
        return False
    return any(line.count(one) == entry.count(one) > 0 for one in ";,\t")


def warn_of_gaps(line_numbers: list[int], source: str) -> None:
    for first in line_numbers[:1]:
        logging.getLogger(__name__).warning(
            "%s, line %d has columns as the entries do, but no pattern. It is left out",
            source,
            first,
        )


def _records(text: str) -> Iterator[tuple[int, int, str]]:
    """Each line, with its number and first column. Objects that share a line count one by one."""
    for number, line in enumerate(text.split("\n"), start=1):
        objects = [] if COMMENT.match(line) else list(_OBJECT.finditer(line))
        if len(objects) == 1:
            objects = list(_PAIR.finditer(line)) if _PAIRS.search(line) else []
        yield from [(number, one.start() + 1, one[0]) for one in objects] or [(number, 1, line)]
