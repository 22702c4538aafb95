"""Finding a user's id and level in a line of text."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from irs_core.readers.rows import parse_number

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# Between digits, a comma is a decimal one if a unit follows. Else it may separate fields.
_DECIMAL_COMMA = r"-?\d+,\d+(?=\s*dB)"
_COMMENT = ("#", "//")
_NO_VALUE = {"", "nan", "-nan", "inf", "n/a", "null", "none"}
# OpenAirInterface prints the mean of no measurements as 0.
_UNMEASURED = " (0 meas)"


class LevelReport(NamedTuple):
    user: str
    level_dbm: float
    """NaN if the line says that it has none."""
    line: str


@dataclass(frozen=True)
class LineFormat:
    """A field is named by its number, or by the word before it."""

    level: str
    user: str | None
    missing: Sequence[str]
    match: str

    def parse(self, line: str) -> LevelReport | None:
        """None for a comment, a header, or any other line without a level."""
        line = plain(line)
        if not line.strip(";,\t") or line.startswith(_COMMENT) or self.match not in line:
            return None
        text = _field(line, self.level)
        user = "" if self.user is None else _field(line, self.user)
        if text is None or user is None or (self.user and not user):
            return None
        level = _number(text)
        if (
            text.lower() in _NO_VALUE
            or text + _UNMEASURED in line
            or any(text == one or level == _number(one) is not None for one in self.missing)
        ):
            level = math.nan
        return None if level is None else LevelReport(user, level, line)


def plain(line: str) -> str:
    return _COLOUR.sub("", line).strip(" \ufeff\ufffd")


def split(line: str) -> list[str]:
    """At `;`, else at tabs, else at commas with no space after them, else at spaces."""
    commas = re.search(r",(?=\S)", re.sub(_DECIMAL_COMMA, "", line, flags=re.IGNORECASE))
    if separator := re.search(";", line) or re.search("\t", line) or commas:
        fields = next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
        return [field.strip() for field in fields]
    return [field.removesuffix(",") for field in line.split()]


def alternating_field(lines: Sequence[str]) -> int | None:
    """The first field that goes round a few values in these lines, as users' ids do."""
    for number, column in enumerate(zip(*map(split, lines), strict=False)):
        period = len(set(column))
        if 1 < period <= len(column) // 3 and column[period:] == column[:-period]:
            return number
    return None


def _field(line: str, name: str) -> str | None:
    if re.fullmatch(r"-?\d{1,9}", name):
        fields = split(line)
        return fields[int(name)] if -len(fields) <= int(name) < len(fields) else None
    value = rf"""{_DECIMAL_COMMA}|[^\s,;"'}}]+"""
    after = re.search(rf"""(?<!\w){re.escape(name)}[\s:="']+({value})""", line, re.IGNORECASE)
    return after[1] if after else None


def _number(text: str) -> float | None:
    text = re.sub(r"\s*dbm?$", "", text.lower())
    return -math.inf if text == "-inf" else parse_number(text)
