"""Finding the column names and the values among the other lines of an export."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, islice, pairwise

from irs_core.errors import InputError
from irs_core.readers.rows import Row
from irs_hw.calibration.columns import PARTS, Column, describe_all, role_of

MAX_PREAMBLE = 1000
MAX_NAME = 2000
MAX_BLOCKS = 8192

_REMARK = re.compile(r'\s*("?!|#"|"?#Parameters\b|#?[-=_\s]{4,}$|#$|\W*BEGIN\b|\W*END\W*$)')
_UNIT = re.compile(r"(?i)\W*(deg(rees?)?|grad|rad(ians?)?|db|[kmgt]?hz|lin(ear)?|m?v|units?)?\W*")
# R&S leaves these units to its manual. Its older analyzers write no colon.
_ROHDE_SCHWARZ = re.compile(r"(re|im|db|mag|ang)(?::|(?=Trc|Mem))(.+)")
_ROHDE_SCHWARZ_UNITS = {"mag": "linear", "ang": "deg"}
# Where a name may hold no point or sign, people write 2p5V, 2V5 and m5V.
_NUMBERS_IN_NAMES = {
    r"(?i)(?<=\d)p(?=\d+[ _]?(m?v|[kmg]?hz)(?![a-z]))": ".",
    r"(?<=\d)V(\d+)": r".\1V",
    r"(?i)(?<![a-z\d])(m|n|neg|minus)_?(?=[\d.]+[ _]?m?v(?![a-z]))": "-",
}


@dataclass(frozen=True)
class Block:
    """A line of names and the values below it. A solver writes one for each run or trace."""

    header: Row
    columns: list[Column]
    rows: list[Row]
    parameters: dict[str, str]


def split_blocks(lines: Iterator[Row], source: str) -> list[Block]:
    rows = _with_fieldfox_header(list(islice(lines, MAX_PREAMBLE)))
    first = _first_header(rows, source)
    rows += lines  # Only now, so that a long file of another kind is refused at its start.
    starts = [first] + [
        at for at in range(first + 1, len(rows)) if _begins_alike(rows[at], rows[first])
    ]
    if len(starts) > MAX_BLOCKS:
        raise InputError(f"{source} is over the limit of {MAX_BLOCKS:,} blocks. Export fewer runs.")
    blocks: dict[object, Block] = {}
    above = rows[:first]
    for start, end in pairwise([*starts, len(rows)]):
        block = _block(above, rows[start], rows[start + 1 : end])
        above = rows[start + 1 : end]
        # Names that only come again, as on each page of a listing, go on with their block.
        key = (*block.parameters.items(), *(column.name for column in block.columns))
        if blocks.setdefault(key, block) is not block:
            blocks[key].rows.extend(block.rows)
    return list(blocks.values())


def no_phase(source: str) -> InputError:
    return InputError(
        f"{source} has no column phase_deg, nor real and imag. Name the columns in a line above "
        "them, with their units, or export the reflection as Touchstone."
    )


def _first_header(rows: list[Row], source: str) -> int:
    """The last line above the values that names a part of the reflection: a title may, too."""
    naming: list[int] = []
    for at, row in enumerate(rows):
        if row.has_words:
            if not row.number_count and _roles(row) and not _is_units(row):
                naming.append(at)
        elif naming or (at and _roles(rows[at - 1])):
            # `Phase 0`, split at spaces, has a number.
            return max(naming or [at - 1], key=lambda one: (_fit(rows[one], row), one))
    # Each row has a word, such as its state's name.
    last = max((at for at, row in enumerate(rows) if row.number_count), default=0)
    if not (naming := [at for at in naming if at < last] or naming):
        raise no_phase(source)
    best = max(naming, key=lambda one: (_fit(rows[one], rows[last]), one))
    return next(at for at in naming if rows[at].fields == rows[best].fields)


def _fit(header: Row, values: Row) -> int:
    """One point for naming a phase, and one for as many names as there are values."""
    width = len(values.fields)
    return bool(_roles(header) & {"phase", "real"}) + (len(_names(header, width)) == width)


def _roles(row: Row) -> set[str | None]:
    return {role_of(name) for name in _names(row, 0)} & set(PARTS)


def _begins_alike(row: Row, header: Row) -> bool:
    return row.fields[0] == header.fields[0] and not row.number_count and bool(_roles(row))


def _is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(field[:MAX_NAME]) for field in row.fields)


def _is_remark(row: Row) -> bool:
    return row.is_comment or _REMARK.match(row.text) is not None


def _block(above: list[Row], header: Row, below: list[Row]) -> Block:
    units = below[0] if below and _gives_units(below[0]) else None
    data = [row for row in below if row is not units and not _is_remark(row)]
    if not data:
        raise InputError(f"{header.source} has no values below line {header.line}.")
    names = _names(header, max(len(row.fields) for row in data))
    if units:
        stated = units.fields + [""] * len(names)
        names = [f"{name} {unit}".strip() for name, unit in zip(names, stated, strict=False)]
    # Copper Mountain pads a trace that is not complex with a column of zeros.
    padded = len(names) == 2 and names[0].startswith("Stimulus")
    for row in data:
        if len(row.fields) > len(names) and not (padded and row.numbers[2:] == [0]):
            raise InputError(
                f"{row.place(len(names))}: a value with no column name. "
                "With decimal commas, separate the columns by semicolons."
            )
    if above and above[-1].line == header.line - 1:
        names = _with_group_titles(names, above[-1].fields)
    return Block(header, describe_all(_with_anritsu_traces(names, above)), data, _parameters(above))


def _gives_units(row: Row) -> bool:
    """Whether a line below the names has their units, and is no state that failed to export."""
    has_unit = re.search(r"(?i)deg|grad|rad|°|db|hz|lin|unit", row.text) is not None
    has_value = any(re.match(r"\W*\d", field) for field in row.fields)  # Also one such as 10°.
    return has_unit and not has_value and not _REMARK.match(row.text)


def _names(header: Row, width: int) -> list[str]:
    """The names in a line, where they may hold the separator. `width` is that of the values."""
    text = header.text.strip().lstrip("!#").strip()
    names = [header.fields[0].lstrip("!#"), *header.fields[1:]]
    if header.text.startswith('#"'):  # CST
        names = re.findall(r'"([^"]*)"', text)
    elif header.fields == header.text.split():
        aligned = re.split(r"\s{2,}|\t", text)
        bracketed = re.split(r"\s+(?![\s(\[])", text)
        names = next((one for one in (aligned, bracketed) if len(one) == width), text.split())
    elif len(names) > width:
        names = _rejoined(names)
    return [_spelled_out(name.strip(' "')[:MAX_NAME]) for name in names]


def _rejoined(names: list[str]) -> list[str]:
    """Mend `S(1,1)` and `S1,1`, which a comma cut in two for want of quotes."""
    whole = names[:1]
    for name in names[1:]:
        last = whole[-1][-MAX_NAME:]
        if last.count("(") > last.count(")") or (re.search(r"\bS\d$", last) and name[:1].isdigit()):
            whole[-1] = f"{last},{name}"
        else:
            whole.append(name)
    return whole


def _spelled_out(name: str) -> str:
    if found := _ROHDE_SCHWARZ.fullmatch(name):
        return f"{found[1]}:{found[2]} {_ROHDE_SCHWARZ_UNITS.get(found[1], '')}".strip()
    for form, plain in _NUMBERS_IN_NAMES.items():
        name = re.sub(form, plain, name)
    return name


def _with_group_titles(names: list[str], above: list[str]) -> list[str]:
    """Names that repeat, each with the title that a merged cell above gives its columns."""
    counts = Counter(names)
    padded = above + [""] * len(names)
    titles: Iterator[str] = accumulate(padded, lambda last, title: title or last)
    titled = [
        f"{name} {title[:MAX_NAME]}"
        if name and counts[name] > 1 and role_of(name) in PARTS
        else name
        for name, title in zip(names, titles, strict=False)
    ]
    parts = [name for name in titled if role_of(name) in PARTS]
    return titled if len(set(parts)) == len(parts) else names


def _parameters(above: list[Row]) -> dict[str, str]:
    """CST's `#Parameters = {gap=1; s=0}`."""
    for row in reversed(above):
        if found := re.search(r"^\W*Parameters\s*=\s*\{([^}]*)", row.text):
            pairs = (one.partition("=") for one in found[1].split(";"))
            return {name.strip(' \t"'): value.strip(' \t"') for name, _, value in pairs if value}
        if not _is_remark(row):
            break
    return {}


def _with_anritsu_traces(names: list[str], above: list[Row]) -> list[str]:
    """Anritsu numbers its traces, as in `PHASE2.DEG`, and says in a line above what each shows."""
    line = next((row.text for row in above if row.text.startswith("!PARAMETER")), "")
    traces = {str(at): one for at, one in enumerate(re.findall(r"[^\s,;:]+", line)[1:], start=1)}
    numbers = [re.fullmatch(r"(?!FREQ)[A-Z]+(\d+)(\.\w+)?", name) for name in names]
    return [
        f"{name} {traces.get(number[1], '')}".strip() if number else name
        for name, number in zip(names, numbers, strict=True)
    ]


def _with_fieldfox_header(rows: list[Row]) -> list[Row]:
    """Keysight's FieldFox has a remark each for the names, the frequency's unit and the others'."""
    form = re.compile(r"! (FREQ UNIT|DATA UNIT|DATA) (.*)")
    found = {
        match[1]: (at, re.split(r"\s*[,;\t]\s*", match[2].strip()))
        for at, row in enumerate(rows)
        if (match := form.match(row.text))
    }
    if len(found) < 3:
        return rows
    at, names = found["DATA"]
    units = found["FREQ UNIT"][1][:1] + found["DATA UNIT"][1] * len(names)
    fields = [f"{name} ({unit})" for name, unit in zip(names, units, strict=False)]
    return [replace(rows[at], fields=fields, text="\t".join(fields)), *rows[at + 1 :]]
