"""Tuning in simulated rooms: its loss beside what labs do, and what its fits cost."""

import functools
import logging
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.files import StrPath
from irs_hw.surfaces.flashing import flash
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks import lab_methods
from irs_lab.benchmarks.figure import Figure
from irs_lab.benchmarks.rooms import BOARD, Conditions, InstantBoard, SimulatedRoom
from irs_measure.learning.fitting import fit_record
from irs_measure.learning.units import Units
from irs_measure.record import Record
from irs_measure.tuning.run import ReadingBudget, tune

READINGS = 32, 64, 128, 256, 512, 1024
ROOMS = 15
KINDS = {"line of sight": Conditions(), "rich scattering": Conditions(sight=False)}
OURS = "irs tune"
_RIVALS = {
    "flipping cells": lab_methods.flip_cells,
    "beam sweep": lab_methods.sweep_beams,
    "sample mean": lab_methods.sample_mean,
}
_LIMIT_MB = 400
FIRST_SEED = 1000  # The method's constants were chosen in other rooms.


class Curves(NamedTuple):
    """In one kind of room. Losses are against the best table, in dB."""

    readings: tuple[int, ...]
    losses_db: dict[str, FloatArray]  # For each method, (readings, rooms).
    auto_losses_db: FloatArray  # (rooms,)
    auto_readings: FloatArray


def learning() -> Iterator[Figure]:
    for kind, conditions in KINDS.items():
        found = curves(conditions, READINGS, ROOMS)
        medians = {name: np.median(losses, axis=1) for name, losses in found.losses_db.items()}
        for row, count in enumerate(found.readings):
            for rival in _RIVALS:
                name = f"loss, {kind}, {count} readings / {rival}"
                yield Figure.of(name, medians[OURS][row], medians[rival][row], "dB")
        auto = f"{kind}, auto"
        yield Figure.of(
            f"loss, {auto} / limit", float(np.median(found.auto_losses_db)), 1, "dB", at_most=1
        )
        if conditions.sight:
            yield Figure.of(
                f"most readings, {auto} / limit", max(found.auto_readings), 255, "", at_most=1
            )
            losses = found.losses_db[OURS][found.readings.index(128)]
            for name, share, limit in ("median", 0.5, 1), ("nine in ten", 0.9, 2):
                name = f"loss, {kind}, 128 readings, {name} / limit"
                yield Figure.of(name, np.quantile(losses, share), limit, "dB", at_most=1)
        else:
            yield Figure.of(
                f"readings, {auto} / the default", float(np.median(found.auto_readings)), 1024, ""
            )


@functools.cache
def curves(conditions: Conditions, readings: tuple[int, ...], rooms: int) -> Curves:
    """Every method meets the same rooms. A rival counts with its best variant for each budget."""
    plan, seeds = Plan([Mount("native")], [BOARD]), range(FIRST_SEED, FIRST_SEED + rooms)
    ours = [[tuned(conditions, count, seed)[0] for seed in seeds] for count in readings]
    losses_db = {OURS: np.array(ours)}
    for name, method in _RIVALS.items():
        rows = []
        for count in readings:
            variants = []
            for seed in seeds:
                room = SimulatedRoom(plan, conditions, seed)
                tables = method(room, count, np.random.default_rng(seed))
                variants.append([room.loss_db([table]) for table in tables])
            rows.append(min(np.transpose(variants), key=np.median))
        losses_db[name] = np.array(rows)
    auto = np.transpose([tuned(conditions, "auto", seed) for seed in seeds])
    return Curves(readings, losses_db, *auto)


def tuned(conditions: Conditions, readings: ReadingBudget, seed: int) -> tuple[float, int]:
    """The loss of what `tune` leaves on one board, and the readings that it took."""
    board = InstantBoard()
    with without_notes(), Surface([Mount("native")], [board]) as surface:
        room = SimulatedRoom(surface.plan, conditions, seed)
        found = tune(surface, lambda: room.read([board.table]), readings=readings, seed=seed)
    return room.loss_db([board.table]), found.readings


def draw(path: StrPath) -> None:
    """Loss against readings, as .png, .pdf or .svg."""
    from matplotlib.figure import Figure as Canvas

    from irs_core.pictures import save_figure

    canvas = Canvas(figsize=(10, 4.6), layout="constrained")
    [axes] = canvas.subplots(1, len(KINDS), sharey=True, squeeze=False)
    for ax, (kind, conditions) in zip(axes, KINDS.items(), strict=True):
        found = curves(conditions, READINGS, ROOMS)
        for (name, losses), marker in zip(found.losses_db.items(), "os^v", strict=True):
            low, median, high = np.quantile(losses, [0.1, 0.5, 0.9], axis=1)
            [line] = ax.plot(found.readings, median, marker=marker, label=name)
            ax.fill_between(found.readings, low, high, color=line.get_color(), alpha=0.12, lw=0)
        auto = found.auto_readings, found.auto_losses_db
        ax.plot(*auto, "k+", label="irs tune --readings auto, each room")
        ax.set_xscale("log")
        ax.set_xticks(found.readings, [f"{count:,}" for count in found.readings])
        ax.set(title=kind, xlabel="readings", ylim=(-0.5, 22))
        ax.minorticks_off()
        ax.grid(alpha=0.3)
    canvas.axes[0].set_ylabel("loss against the best table (dB)")
    canvas.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    canvas.suptitle(f"256 one-bit cells in {ROOMS} simulated rooms: the median, and 10% to 90%")
    save_figure(path, canvas)


def fits() -> Iterator[Figure]:
    """All fits of a run, against a tenth of its time on an OpenSourceRIS's wire, or 1 s."""
    with Surface.open(["opensourceris:emulated"]) as surface:
        [before_s] = surface.wire_times_s
        flash(surface, np.eye(16))
        reading_s = surface.wire_times_s[0] - before_s
    sight, rich = KINDS.values()
    cases = (1, 128, sight), (1, 512, rich), (1, 1024, rich), (10, 1280, sight), (10, 10_240, rich)
    for boards, readings, conditions in cases:
        name = f"fitting {readings:,} readings of {256 * boards:,} cells / limit"
        limit_s = max(1, readings * reading_s / 10)
        record = tuning_record(boards, readings, conditions)
        yield Figure.of(name, fit_s(record), limit_s, "s", at_most=1)
    # Tracing slows it, so this is a run of its own.
    tracemalloc.start()
    fit_s(record)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure.of(
        "the memory that the last takes / limit", peak / 1e6, _LIMIT_MB, "MB", at_most=1
    )


def fit_s(record: Record) -> float:
    """The processor time of the fits that a tuning made."""
    assert record.plan is not None
    started = time.process_time()
    fit_record(record[record.stage != "check"], Units(record.plan))
    return time.process_time() - started


def tuning_record(boards: int, readings: int, conditions: Conditions) -> Record:
    instant = [InstantBoard() for _ in range(boards)]
    with without_notes(), Surface([Mount("native")] * boards, instant) as surface:
        room = SimulatedRoom(surface.plan, conditions, seed=0)
        found = tune(
            surface, lambda: room.read([one.table for one in instant]), readings=readings, seed=0
        )
    assert found.record is not None
    return found.record


@contextmanager
def without_notes() -> Iterator[None]:
    """Tuning says when readings are too few, and here they are so on purpose."""
    was = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(was)
