"""Which of the numbers near an entry is its id. Labs note powers and times there too."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from irs_core.readers.rows import parse_number
from irs_core.readers.text import quoted

PATTERN = "\0"
"""Stands where a line had a pattern. No text file holds it."""

_THING = r"(?:pattern|beam|entry|codeword|code|config)"
_ID = rf"(?:{_THING}[ _-]?)?(?:id|index|idx|number|num|no|nr)|entry"
_KEYED = re.compile(
    rf"""(?<![\w-])(?P<key>{_ID})["']?\s*[:=]\s*(?:(["'])(?P<text>.*?)\2|(?P<word>[-+\w.]+))""",
    re.I,
)
_NUMBERED = re.compile(rf"""(?<![a-z])(?:{_ID}|{_THING})[ _.#:="']*(\d+)(?![.,]?\w)""", re.I)
_BRACKETED = re.compile(r"\[\s*([^][\s]+)\s*\]")
_MEASURED = r"power|pwr|rss|snr|gain|level|freq|time|date|db|hz"
_ANGLE = r"az|el|angle|theta|phi"
# A date, a time of day, and a number whose name or unit says what it is.
_NO_ID = re.compile(
    r"\b\d{4}[-/.]\d\d?[-/.]\d\d?T?|\b\d\d?[-/.]\d\d?[-/.]\d{4}"
    r"|(?<!\d)\d\d?:\d\d(:\d\d(\.\d+|,\d{3}\b)?)?"
    rf"""|(?<![a-z])({_MEASURED}|{_ANGLE})\w*["':= ]+[-+]?\d[\d.]*"""
    r"|(?<![\d.])[-+]?\d[\d.]*\s*(°|(dbm?|deg\w*|[kmg]?hz|m?s)\b)",
    re.I,
)
_DIGITS = r"[-+\N{MINUS SIGN}]?\d+(?:[%s]\d+)?(?:[eE][-+]?\d+)?"
_WORD_AND_NUMBER = re.compile(r"(?<![^\W\d])([^\W\d]*+)[^\w+-]{0,4}+(?<![\d.])(\d{1,9}+)(?!\.?\d)")
_FIRST_COLUMN = (True, 0)
_MAX_LABEL = 500


class Label(NamedTuple):
    id: str
    doubt: str | None = None


class Title(NamedTuple):
    """A line or comment that stands near the entries."""

    after: int
    """How many entries begin before it."""
    text: str


class _Number(NamedTuple):
    text: str
    value: float
    stands_alone: bool

    @property
    def counts(self) -> bool:
        return self.value.is_integer() and self.text[0].isdigit()


def is_id_name(name: str) -> bool:
    return bool(re.fullmatch(rf"({_ID})\.?|#", name.strip(), re.I))


def as_id(text: str) -> str:
    """Spreadsheets and data frames write 7 as 7.0."""
    return re.sub(r"^(\d+)(\.0+|,0+)$", r"\1", text.strip())


def labels(lines: Sequence[str], titles: Sequence[Title]) -> list[Label]:
    """An id for each of `lines`: the one that it or its title states, or else its position."""
    header = next((title.text for title in reversed(titles) if not title.after), "")
    named, lines = _by_header([line[:_MAX_LABEL] for line in lines], header[:_MAX_LABEL])
    stated = [name or _stated(line) for name, line in zip(named, lines, strict=True)]
    if len(lines) > 1 and len(set(stated)) == 1:  # None, or one word for all, such as [OK].
        stated = [None] * len(lines)
    numbered, reason = _by_column({n: line for n, line in enumerate(lines) if not stated[n]})
    titled = [] if any(stated) else title_labels(titles, len(lines))
    if titled and not (numbered and titled[0].doubt):
        return titled
    return [Label(name or numbered.get(n, str(n)), reason) for n, name in enumerate(stated)]


def title_labels(titles: Sequence[Title], count: int) -> list[Label]:
    """The ids that titles such as `beam 7` give to `count` entries. Empty if they suggest none."""
    stated = [Title(one.after, name) for one in titles if (name := _stated(one.text[:_MAX_LABEL]))]
    above = dict(stated)  # Of several titles above an entry, the nearest counts.
    ids = []
    if len(stated) == count and all(0 <= one.after - n <= 1 for n, one in enumerate(stated)):
        ids = [one.text for one in stated]
    elif list(above) == list(range(count)):
        ids = list(above.values())
    if len(set(ids)) > 1:
        return list(map(Label, ids))
    doubt = _stray_id(stated, titles, count) or _other_numbering(titles, count)
    return [Label(str(position), doubt) for position in range(count)] if doubt else []


def column_labels(fields: Sequence[str], heading: str) -> list[Label]:
    """The ids from a column in front of flat tables. Its numbers count as those beside patterns."""
    if is_id_name(heading) or all(parse_number(field) is None for field in fields):
        return [Label(as_id(field)) for field in fields]
    return labels([f"{field};{PATTERN}" for field in fields], [Title(0, f"{heading};")])


def _stray_id(stated: Sequence[Title], titles: Sequence[Title], count: int) -> str | None:
    """A reason to doubt positions, if the ids that are `stated` are not one for each entry."""
    if len(stated) == 1:
        # Above the first entry it is a heading, unless the others have titles too.
        ((after, name),) = stated
        is_heading = not after and len({one.after for one in titles}) < count
        is_stray = not is_heading and name != str(after) and name in map(str, range(count))
    else:
        is_stray = len({one.text for one in stated}) > 1
    return f"the {quoted(stated[0].text)} near an entry" if is_stray and count > 1 else None


def _other_numbering(titles: Iterable[Title], count: int) -> str | None:
    """A reason to doubt positions, if words that we do not know number the entries otherwise."""
    by_word: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for title in titles:
        text = _NO_ID.sub(";", " ".join(title.text[:_MAX_LABEL].split()))
        for word, number in reversed(_WORD_AND_NUMBER.findall(text)):
            by_word[word.lower()][title.after] = int(number)
    for word, by_entry in by_word.items():
        numbers = list(by_entry.values())[-count:]
        # Unlike `row 1`, it differs from entry to entry. Unlike most quantities, it stays small.
        is_numbering = len(set(numbers)) > max(1, count // 2)
        is_small = 2 * sum(0 < number <= count for number in numbers) >= len(numbers)
        if is_numbering and is_small and numbers != list(range(count)):
            return f"the {quoted(f'{word} {numbers[-1]}'.strip())} near an entry"
    return None


def _by_header(lines: Sequence[str], header: str) -> tuple[list[str | None], Sequence[str]]:
    """The column that the header calls an id; and the lines, less what it calls measured."""
    separator = next((one for one in ";\t,|" if one in header), None)
    names = [name.strip("\"'% ") for name in re.sub(r"^(# (?=\w)|//)", "", header).split(separator)]
    rows = [[field.strip("\"' ") for field in line.split(separator)] for line in lines]
    if len(names) < 2 or any(len(row) != len(names) for row in rows):
        return [None] * len(lines), lines
    columns = [n for n, name in enumerate(names) if is_id_name(name) and PATTERN not in rows[0][n]]
    if columns:
        column = min(columns, key=lambda n: not names[n].lower().endswith("id"))
        return [as_id(row[column]) for row in rows], lines
    kept = [n for n, name in enumerate(names) if not re.search(_MEASURED, name, re.I)]
    return [None] * len(lines), [
        ";".join(field for n, field in enumerate(row) if n in kept or PATTERN in field)
        for row in rows
    ]


def _stated(line: str) -> str | None:
    before, _, after = line.rpartition(PATTERN)
    if keyed := list(_KEYED.finditer(line)):
        best = min(keyed, key=lambda match: not match["key"].lower().endswith("id"))
        return as_id(best["text"] or best["word"] or "")
    if (
        PATTERN in line
        and (bracketed := _BRACKETED.search(after))
        and not _NO_ID.fullmatch(bracketed[1])
    ):
        return bracketed[1]
    comment = re.search(r"(//|/\*|[#%]).*", after)
    title = f"{before};{comment[0] if comment else ''}" if PATTERN in line else line
    numbered = _NUMBERED.search(title)
    return numbered[1] if numbered else None


def _by_column(lines: dict[int, str]) -> tuple[dict[int, str], str | None]:
    """The ids from the one column of numbers that can be them, or a reason to doubt."""
    columns: defaultdict[tuple[bool, int], dict[int, _Number]] = defaultdict(dict)
    for position, line in lines.items():
        for leads, index, number in _numbers(line):
            columns[leads, index][position] = number
    possible = {key: one for key, one in columns.items() if _may_be_ids(one, leads=key[0])}
    series = [k for k, one in possible.items() if is_series([n.value for n in one.values()])]
    if series == [_FIRST_COLUMN]:
        possible = {_FIRST_COLUMN: possible[_FIRST_COLUMN]}
    if not possible:
        return {}, None
    first = next(iter(possible.values()))
    if len(possible) == 1 and all(one.counts and one.stands_alone for one in first.values()):
        return {position: as_id(number.text) for position, number in first.items()}, None
    return {}, f"the number {quoted(next(iter(first.values())).text)} beside a pattern"


def _numbers(line: str) -> list[tuple[bool, int, _Number]]:
    """Each number that nothing explains: whether it leads the pattern, and as which one."""
    commas_separate = re.search(rf""",[\s"']*{PATTERN}|{PATTERN}[\s"']*,""", line)
    digits = re.compile(_DIGITS % ("." if commas_separate else ".,"))
    before, _, after = _NO_ID.sub(";", line).partition(PATTERN)
    found = []
    for leads, text in (True, before), (False, after):
        for index, match in enumerate(digits.finditer(text)):
            left, right = text[max(0, match.start() - 9) : match.start()], text[match.end() :][:9]
            # A line may begin with its id and go on with words, but words before it name it.
            in_words = re.search(r"""[^\W\d]( *|["']? *[:=][ "']*)$""", left) or (
                (left.strip() or not leads) and re.match(r" *[^\W\d]", right)
            )
            found.append(
                (leads, index, _Number(match[0], parse_number(match[0]) or 0.0, not in_words))
            )
    return found


def _may_be_ids(column: dict[int, _Number], *, leads: bool) -> bool:
    numbers = column.values()
    if len({number.value for number in numbers}) == 1 < len(numbers):
        return False  # The same on every line, as a frequency or the 8 of uint8_t is.
    if not leads and not all(number.value.is_integer() for number in numbers):
        return False
    return any(number.counts for number in numbers)


def is_series(values: Sequence[float]) -> bool:
    """Whether these count up from 0 or 1, in any order."""
    return any(sorted(values) == list(range(start, start + len(values))) for start in (0, 1))
