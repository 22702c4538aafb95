"""Logs with a whole table as one word of digits, among the times and powers of its line."""

import re

import numpy as np

from irs_core.errors import InputError
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.flat import flat_entries
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid, flat_lengths, size_error
from irs_hw.tables.hex_patterns import COMMENT, is_gap, warn_of_gaps
from irs_hw.tables.ids import PATTERN, Title, labels
from irs_hw.tables.reading import ReadOptions
from irs_hw.tables.text_grids import is_digit_run

# A shorter word could as well be a time or a frequency.
_WORD = re.compile(r"(?<![\w.])(?:0b)?(\d{8,}+)(?!\.?\w)")
_LONE_DIGIT = re.compile(r"(?<![\w.:-])\d(?![\w.:])")
# With at most an id in front of its words, a line is a row of a flat codebook.
_FLAT_ROW = re.compile(rf'[ \t"]*+(?:[^,;\t{PATTERN}]*+[,;\t]|[-+\w.:]*+)[ \t,;"{PATTERN}]*+')


def is_digit_log(text: str, plan: Plan, reading: ReadOptions) -> bool:
    """Whether such words stand among other values, and not only in the title of a grid."""
    width = plan.layouts[0].columns
    if reading.unit or (width in flat_lengths(plan) and not reading.flat):
        return False
    lines = [line for line in text[:100_000].split("\n") if not COMMENT.match(line)]
    split = [_split(line, plan) for line in lines]
    logged = sum(bool(words) and not _FLAT_ROW.fullmatch(beside) for words, beside in split)
    cells_in_a_row = flat_lengths(plan)[0] if reading.flat else width
    rows = sum(
        len(_LONE_DIGIT.findall(line)) >= cells_in_a_row
        or (line.strip().isdecimal() and len(line.strip()) == width)
        for line in lines
    )
    return logged > rows


def read_digit_log(text: str, source: str, plan: Plan, reading: ReadOptions) -> list[FoundEntry]:
    """An entry for each line with a table. Its id follows the rules for hex patterns."""
    lengths = flat_lengths(plan)
    tables: dict[int, str] = {}
    lines, titles, gaps = [], [], []
    for number, line in enumerate(text.split("\n"), start=1):
        code = "" if COMMENT.match(line) else line
        words, beside = _split(code, plan)
        digits = "".join(words)
        if len(digits) in lengths:
            tables[number] = digits
            lines.append(beside)
        elif digits:
            raise InputError(
                f"{source}, line {number}: {len(words)} tables for {len(plan.boards)} board(s). "
                "Keep one table for all boards, or one for each."
            )
        elif any(abs(len(word) - lengths[0]) <= lengths[0] // 8 for word in _WORD.findall(code)):
            # Left out, it would shift the positions of all that follow.
            raise InputError(
                f"{source}, line {number}: its digits are not the states of {lengths[0]} cells. "
                "Mend or remove that line."
            )
        elif line.strip():
            titles.append(Title(len(tables), line))
            if lines and is_gap(line, lines[-1]):
                gaps.append(number)
        if len(tables) > MAX_ENTRIES:
            break
    if not reading.flat:
        raise size_error(source, (len(tables), lengths[0]), plan, 0)
    warn_of_gaps(gaps, source)
    entries: list[FoundEntry] = []
    for (number, digits), label in zip(tables.items(), labels(lines, titles), strict=True):
        values = np.frombuffer(digits.encode(), np.uint8) - float(ord("0"))
        grid = Grid(values, f"{source}, line {number}")
        entries += flat_entries(grid, plan, reading.flat, [label])
    return entries


def _split(line: str, plan: Plan) -> tuple[list[str], str]:
    """The words that are tables, and the line with PATTERN in their place."""
    words = []

    def take(match: re.Match[str]) -> str:
        if len(match[1]) not in flat_lengths(plan) or not is_digit_run(match[1], plan.layouts[0]):
            return match[0]
        words.append(match[1])
        return PATTERN

    return words, _WORD.sub(take, line)
