"""Outliers, codebooks, nulls and bands in simulated rooms, each beside the simple way."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S
from irs_hw.beams.places import Direction, Point
from irs_hw.beams.steering import beams
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_lab.benchmarks.learning import FIRST_SEED, KINDS, fit_s, without_notes
from irs_lab.benchmarks.rooms import (
    BOARD,
    WAVELENGTH_M,
    Conditions,
    InstantBoard,
    SimulatedRoom,
    WidebandRoom,
)
from irs_measure.learning.fitting import fit_record
from irs_measure.learning.units import Units
from irs_measure.record import Record
from irs_measure.tuning.result import Tuning
from irs_measure.tuning.run import tune

ROOMS = 9
_PLAN = Plan([Mount("native")], [BOARD])
_BAND_HZ = 5.43e9, 5.63e9
_POINTS = 201
_OUTLIER_CHANCE = 0.025  # Of a spike, and again of a drop-out.


def outliers(rooms: int = 2 * ROOMS) -> Iterator[Figure]:
    """The median loss of the new table, from a meter with spikes, drop-outs and steps of 1 dB."""
    cases = (
        ("line of sight", 128, False),
        ("line of sight", 64, True),
        ("rich scattering", 1024, False),
    )
    for kind, readings, coherent in cases:
        losses_db = np.zeros((rooms, 2))
        for number, faulty in np.ndindex(losses_db.shape):
            seed = FIRST_SEED + number
            room = SimulatedRoom(_PLAN, replace(KINDS[kind], coherent=coherent), seed)
            chance = _OUTLIER_CHANCE * faulty
            read = functools.partial(_spoiled, room, chance, np.random.default_rng(seed))
            losses_db[number, faulty] = room.loss_db(_tuned(read, readings, seed).candidate)
        name = (
            f"loss, {readings:,} {'complex' if coherent else 'power'} readings, 5% outliers / none"
        )
        clean_db, spoiled_db = np.median(losses_db, axis=0)
        yield Figure.of(name, spoiled_db, clean_db, "dB")


def codebook(rooms: int = ROOMS) -> Iterator[Figure]:
    """The mean loss against the best of 451 beams, of which 128 were read."""
    aims = [Direction(az, el) for el in range(-25, 26, 5) for az in range(-60, 61, 3)]
    losses_db = []
    for seed in range(FIRST_SEED, FIRST_SEED + rooms):
        room = SimulatedRoom(_PLAN, Conditions(), seed)
        book = beams(_PLAN, SPEED_OF_LIGHT_M_S / WAVELENGTH_M, [Point(*room.transmitter_m)], aims)
        tables = np.array([one.tables[0] for one in book])
        read = np.random.default_rng(seed).permutation(len(book))[:128]
        record = Record.of(tables[read], [room.read([one]) for one in tables[read]])
        fields = fit_record(record, Units(_PLAN)).fields(tables.reshape(len(book), -1))
        true_dbm = np.array([room.true_dbm([one])[0] for one in tables])
        chosen = [np.abs(fields).argmax(), read[record.power_dbm.argmax()]]
        losses_db.append(true_dbm.max() - true_dbm[chosen])
    ours, simple = np.mean(losses_db, axis=0)
    yield Figure.of("loss, the learnt beam / the best one read", ours, simple, "dB")


def nulls(rooms: int = ROOMS) -> Iterator[Figure]:
    """From 1,024 power readings, against the wanted user's own best table."""
    for kind, conditions in KINDS.items():
        found = []
        for seed in range(FIRST_SEED, FIRST_SEED + rooms):
            room = SimulatedRoom(_PLAN, replace(conditions, users=2), seed)
            nulled, alone = (
                room.true_dbm(_tuned(_reader(room), 1024, seed, **goal).tables)
                for goal in ({"null": 1}, {"weights": (1, 0)})
            )
            found.append([nulled[0] - nulled[1], alone[0] - alone[1], alone[0] - nulled[0]])
        depth_db, simple_db, cost_db = np.median(found, axis=0)
        yield Figure.of(f"depth of a null, {kind} / no null", depth_db, simple_db, "dB")
        yield Figure.of(f"depth of a null, {kind} / target", depth_db, 28, "dB", at_least=1)
        yield Figure.of(f"its cost to the wanted user, {kind} / limit", cost_db, 1, "dB", at_most=1)


def bands(rooms: int = ROOMS) -> Iterator[Figure]:
    """The weakest of 201 points over 200 MHz, from 1,024 readings; and what its fit costs.

    Weak echoes leave the centre's table no deep fade to mend, so they have no target.
    """
    for echoes_db, coherent, target in (0, False, 1), (0, True, 1), (-5, False, None):
        conditions = Conditions(echoes_db=echoes_db, coherent=coherent)
        gains_db, times_s = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + rooms):
            room = WidebandRoom(_PLAN, conditions, seed, _POINTS)
            band = _tuned(room.read, 1024, seed, goal="weakest", band_hz=_BAND_HZ)
            centre = _tuned(functools.partial(_middle_point, room), 1024, seed)
            gains_db.append(room.weakest_dbm(band.tables[0]) - room.weakest_dbm(centre.tables[0]))
            times_s.append([fit_s(one.record) for one in (band, centre) if one.record])
        kind = f"{'complex' if coherent else 'power'}, echoes {echoes_db} dB"
        name = f"gain on the centre's table, {kind} / 6"
        yield Figure.of(name, float(np.median(gains_db)), 6, "dB", at_least=target)
        band_s, point_s = np.mean(times_s, axis=0)
        yield Figure.of(f"fitting 201 points, {kind} / one", band_s, point_s, "s", at_most=5)


def _tuned(read: Callable[[Table], Any], readings: int, seed: int, **goal: Any) -> Tuning:
    """`read` takes a flat table."""
    board = InstantBoard()
    with without_notes(), Surface([Mount("native")], [board]) as surface:
        return tune(
            surface, lambda: read(board.table.ravel()), readings=readings, seed=seed, **goal
        )


def _reader(room: SimulatedRoom) -> Callable[[Table], Any]:
    return lambda table: room.read([table])


def _spoiled(room: SimulatedRoom, chance: float, rng: np.random.Generator, table: Table) -> Any:
    [value], draw = room.read([table]), rng.random()
    if draw > 1 - chance:
        return -120.0
    if isinstance(value, complex):
        return value * (10 if draw < chance else 1)
    return round(value) + 20.0 * (draw < chance) if chance else value


def _middle_point(room: WidebandRoom, table: Table) -> Any:
    return room.read(table)[_POINTS // 2]
