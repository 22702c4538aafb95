"""Rows of fields from CSV, TSV or whitespace text, each knowing its place in the file."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Self

from irs_core.errors import InputError
from irs_core.readers.text import quoted

MAX_COLUMNS = 1 << 14
MAX_LONE_VALUES = 1 << 17

# In a tie the first wins: a comma may be a decimal one, and spaces would hide an empty cell.
_SEPARATORS = (";", "\t", ",", " ")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LONE_VALUE = re.compile(r"(?m)^ *+[-+.\deE]++[,; \t]*+$")
_COMMENT = re.compile(r"\s*(#+\s|%|//)")


@dataclass(frozen=True)
class Row:
    """One line that is not blank, less its trailing separators."""

    source: str
    line: int
    text: str
    fields: list[str]
    is_comment: bool

    @classmethod
    def of_cells(cls, source: str, line: int, cells: list[str]) -> Self:
        """A row of a spreadsheet, whose first cell may open a comment as a line's start does."""
        if comment := _COMMENT.match(cells[0]):
            cells = [cells[0][comment.end() :].strip(), *cells[1:]]
        return cls(source, line, "\t".join(cells), cells, comment is not None)

    @cached_property
    def numbers(self) -> list[float | None]:
        return [None if self.is_comment else parse_number(field) for field in self.fields]

    @property
    def number_count(self) -> int:
        return len(self.fields) - self.numbers.count(None)

    @property
    def has_words(self) -> bool:
        return self.number_count + self.fields.count("") < len(self.fields)

    def place(self, column: int) -> str:
        return f"{self.source}, line {self.line}, column {column + 1}"

    def number(self, column: int) -> float:
        if column >= len(self.fields) or not self.fields[column]:
            raise InputError(f"{self.place(column)}: the cell is empty. Fill it in.")
        if (number := self.numbers[column]) is None:
            raise InputError(
                f"{self.place(column)}: {quoted(self.fields[column])} is not a number."
            )
        return number


@lru_cache(maxsize=1024)
def parse_number(field: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    plain = unicodedata.normalize("NFKC", field).replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain):
        return None
    number = float(plain.replace(",", "."))
    return number if math.isfinite(number) else None


def parse_rows(text: str, source: str) -> list[Row]:
    return list(iter_rows(text, source))


def iter_rows(text: str, source: str) -> Iterator[Row]:
    """As they are asked for, so that a caller can refuse a long file at its start."""
    if text.count("\n") > MAX_LONE_VALUES < _LONE_VALUE.subn("", text, MAX_LONE_VALUES + 1)[1]:
        raise InputError(
            f"{source} is over the limit of {MAX_LONE_VALUES:,} lines of a single column. "
            "Is it the right file?"
        )
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):  # Excel's hint
        separator, lines[0] = declared[1], ""
    else:
        sample = [line[:2000] for line in islice(filter(str.strip, lines), 200)]
        separator = max(_SEPARATORS, key=lambda one: _fit(sample, one))
    for number, line in enumerate(lines, start=1):
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        if fields := _split(line, separator):
            if len(fields) > MAX_COLUMNS:
                raise InputError(f"{source}, line {number}: over {MAX_COLUMNS:,} columns.")
            yield Row(source, number, line, fields, comment is not None)


def _fit(lines: list[str], separator: str) -> tuple[float, bool]:
    """By how many the numbers outweigh other fields, then whether the separator occurs at all."""
    lead = sum(
        max(
            0, sum(-1 if parse_number(one) is None else 1 for one in _split(line, separator) if one)
        )
        for line in lines
    )
    # Splitting at spaces splits at tabs too, so it must win clearly.
    return lead * (0.8 if separator == " " else 1), any(separator in line for line in lines)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):  # A huge field, or a quote as the separator.
        fields = [line]
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
