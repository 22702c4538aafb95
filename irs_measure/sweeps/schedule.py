"""Which readings a sweep takes, in which order, and whether a log holds the first of them."""

import hashlib
import logging
import secrets
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.beams.choosing import stored_beams, stored_codebook
from irs_hw.surfaces.cells import flatten, group_counts, per_cell
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.entry import Entry
from irs_hw.tables.grid import check_count
from irs_hw.tables.load import AnyEntries, as_entries
from irs_measure.axes import Axes
from irs_measure.logs.lines import to_hex
from irs_measure.logs.reading import checking
from irs_measure.logs.resuming import other_run
from irs_measure.recorder import Recorder
from irs_measure.sweeps.prediction import Geometry
from irs_measure.sweeps.references import References


class SweepStep(NamedTuple):
    position: dict[str, float]
    entry: Entry
    repeats: int


@dataclass(frozen=True)
class Schedule:
    """At each position, each entry in turn with `repeats` readings. Its length counts those."""

    entries: list[Entry]
    repeats: int
    axes: Axes
    geometry: Geometry
    references: References

    def __len__(self) -> int:
        return self.axes.count * len(self.entries) * self.repeats

    def after(self, taken: int) -> Iterator[SweepStep]:
        """The steps that still lack readings, each with the number that it lacks."""
        done, begun = divmod(taken, self.repeats)
        steps = ((at, entry) for at in self.axes.positions() for entry in self.entries)
        for number, (position, entry) in enumerate(islice(steps, done, None)):
            yield SweepStep(position, entry, self.repeats - (0 if number else begun))


def prepare(
    surface: Surface,
    entries: AnyEntries | int,
    geometry: Geometry,
    *,
    repeats: int,
    axes: Axes,
    references: References,
    log: StrPath | None,
    seed: int | None,
    meters: Sequence[str] = (),
) -> tuple[Schedule, Recorder]:
    """Check all of a sweep's input. No board is written, and no file."""
    plan, book = surface.plan, []
    defaults: dict[str, Any] = {"meters": list(meters)}
    entries = [entries] if isinstance(entries, Entry) else entries
    if isinstance(entries, Iterable):
        listed: list[Any] = list(entries)
        check_size(len(listed), repeats, plan)
        book = as_entries(listed, plan)
        source: dict[str, Any] = {"seed": None, "tables_sha256": _digest(book)}
    else:
        check_size(entries, repeats, plan)
        source = {} if seed is None else {"seed": int(seed)}
        defaults["seed"] = secrets.randbits(32)
    if carrier_hz := geometry.frequency_hz or (book[0].frequency_hz if book else None):
        plan.check_band(carrier_hz := float(carrier_hz))
    count = len(book) if isinstance(entries, Iterable) else int(entries)
    settings = {"entries": count, "repeats": int(repeats), "frequency_hz": carrier_hz, **source}
    settings["axes"] = list(axes.values.items())
    check_size(count * axes.count, repeats, plan)
    references.check_positions(axes)

    recorder = Recorder(surface, "sweep", log=log, settings=settings, defaults=defaults)
    header = recorder.header
    if not book:
        if header.seed is None:
            raise other_run(log or "", header, "seed")
        book = random_entries(plan, count, header.seed)
    schedule = Schedule(book, int(repeats), axes, geometry, references)
    _check_logged(schedule, recorder)
    if len(recorder):
        references.apply(recorder.record[0])
    if meters and header.meters and header.meters != list(meters):
        logging.getLogger(__name__).warning(
            "the earlier readings are from %s.", " and ".join(header.meters)
        )
    return schedule, recorder


def check_size(entries: int, repeats: int, plan: Plan) -> None:
    if entries < 1:
        raise InputError("a sweep needs at least one entry.")
    if not isinstance(repeats, int | np.integer) or repeats < 1:
        raise InputError(f"`repeats=` must be a whole number from 1, not {repeats!r}.")
    check_count(entries * repeats, plan, "readings")


def random_entries(plan: Plan, count: int, seed: int) -> list[Entry]:
    """Each group takes one of its states, all equally likely; or the boards take a stored beam."""
    states = np.repeat([board.states.size for board in plan.boards], group_counts(plan))
    # The word keeps this stream apart from that of an emulated room with the same seed.
    rng = np.random.default_rng([seed, int.from_bytes(b"sweep")])
    if stored_beams(plan):
        book = stored_codebook(plan)
        return [book[at] for at in np.resize(rng.permutation(len(book)), count)]
    drawn = (rng.integers(states).astype(np.uint8) for _ in range(count))
    return [Entry(str(number), per_cell(plan, groups)) for number, groups in enumerate(drawn)]


def _digest(entries: Sequence[Entry]) -> str:
    found = hashlib.sha256()
    for entry in entries:
        found.update(f"{entry.id!a} {to_hex(flatten(entry.tables))}\n".encode())
    return found.hexdigest()


def _check_logged(schedule: Schedule, recorder: Recorder) -> None:
    record = recorder.record
    due = (step for step in schedule.after(0) for _ in range(step.repeats))
    for at, (name, table) in enumerate(zip(record.entry, record.tables, strict=True)):
        with checking(recorder.log or "", at + 2):
            step, position = next(due, None), {key: x[at] for key, x in record.coords.items()}
            is_due = step and (step.entry.id, step.position) == (name, position)
            if not (step and is_due) or (flatten(step.entry.tables) != table).any():
                raise ValueError("it is not the reading that comes next")
