"""What `irs sweep` prints."""

from typing import Any

import numpy as np

from irs_core.readers.text import printable
from irs_hw.beams.choosing import takes_only_beams
from irs_hw.tables.entry import angles_deg
from irs_lab.cli import proofs
from irs_lab.cli.summary import counted
from irs_measure.logs.lines import weakest
from irs_measure.references import described
from irs_measure.sweeps import data
from irs_measure.sweeps.result import Sweep

_MOST_LINES = 200
_MOST_PEAKS = 24


def as_json(found: Sweep, *, is_kept: bool, is_in_doubt: bool) -> dict[str, Any]:
    assert found.record is not None
    levels = {"power_dbm": found.mean_dbm, "predicted_db": found.predicted_db}
    levels["relative_db"] = None if found.relative_db is None else data.shown_means_db(found)
    entries = [
        {"entry": entry.id, **angles_deg(entry), **_position(found, at)}
        | {name: values[at].tolist() for name, values in levels.items() if values is not None}
        | {"status": weakest(found.status[at].tolist())}
        for at, entry in enumerate(found.entries)
    ]
    optional = {
        "seed": found.seed,
        "frequencies_hz": None if found.frequencies_hz is None else found.frequencies_hz.tolist(),
        "peaks": None if is_in_doubt else _peaks(found) or None,
    }
    return {
        "entries": entries,
        "assumed_at_peak": [] if found.predicted_db is None else data.assumed_ends(found),
        "readings": found.status.size,
        "missing": int(found.record.missing.sum()),
        "best": None if is_in_doubt else found.best.id,
        "best_confirmed": found.best_confirmed,
        "kept_best": is_kept,
        "tiles": proofs.last_write(found.plan, found.tiles),
        "start_from": found.start_from,
    } | {key: value for key, value in optional.items() if value is not None}


def as_text(found: Sweep, *, is_kept: bool, is_in_doubt: bool) -> str:
    peaks = [] if is_in_doubt else _peaks(found)
    lines = _peak_lines(found, peaks) if 0 < len(peaks) <= _MOST_PEAKS else _entry_lines(found)
    taken = counted(found.status.size, "emulated " * found.emulated + "reading")
    if found.frequencies_hz is not None:
        taken += f" of {found.frequencies_hz.size} points"
    if found.seed is not None:
        taken += f" of random tables from seed {found.seed}"
    lines.append(f"{taken}. {'They may be of other entries.' if is_in_doubt else _best(found)}")
    old = "A table of zeros" if set(found.start_from) == {"zeros"} else "The old table"
    if takes_only_beams(found.plan):
        old = "The idle beam" if set(found.start_from) == {"zeros"} else "The old beam"
    if assumed := proofs.assumption([*found.tiles, *found.status.flat]):
        lines += [f"{'That entry' if is_kept else old} was written last."] * bool(found.tiles)
        lines.append(assumed)
    elif found.tiles:
        lines.append("That entry is on the boards." if is_kept else f"{old} is back on the boards.")
    return "\n".join(lines)


def _position(found: Sweep, row: int) -> dict[str, float]:
    return {name: float(values[row]) for name, values in found.coords.items()}


def _peaks(found: Sweep) -> list[dict[str, Any]]:
    """Where each entry's pattern is highest, for each user, and where it is predicted to be."""
    if (axis := data.turntable(found)) is None or axis != data.main_axis(found):
        return []
    peaks = []
    for rows in data.rows_along(found, axis):
        for user, levels in enumerate(found.mean_dbm[rows].T):
            row = rows[levels.argmax()]
            peak = {"entry": found.entries[row].id, "user": user, **_position(found, row)}
            peak["power_dbm"] = float(levels.max())
            if (gains := found.predicted_db) is not None:
                peak["predicted_deg"] = float(found.coords[axis][rows[gains[rows, user].argmax()]])
            peaks.append(peak)
    return peaks


def _peak_lines(found: Sweep, peaks: list[dict[str, Any]]) -> list[str]:
    names = [name for name in peaks[0] if name != "user" or found.power_dbm.shape[2] > 1]
    forms = {"entry": "s", "power_dbm": ".1f"}
    rows = [[printable(f"{one[name]:{forms.get(name, 'g')}}") for name in names] for one in peaks]
    return ["The peak of each pattern:", *_aligned([names, *rows])]


def _entry_lines(found: Sweep) -> list[str]:
    if len(found.entries) > _MOST_LINES:
        return []
    users, places = found.power_dbm.shape[2], found.coords | data.swept_angles(found)
    one, unit = ("power", "dbm") if found.relative_db is None else ("relative", "db")
    titles = [f"{one}_{unit}"] if users == 1 else [f"user_{at}_{unit}" for at in range(users)]
    levels = data.shown_means_db(found)
    rows = [
        [printable(entry.id), *(f"{x[at]:g}" for x in places.values())]
        + [f"{x:.1f}" for x in levels[at]]
        for at, entry in enumerate(found.entries)
    ]
    return _aligned([["entry", *places, *titles], *rows])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _best(found: Sweep) -> str:
    row, places = data.best_row(found), data.swept_angles(found) | found.coords
    name = f"entry {printable(found.best.id)}"
    where = described(list(places), [np.round(one[row], 6) for one in places.values()])
    levels = ", ".join(f"{level:.1f}" for level in found.mean_dbm[row])
    claim = "The best is" if found.best_confirmed else "The highest, though not confirmed, is"
    claim = "The highest is" if data.main_axis(found) else claim
    return f"{claim} {', '.join(filter(None, (name, where)))}: {levels} dBm."
