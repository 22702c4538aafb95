"""Our own codebooks, which keep what each entry was steered for. Arrays and JSON hold the same."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.files import StrPath, check_ending, write_whole
from irs_core.readers.text import MAX_TEXT_BYTES, quoted
from irs_core.readers.versions import check_version
from irs_core.saving import save_arrays
from irs_hw.beams.places import Direction, Place, Point
from irs_hw.board import checked_table
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flat_as_grids
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry, angles_deg
from irs_hw.tables.grid import MAX_ENTRIES, Beam, FoundEntry, Grid, check_count
from irs_hw.tables.reading import ReadOptions

FORMAT, FORMAT_VERSION = "irs-codebook", 1
ENDINGS = ".npz", ".json", ".mat"

_JSON_BYTES_BESIDE_TABLES = 200
_Count = Annotated[int, Meta(ge=1)]
_Columns = dict[str, NDArray[Any]]


class _Board(Struct):
    rows: _Count
    columns: _Count
    states: _Count
    pitch_m: tuple[float, float]
    center_m: tuple[float, float]


class _Beam(Struct):
    az_deg: float | None = None
    el_deg: float | None = None
    to_m: tuple[float, float, float] | None = None
    from_az_deg: float | None = None
    from_el_deg: float | None = None
    from_m: tuple[float, float, float] | None = None
    frequency_hz: Annotated[float, Meta(gt=0, le=1e15)] | None = None


class _JsonEntry(_Beam, kw_only=True):
    id: str | int
    tables: list[list[list[Annotated[float, Meta(ge=-1e9, le=1e9)]]]]


class _Document(Struct):
    boards: list[_Board]
    entries: list[_JsonEntry]


def save_codebook(path: StrPath, entries: Iterable[Entry] | Iterable[Table], plan: Plan) -> None:
    """Write a codebook, which `load_codebook` reads back with its ids, places and carrier.

    Args:
        path: Ends in .npz, .mat or .json. Only JSON keeps ids other than whole numbers.
        entries: From `steer` with many places, from `load_codebook`, or your own. Or the
            `tables` of a record.
        plan: The boards that they are for.

    Raises:
        InputError: A table does not fit its board, or the file could not be read back.
    """
    book = [_as_entry(one, number, plan) for number, one in enumerate(entries)]
    check_size(path, len(book), plan)
    for entry in book:
        plan.split(entry.tables)
        list(map(checked_table, plan.layouts, entry.tables))
    if check_ending(path, *ENDINGS) == ".json":
        if len(text := _as_json(book, plan)) > MAX_TEXT_BYTES:  # Long ids can still do that.
            raise InputError(f"{path} would be over the limit for JSON. Save it as .npz or .mat.")
        write_whole(path, text)
    elif "ids" in (arrays := as_arrays(book, plan)):
        save_arrays(path, arrays, compact=True)
    else:
        raise InputError(f"{path} can keep only ids that are whole numbers. Save it as .json.")


def _as_entry(given: object, number: int, plan: Plan) -> Entry:
    if isinstance(given, Entry):
        return given
    if (tables := flat_as_grids(plan, given)) is None:
        raise InputError(
            "a codebook takes entries, such as Entry('name', tables), not bare tables."
        )
    return Entry(str(number), tables)


def check_size(path: StrPath, count: int, plan: Plan) -> None:
    """Refuse a codebook that could not be read back, before it is made."""
    if not count:
        raise InputError("a codebook needs at least one entry.")
    check_count(count, plan, "entries")
    widths = [len(f"{board.states.size - 1},") * board.columns + 2 for board in plan.boards]
    tables = sum(width * board.rows for width, board in zip(widths, plan.boards, strict=True))
    most = MAX_TEXT_BYTES // (tables + _JSON_BYTES_BESIDE_TABLES)
    if check_ending(path, *ENDINGS) == ".json" and count > most:
        raise InputError(
            f"{count:,} entries are over the limit of {most:,} for this surface in JSON. "
            "Save them as .npz or .mat."
        )


def as_arrays(entries: Sequence[Entry], plan: Plan) -> _Columns:
    """A smaller board's tables are filled up with zeros, and what is unknown is NaN."""
    rows, columns = np.max([layout.shape for layout in plan.layouts], axis=0)
    tables = np.zeros((len(entries), len(plan.boards), rows, columns), np.uint8)
    for padded, entry in zip(tables, entries, strict=True):
        for room, table, board in zip(padded, entry.tables, plan.boards, strict=True):
            room[: board.rows, : board.columns] = table
    arrays: _Columns = {"format_version": np.array(FORMAT_VERSION), "tables": tables}
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", entry.id) for entry in entries):
        arrays["ids"] = np.array([int(entry.id) for entry in entries])
    boards = _as_columns(list(map(msgspec.structs.asdict, _boards(plan))))
    arrays |= {f"board_{name}": column for name, column in boards.items()}
    return arrays | _as_columns(list(map(_beam_facts, entries)))


def are_ours(arrays: Mapping[str, NDArray[Any]]) -> bool:
    return {"format_version", "board_states"} <= arrays.keys()


def from_arrays(
    arrays: Mapping[str, NDArray[Any]], source: str, plan: Plan, reading: ReadOptions
) -> Iterator[FoundEntry]:
    _check_head(source, arrays["format_version"].squeeze().tolist(), reading)
    try:
        records = _as_records(arrays, _Board, arrays["board_states"].size, "board_")
        boards = msgspec.convert(records, list[_Board], strict=False)
        shape = len(boards), max(one.rows for one in boards), max(one.columns for one in boards)
        tables = arrays["tables"]
        # MATLAB drops the last axes where their length is 1.
        if (*tables.shape, 1, 1, 1)[1:4] != shape or tables.ndim > 4:
            raise ValueError(f"`tables` must be (entries, boards, rows, columns), with {shape}")
        if len(tables) > MAX_ENTRIES:
            raise ValueError(f"it is over the limit of {MAX_ENTRIES:,} entries")
        beams = msgspec.convert(_as_records(arrays, _Beam, len(tables)), list[_Beam])
        ids = _column(arrays, "ids", len(tables)) if "ids" in arrays else range(len(tables))
        names = msgspec.convert(list(ids), list[int], strict=False)
    except KeyError as error:
        raise _damaged(source, f"it lacks `{error.args[0]}`") from None
    except (msgspec.ValidationError, ValueError) as error:
        raise _damaged(source, error) from None
    _check_boards(boards, source, plan)
    for name, beam, padded in zip(names, beams, tables.reshape(-1, *shape), strict=True):
        cut = [
            one[: board.rows, : board.columns] for one, board in zip(padded, boards, strict=True)
        ]
        yield _found(str(name), cut, beam, source)


def from_document(
    document: Any, source: str, plan: Plan, reading: ReadOptions
) -> Iterator[FoundEntry]:
    _check_head(source, document.get("format_version"), reading)
    try:
        book = msgspec.convert(document, _Document, strict=False)
    except msgspec.ValidationError as error:
        raise _damaged(source, error) from None
    _check_boards(book.boards, source, plan)
    for entry in book.entries:
        if not entry.tables or any(len(set(map(len, rows))) != 1 for rows in entry.tables):
            raise _damaged(source, f"entry {quoted(str(entry.id))} has no rows of equal length")
        yield _found(str(entry.id), list(map(np.array, entry.tables)), entry, source)


def _as_json(entries: Sequence[Entry], plan: Plan) -> bytes:
    """A line for each entry."""
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "boards": _boards(plan)}
    lines = [
        msgspec.json.encode(
            {"id": one.id, **_beam_facts(one)}
            | {"tables": [np.asarray(table, np.uint8).tolist() for table in one.tables]}
        )
        for one in entries
    ]
    return b'%s,"entries":[\n%s\n]}\n' % (msgspec.json.encode(head)[:-1], b",\n".join(lines))


def _boards(plan: Plan) -> list[_Board]:
    return [
        _Board(x.rows, x.columns, x.states.size, (x.pitch_x_m, x.pitch_y_m), x.center_m)
        for x in plan.boards
    ]


def _beam_facts(entry: Entry) -> dict[str, Any]:
    facts: dict[str, Any] = dict(angles_deg(entry))
    for name, place in ("to_m", entry.target), ("from_m", entry.source):
        if isinstance(place, Point):
            facts[name] = list(map(float, astuple(place)))
    return facts | ({"frequency_hz": float(entry.frequency_hz)} if entry.frequency_hz else {})


def _as_columns(records: Sequence[dict[str, Any]]) -> _Columns:
    samples = {name: value for record in records for name, value in record.items()}
    blanks = {name: np.full(np.shape(value), np.nan) for name, value in samples.items()}
    return {name: np.array([one.get(name, blanks[name]) for one in records]) for name in blanks}


def _as_records(
    arrays: Mapping[str, NDArray[Any]], kind: type[Struct], count: int, prefix: str = ""
) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = [{} for _ in range(count)]
    for name in kind.__struct_fields__:
        if prefix + name in arrays:
            for record, value in zip(records, _column(arrays, prefix + name, count), strict=True):
                if value is not None:
                    record[name] = value
    return records


def _column(arrays: Mapping[str, NDArray[Any]], name: str, count: int) -> list[Any]:
    """A number for each of `count`, or a row of them for a length. None stands for NaN."""
    array, is_length = arrays[name], name.endswith("_m")
    if (array.shape[:1] != (count,)) if is_length else array.size != count:
        raise ValueError(f"`{name}` has the shape {array.shape}, and needs {count} rows")
    rows = array.reshape(count, -1) if count else np.zeros((0, 1))
    pairs = zip(rows.tolist(), map(all, np.isnan(rows)), strict=True)
    return [None if is_blank else row if is_length else row[0] for row, is_blank in pairs]


def _found(name: str, tables: Sequence[NDArray[Any]], beam: _Beam, source: str) -> FoundEntry:
    where = f"{source}, entry {quoted(name)}"
    grids = [Grid(one, f"{where}, board {n}", holds_states=True) for n, one in enumerate(tables)]
    try:
        start = _place(beam.from_az_deg, beam.from_el_deg, beam.from_m)
        end = _place(beam.az_deg, beam.el_deg, beam.to_m)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return FoundEntry(name, grids, beam=Beam(start, end, beam.frequency_hz))


def _place(az: float | None, el: float | None, point: Sequence[float] | None) -> Place | None:
    if point is not None:
        return Point(*point)
    return None if az is None else Direction(az, el or 0.0)


def _check_head(source: str, version: Any, reading: ReadOptions) -> None:
    is_whole = isinstance(version, float) and version.is_integer()  # MATLAB saves doubles.
    check_version(source, int(version) if is_whole else version, FORMAT_VERSION)
    if reading.flat or reading.axes:
        raise InputError(f"{source} is a codebook whose order is known. Drop `flat=` and `axes=`.")


def _check_boards(made_for: Sequence[_Board], source: str, plan: Plan) -> None:
    """Other sizes are refused with the tables. One board's tables go to every board."""
    if len(made_for) not in (1, len(plan.boards)):
        raise InputError(
            f"{source} was made for {len(made_for)} boards, not {len(plan.boards)}. Name those."
        )
    is_moved = False
    for number, board in enumerate(_boards(plan)):
        made = made_for[number % len(made_for)]
        if made.states != board.states:  # State 1 would be in range, but mean another phase.
            raise InputError(
                f"{source} was made for cells of {made.states} states, but those of "
                f"{plan.mounts[number].name} have {board.states}. Steer again for this board."
            )
        if (made.rows, made.columns) != (board.rows, board.columns):
            return
        ours, theirs = ([*one.pitch_m, *one.center_m] for one in (board, made))
        is_moved |= not np.allclose(ours, theirs, rtol=1e-3, atol=1e-6)
    if is_moved:
        logging.getLogger(__name__).warning(
            "%s was made for boards with another pitch, rotation or position, so its beams may "
            "miss their angles here.",
            source,
        )


def _damaged(source: str, reason: object) -> InputError:
    return InputError(f"{source} is a damaged codebook: {reason!s:.200}. Save it again.")
