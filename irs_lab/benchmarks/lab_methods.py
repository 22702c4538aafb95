"""How labs find a table today. Each spends all its readings on the search, and none on a check.

A method takes a room with one one-bit board, a number of readings, and a random generator. It
returns the tables of its usual variants, so that a comparison can take the best.
"""

import math

import numpy as np

from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Direction, Point, responses
from irs_hw.layout import Table
from irs_lab.benchmarks.rooms import SECTOR_DEG, WAVELENGTH_M, SimulatedRoom

_OFFSETS = 8


def flip_cells(room: SimulatedRoom, readings: int, rng: np.random.Generator) -> list[Table]:
    """Flip one cell at a time, and keep the flip if the power rises.

    A lucky reading would block all later flips, so the kept table is also read again: never, before
    every eighth flip, or before each.
    """
    return [_flip(room, readings, rng, again) for again in (readings, 8, 1)]


def _flip(room: SimulatedRoom, readings: int, rng: np.random.Generator, again: int) -> Table:
    table = _random(room, 1, rng)[0]
    kept_dbm, taken = -math.inf, 0
    for turn in range(readings):
        if (taken := taken + 1 + (turn % again == 0)) > readings:
            break
        if turn % again == 0:
            kept_dbm = _dbm(room, table)
        trial = table.copy()
        trial.flat[turn % table.size] ^= 1
        if (trial_dbm := _dbm(room, trial)) > kept_dbm:
            table, kept_dbm = trial, trial_dbm
    return table


def sweep_beams(room: SimulatedRoom, readings: int, rng: np.random.Generator) -> list[Table]:
    """Sweep a grid of beams over where users can be, and then the best beam's phase.

    Unlike the other methods, it is told the carrier and where the transmitter stands.
    """
    (az, el), beams = SECTOR_DEG, readings - _OFFSETS
    rows = round(math.sqrt(beams * el / az))
    carrier_hz = SPEED_OF_LIGHT_M_S / WAVELENGTH_M
    [lit] = responses(room.plan, carrier_hz, Point(*room.transmitter_m))

    def table(paths: np.ndarray) -> Table:
        return (paths.real < 0).astype(np.uint8)

    aims = [
        lit * responses(room.plan, carrier_hz, Direction(across, up))[0]
        for across in _middles(az, beams // rows)
        for up in _middles(el, rows)
    ]
    best = max(aims, key=lambda paths: _dbm(room, table(paths)))
    turned = [table(best * np.exp(2j * np.pi * step / _OFFSETS)) for step in range(_OFFSETS)]
    return [max(turned, key=lambda one: _dbm(room, one))]


def sample_mean(room: SimulatedRoom, readings: int, rng: np.random.Generator) -> list[Table]:
    """Read random tables, and give each cell the state with the higher mean: of powers or of dB.

    Without a direct path that tells nothing, so the best table that was read is a variant too.
    """
    tables = _random(room, readings, rng)
    levels = np.array([_dbm(room, table) for table in tables])
    means = [np.tensordot(each - each.mean(), tables, 1) for each in (10 ** (levels / 10), levels)]
    return [*((mean > 0).astype(np.uint8) for mean in means), tables[levels.argmax()]]


def _random(room: SimulatedRoom, count: int, rng: np.random.Generator) -> Table:
    return rng.integers(2, size=(count, *room.plan.layouts[0].shape), dtype=np.uint8)


def _dbm(room: SimulatedRoom, table: Table) -> float:
    return room.read([table])[0].real


def _middles(reach: float, count: int) -> list[float]:
    return [reach * ((2 * step + 1) / count - 1) for step in range(count)]
