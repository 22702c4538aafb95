"""The lines of a sweep's log, and what must be the same for an interrupted sweep to go on."""

import hashlib
from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.board import Proof
from irs_hw.tables.entry import Entry
from irs_measure.meters.meter import MAX_DBM
from irs_measure.old_tables import StartFrom
from irs_measure.run_logs import as_hex, read_unfinished

KIND = "irs-sweep"
FORMAT_VERSION = 1

_Line = TypeVar("_Line", bound=Struct)


class Job(Struct):
    """What a run is. A port's name and a meter's address may change; these may not."""

    boards: list[str]
    entries: int
    repeats: int
    frequency_hz: float | None
    seed: Annotated[int, Meta(ge=0)] | None
    tables_sha256: str


class Header(Job):
    meters: list[str]
    start: str
    start_from: list[StartFrom]


class Reading(Struct):
    time: Annotated[str, Meta(pattern=r"^\d[\d:.TZ +-]{1,40}\Z")]
    entry: str
    repeat: int
    power_dbm: Annotated[list[Annotated[float, Meta(ge=-MAX_DBM, le=MAX_DBM)]], Meta(min_length=1)]
    amplitude: list[tuple[float, float] | None]
    tiles: Annotated[list[Proof], Meta(min_length=1)]
    table: str


def read(path: StrPath) -> tuple[Header, list[Reading]]:
    """An unfinished run."""
    first, *rest = read_unfinished(path, KIND, FORMAT_VERSION)
    if rest and rest[-1].get("in_doubt"):
        raise InputError(
            f"the readings in {path} may belong to other tables, since the meter was out of step. "
            "Name another log."
        )
    readings = [_parse(one, Reading, path, line) for line, one in enumerate(rest, start=2)]
    return _parse(first, Header, path, 1), readings


def check_same(path: StrPath, logged: Job, job: Job) -> None:
    carrier = "no carrier" if logged.frequency_hz is None else f"{logged.frequency_hz:.12g} Hz"
    tables = "a codebook" if logged.seed is None else f"random tables from `seed={logged.seed}`"
    facts = {
        "boards": f"the boards {'; '.join(logged.boards)}",
        "entries": f"{logged.entries} entries",
        "repeats": f"`repeats={logged.repeats}`",
        "frequency_hz": carrier,
        "seed": tables,
        "tables_sha256": "other tables",
    }
    for name, fact in facts.items():
        if getattr(logged, name) != getattr(job, name):
            raise InputError(
                f"{path} is the log of another sweep, with {fact}.\n"
                "Run that sweep again to go on with it, or name another log."
            )


def damaged(path: StrPath, line: int, reason: object) -> InputError:
    advice = "Delete it and the lines below." if line > 1 else "Name another log."
    return InputError(f"{path}, line {line} is damaged: {reason!s:.200}. {advice}")


def digest(entries: Sequence[Entry]) -> str:
    found = hashlib.sha256()
    for entry in entries:
        found.update(f"{entry.id!a} {as_hex(entry.tables)}\n".encode())
    return found.hexdigest()


def _parse(record: dict[str, Any], kind: type[_Line], path: StrPath, line: int) -> _Line:
    try:
        return msgspec.convert(record, kind)
    except msgspec.ValidationError as error:
        raise damaged(path, line, error) from None
