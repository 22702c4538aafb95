"""Finding the best stored beam in emulated rooms, beside the simple ways."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.beams.places import Direction, each
from irs_hw.beams.steering import steer
from irs_hw.beams.stored import StoredBeams
from irs_hw.layout import Layout, Table, idle_table
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_measure.emulation.room import TRANSMITTER, Room
from irs_measure.tuning.run import tune

READINGS, ROOMS = 96, 40
_BOARDS = (10, 3), (16, 1)  # Cells on a side, and their bits.
_AZ_DEG, _EL_DEG = np.meshgrid(np.arange(-60, 61, 3.0), np.arange(-30, 31, 3.0))
_CARRIER_HZ, _PITCH_M = 5e9, 0.03
_DIRECT_DB, _ECHO_DB, _NOISE_DB = -15, -10, 0.5
_FIRST_SEED = 1000  # The method's constants were chosen in other rooms.

_Read = Callable[[int], float]


@dataclass
class _Cells:
    """What the room sees."""

    layout: Layout
    table: Table
    kind: str = "native"


class _Panel:
    """What the search sees: the angles, and no table."""

    beams = StoredBeams(_AZ_DEG.ravel(), _EL_DEG.ravel())
    held = 0

    def write(self, beam: int) -> None:
        self.held = beam

    def read(self) -> int:
        return self.held


def stored_beams() -> Iterator[Figure]:
    for side, bits in _BOARDS:
        found = losses_db(side, bits, ROOMS)
        for rival in list(found)[1:]:
            name = f"mean loss, stored beams, {side} x {side} / {rival}"
            yield Figure.of(name, found["irs tune"].mean(), found[rival].mean(), "dB")


def losses_db(side: int, bits: int, rooms: int) -> dict[str, FloatArray]:
    """Each method's, against the best stored beam, (rooms,)."""
    methods = {"irs tune": _tune, "random": _random, "grid, then climbing": _climb}
    layout = Layout(side, side, bits, _PITCH_M, _PITCH_M)
    cells = _Cells(layout, idle_table(layout))
    aims = Direction(_AZ_DEG, _EL_DEG)
    plan = Plan([Mount(cells.kind)], [layout])
    book = steer(plan, frequency_hz=_CARRIER_HZ, source=TRANSMITTER, target=each(aims))
    losses = np.empty((len(methods), rooms))
    for number in range(rooms):
        rng = np.random.default_rng(seed := _FIRST_SEED + number)
        receiver = Direction(rng.uniform(-55, 55), rng.uniform(-25, 25))
        room = Room(
            [cells],
            frequency_hz=_CARRIER_HZ,
            receivers=[receiver],
            direct_db=_DIRECT_DB,
            echo_db=_ECHO_DB,
            seed=seed,
        )
        true_dbm = np.empty(len(book))
        for beam, entry in enumerate(book):
            [cells.table] = entry.tables
            [true_dbm[beam]] = room.true_dbm()
        for row, method in enumerate(methods.values()):
            losses[row, number] = true_dbm.max() - true_dbm[method(_noisy(true_dbm, rng), rng)]
    return dict(zip(methods, losses, strict=True))


def _noisy(true_dbm: FloatArray, rng: np.random.Generator) -> _Read:
    return lambda beam: true_dbm[beam] + _NOISE_DB * rng.normal()


def _tune(read: _Read, rng: np.random.Generator) -> int:
    with Surface.open([panel := _Panel()]) as surface:
        tune(surface, lambda: read(panel.held), readings=READINGS, seed=int(rng.integers(1 << 32)))
    return panel.held


def _random(read: _Read, rng: np.random.Generator) -> int:
    return max(rng.permutation(_AZ_DEG.size)[:READINGS].tolist(), key=read)


def _climb(read: _Read, _: np.random.Generator) -> int:
    """Every fourth beam each way, and then always the unread one nearest to the best so far."""
    rows, columns = np.indices(_AZ_DEG.shape).reshape(2, -1)
    coarse = np.flatnonzero((rows % 4 == 2) & (columns % 4 == 2))
    levels = {beam: read(beam) for beam in coarse.tolist()}
    while len(levels) < READINGS:
        best = max(levels, key=levels.__getitem__)
        steps = np.hypot(rows - rows[best], columns - columns[best])
        steps[list(levels)] = np.inf
        beam = int(steps.argmin())
        levels[beam] = read(beam)
    return max(levels, key=levels.__getitem__)
