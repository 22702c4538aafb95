"""Hex patterns of one-bit boards, alone or as logged commands: an entry per line."""

import re
from collections.abc import Iterator

import numpy as np

from irs_core.errors import InputError
from irs_hw.tables.grid import Found, Grid

# Damaged patterns match too, so that they are reported and not skipped like a title.
_PATTERN = re.compile(r"(?<![0-9a-z.])([!#]?0x\w*|[0-9a-z]{32,})", re.IGNORECASE)
_SOUND_PATTERN = re.compile(r"(?<![0-9a-z.])(0x[0-9a-f]{4}|[0-9a-f]{32})", re.IGNORECASE)
_NUMBERS = re.compile(r'[-+\d.eE"]+([,;\s]+[-+\d.eE"]+)+[,;]*')
_COMMENT = re.compile(r"\s*(#(?!0x)|%|//)", re.IGNORECASE)


def has_patterns(text: str) -> bool:
    """Whether this is a file of patterns, and not a grid whose title mentions one."""
    lines = [line for line in text[:100_000].split("\n") if not _COMMENT.match(line)]
    patterns = sum(bool(_SOUND_PATTERN.search(line)) for line in lines)
    numbers = sum(bool(_NUMBERS.fullmatch(line.strip())) for line in lines)
    return patterns > 0 and patterns >= numbers


def pattern_grid(pattern: str, where: str) -> Grid:
    """The first digit's highest bit is the top left cell; then row by row."""
    digits = re.sub(r"^[!#]?0[xX]", "", pattern.strip())
    if wrong := re.search(r"[^0-9a-fA-F]", digits):
        raise InputError(f"{where}: {wrong[0]!r}, digit {wrong.start() + 1}, is not a hex digit.")
    packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8)
    return Grid(np.unpackbits(packed)[: 4 * len(digits)], where, holds_states=True, is_pattern=True)


def read_patterns(text: str, source: str) -> Iterator[Found]:
    has_commands = re.search(r"!0[xX]", text)
    position = 0
    for number, line in enumerate(text.split("\n"), start=1):
        matches = [] if _COMMENT.match(line) else list(_PATTERN.finditer(line))
        if has_commands:  # Then `#0X...` is the board's answer to a read-back.
            matches = [match for match in matches if not match[0].startswith("#")]
        if not matches:
            continue
        grids = [
            pattern_grid(match[0], f"{source}, line {number}, column {match.start() + 1}")
            for match in matches
        ]
        after = re.search(r"\[\s*([^][\s]+)\s*\]", line[matches[-1].end() :])
        alone = re.fullmatch(r"\W*(\d+)\W*", _PATTERN.sub("", line))
        label = after or alone
        yield label[1] if label else str(position), grids
        position += 1
