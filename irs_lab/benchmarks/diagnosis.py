"""Diagnosing faulty boards in simulated rooms, beside two simpler ways."""

from collections.abc import Callable, Iterator

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.layout import Table
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_lab.benchmarks.rooms import BOARD, Conditions, InstantBoard, SimulatedRoom
from irs_measure.diagnosis.cells import HEALTHY, INVERTED, STUCK
from irs_measure.diagnosis.result import verdict_grids
from irs_measure.diagnosis.run import diagnose
from irs_measure.learning.fitting import fit_record
from irs_measure.learning.units import Units
from irs_measure.meters.meter import Value

BOARDS = 20
_FAULTS = [STUCK] * 3 + [INVERTED] * 3
_FIRST_SEED = 1000  # The method's constants were chosen in other rooms.
_CASES = {
    "768 complex": (768, Conditions(coherent=True), True),
    "1,536 powers": (1536, Conditions(), True),
    "strong direct": (768, Conditions(coherent=True, direct_db=(-12, -3)), False),
}

_Read = Callable[[Table], Value]


def diagnosis() -> Iterator[Figure]:
    for name, (readings, conditions, has_target) in _CASES.items():
        truth, ours, toggled, learnt = np.array(
            [_one_board(readings, conditions, _FIRST_SEED + board) for board in range(BOARDS)]
        ).swapaxes(0, 1)
        faulty = truth != HEALTHY
        named, alarms = (
            int(np.count_nonzero(ours[faulty] == truth[faulty])),
            int(np.count_nonzero(np.isin(ours[~faulty], _FAULTS))),
        )
        yield Figure.of(
            f"faults named, {name} / all",
            named,
            faulty.sum(),
            "",
            at_least=0.85 * has_target or None,
        )
        yield Figure.of(
            f"false alarms, {name} / boards", alarms, BOARDS, "", at_most=0.1 * has_target or None
        )
        # A rival gets the threshold that suits these very boards, with the false alarms that our
        # target allows. No threshold on size can find an inverted cell.
        for rival, sizes in ("toggling", toggled), ("threshold", learnt):
            threshold = np.sort(sizes[~faulty])[BOARDS // 10]
            found = int(np.count_nonzero(sizes[truth == STUCK] < threshold))
            yield Figure.of(f"faults named, {name}, by {rival} / all", found, faulty.sum(), "")


def _one_board(readings: int, conditions: Conditions, seed: int) -> list[np.ndarray]:
    """Each cell's true health, our verdict, what toggling it changes, and the size of its path."""
    board, rng = InstantBoard(), np.random.default_rng(seed)
    truth = np.full(BOARD.shape, HEALTHY)
    truth.flat[rng.choice(truth.size, len(_FAULTS), replace=False)] = _FAULTS
    with Surface.open([board]) as surface:
        room = SimulatedRoom(surface.plan, conditions, seed)

        def read(table: Table) -> Value:
            return room.read([np.choose(truth, [table, 0 * table, 1 - table])])[0]

        found = diagnose(surface, lambda: read(board.table), readings=readings, seed=seed)
    sizes = np.abs(fit_record(found.record, Units(surface.plan)).as_users()[0].paths)
    ours = verdict_grids(found)[0]
    return [truth.ravel(), ours.ravel(), _toggle(read, readings, rng), sizes / np.median(sizes)]


def _toggle(read: _Read, readings: int, rng: np.random.Generator) -> FloatArray:
    """Each cell's change of the amplitude, beside the median's."""
    cells = BOARD.rows * BOARD.columns
    rounds = readings // cells
    changes = np.zeros((rounds, cells), complex)
    ground = rng.integers(2, size=BOARD.shape, dtype=np.uint8)
    for turn in range(rounds):
        values = np.array(
            [read(ground ^ one.reshape(BOARD.shape)) for one in np.eye(cells, dtype=np.uint8)]
        )
        if not np.iscomplexobj(values):
            # Power sees only what is in phase with the rest, so each round has a rest of its own.
            values, ground = 10 ** (values / 20), rng.integers(2, size=BOARD.shape, dtype=np.uint8)
            changes[turn] = np.abs(values - values.mean())
        else:
            changes[turn] = values - values.mean()
    sizes = np.abs(changes.mean(axis=0))
    return np.asarray(sizes / np.median(sizes))
