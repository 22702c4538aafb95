"""What must be the same for an interrupted run to go on from its log."""

from collections.abc import Mapping
from typing import Any

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.text import quoted
from irs_hw.surfaces.surface import Surface
from irs_measure.logs.boards import are_same, identify
from irs_measure.logs.lines import LogHeader
from irs_measure.logs.reading import RunLog, read_log


def read_unfinished(
    path: StrPath, surface: Surface | None, experiment: str, settings: Mapping[str, Any]
) -> RunLog:
    """The log, if it is of an interrupted run on this surface with these keys in its header."""
    log = read_log(path)
    header = log.header
    if header.experiment != experiment:
        raise InputError(
            f"{path} is a log of {header.experiment!r}, not of {experiment!r}. Name another log."
        )
    if log.outcome.get("in_doubt"):
        raise InputError(
            f"the readings in {path} may belong to other tables or positions, since the meter or a "
            "mover was out of step. Name another log."
        )
    if log.outcome:
        raise InputError(f"the run in {path} is finished. Name another log for a new run.")
    # The sweeps of release 1.1 did not log their groups.
    boards = identify(surface) if surface else []
    if not are_same(header.boards, boards, groups=log.format != "irs-sweep"):
        raise InputError(
            f"{path} is the log of another surface, with the boards {'; '.join(header.boards)}.\n"
            "Name those boards, in that order and with those groups, or name another log."
        )
    for key, wanted in settings.items():
        if getattr(header, key) != wanted:
            raise other_run(path, header, key)
    return log


def other_run(path: StrPath, header: LogHeader, key: str) -> InputError:
    """The error for a log whose header differs in `key`."""
    carrier = "no carrier" if header.frequency_hz is None else f"{header.frequency_hz:.12g} Hz"
    tables = "a codebook" if header.seed is None else f"random tables from `seed={header.seed}`"
    facts = {
        "entries": f"{header.entries} entries",
        "repeats": f"`repeats={header.repeats}`",
        "readings": f"`readings={header.readings!r}`",
        "frequency_hz": carrier,
        "band_hz": f"the band of {header.band}" if header.band else "no band",
        "axes": " and ".join(_axis(*one) for one in header.axes) or "no axis",
        "seed": tables,
        "tables_sha256": "other tables",
        "start": "another old table than `start=`",
    }
    return InputError(
        f"{path} is the log of another run, with {facts[key]}.\n"
        "Start that run again to go on with it, or name another log."
    )


def _axis(name: str, values: list[float]) -> str:
    return f"{len(values)} values of {quoted(name)}, {', '.join(f'{x:g}' for x in values):.40}"
