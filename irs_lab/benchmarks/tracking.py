"""Following a user in simulated rooms, beside the simple ways. Every reading counts as service."""

import logging
import time
import tracemalloc
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.quantizer import quantize
from irs_hw.layout import Layout, Table
from irs_hw.states import ideal_states
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_lab.tracking import track
from irs_measure.lag import LagError
from irs_measure.tuning.run import tune

ROOMS, READINGS, RECOVERY = 8, 600, 160
_FIRST_SEED = 1000  # The method's constants were chosen in other rooms.
_ECHOES, _ECHO_DB, _DIRECT_DB, _NOISE_DB = 6, -8, -35, 0.5
_END_DEG, _PAUSE, _PAUSE_CHANCE = 45, 30, 0.005
_UPSET, _BLOCKED, _BLOCKAGE_DB = 200, 60, -30  # When it happens, for how long, and how deep.
_RETUNING, _HOLDING = 48, 48  # Readings of each in turn.
_STEP = 0.05  # Of the sine, which is 0.4 of a beam's width.


class _OverError(Exception):
    """All readings are taken."""


class WalkingRoom:
    """A board with cells half a wavelength apart, and a meter that notes the loss of each reading.

    The user walks to and fro, and now and then stops or turns. The echoes' phases turn with each
    step. The `upset` is "", "jump" or "blockage", and a blockage spares the echoes.
    """

    def __init__(
        self,
        seed: int,
        readings: int = READINGS,
        *,
        step_deg: float = 1.0,
        upset: str = "",
        late: int = 0,
        step_db: float = 0.0,
        side: int = 16,
        bits: int = 1,
    ) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.layout, self.readings = Layout(side, side, bits, 0.03, 0.03), readings
        self.losses_db, self.now = np.full(readings, np.nan), 0
        self._states, self._table = ideal_states(bits), np.zeros((side, side), np.uint8)
        self._y, self._x = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
        self._az_deg = _walk(readings, step_deg, rng)
        if upset == "jump":
            self._az_deg[_UPSET:] *= -1
            self._az_deg[_UPSET:] += np.copysign(15, self._az_deg[_UPSET])
        self._sight = np.ones(readings)
        if upset == "blockage":
            self._sight[_UPSET - _BLOCKED : _UPSET] = 10 ** (_BLOCKAGE_DB / 20)
        self._lit, self._up = rng.uniform(-0.6, 0.6), rng.uniform(-0.3, 0.3)
        slopes = rng.uniform((-1, -0.5), (1, 0.5), (_ECHOES, 2))
        self._echoes = np.exp(1j * np.pi * slopes @ [self._x, self._y]) / np.sqrt(_ECHOES)
        self._phases, self._rad_per_deg = rng.uniform(-np.pi, np.pi, (2, _ECHOES + 1))
        self._reports: deque[float] = deque(maxlen=late + 1)
        self._step_db = step_db

    def write(self, table: Table) -> None:
        self._table = table

    def read(self) -> Table:
        return self._table

    def sine(self) -> float:
        """The truth, which the simple ways are given at their start."""
        return float(np.sin(np.radians(self._az_deg[self.now])))

    def beam(self, sine: float) -> Table:
        return quantize(self._wave(sine), self._states)

    def measure(self) -> float:
        if (now := self.now) == self.readings:
            raise _OverError
        turns = np.exp(1j * (self._phases + self._rad_per_deg * self._az_deg[now]))
        paths = self._sight[now] * self._wave(self.sine())
        paths += 10 ** (_ECHO_DB / 20) * turns[1:] @ self._echoes
        direct = 10 ** (_DIRECT_DB / 20) * paths.size * turns[0]
        tables = np.array([self._table.ravel(), quantize(paths, self._states, direct)])
        own_db, best_db = 20 * np.log10(np.abs(direct + self._states[tables] @ paths))
        self.losses_db[now], self.now = best_db - own_db, now + 1
        level_dbm = own_db - 90 + _NOISE_DB * self.rng.normal()
        step_db = self._step_db
        self._reports.append(step_db * round(level_dbm / step_db) if step_db else level_dbm)
        return self._reports[0]

    def _wave(self, sine: float) -> ComplexArray:
        return np.asarray(np.exp(1j * np.pi * ((sine + self._lit) * self._x + self._up * self._y)))


def _walk(readings: int, step_deg: float, rng: np.random.Generator) -> FloatArray:
    az_deg, step_deg, pause = [rng.uniform(-35, 35)], step_deg * rng.choice([-1, 1]), 0
    while len(az_deg) < readings:
        if abs(az_deg[-1]) > _END_DEG and az_deg[-1] * step_deg > 0:
            step_deg, pause = -step_deg, rng.choice([0, _PAUSE])
        elif not pause and rng.random() < _PAUSE_CHANCE:
            step_deg, pause = step_deg * rng.choice([-1, 1]), _PAUSE
        az_deg.append(az_deg[-1] + step_deg * (not pause))
        pause = max(pause - 1, 0)
    return np.array(az_deg)


def tracking() -> Iterator[Figure]:
    """The simple ways begin at the user, and `irs track` has to find it.

    So losses count from reading 160 on, but for the first figure.
    """
    with _quiet():
        walks = _losses_db(by_track)
        walking = walks[:, RECOVERY:].mean()
        yield Figure.of(
            "mean loss, a walk with its first search / without", walks.mean(), walking, "dB"
        )
        rivals = {"holding": _hold, "tuning again": _retune, "left and right": _left_and_right}
        for name, rival in rivals.items():
            yield Figure.of(f"mean loss, a walk / {name}", walking, _loss_db(rival), "dB")
        cases: dict[str, dict[str, Any]] = {
            "standing": {"step_deg": 0},
            "steps of 1 dB": {"step_db": 1},
            "also 1 reading late": {"step_db": 1, "late": 1},
            "also 2 readings late": {"step_db": 1, "late": 2},
            "2 degrees a reading": {"step_deg": 2},
            "8 x 8 cells of 2 bits": {"side": 8, "bits": 2},
        }
        for name, case in cases.items():
            losses = _loss_db(by_track, **case), _loss_db(_left_and_right, **case)
            yield Figure.of(f"mean loss, {name} / left and right", *losses, "dB")
        for upset in "jump", "blockage":
            after = _UPSET + RECOVERY
            loss = _loss_db(by_track, after, readings=after + 100, upset=upset)
            yield Figure.of(
                f"loss {RECOVERY} after a {upset} / the target", loss, 2, "dB", at_most=1
            )
        yield Figure.of("computing for a reading / the target", _computing_ms(), 2, at_most=1)
        peaks = _peak_mb(4500), _peak_mb(1500)
        yield Figure.of("memory, 4,500 readings / 1,500", *peaks, "MB", at_most=1.05)


def by_track(room: WalkingRoom) -> None:
    with Surface.open([room]) as surface:
        track(surface, room.measure, readings=room.readings, seed=int(room.rng.integers(1 << 32)))


def _loss_db(method: Callable[[WalkingRoom], None], start: int = RECOVERY, **case: Any) -> float:
    return float(_losses_db(method, **case)[:, start:].mean())


def _losses_db(method: Callable[[WalkingRoom], None], **case: Any) -> FloatArray:
    """-> (rooms, readings)."""
    rooms = [WalkingRoom(_FIRST_SEED + number, **case) for number in range(ROOMS)]
    for room in rooms:
        with suppress(_OverError):
            method(room)
    return np.array([room.losses_db for room in rooms])


def _hold(room: WalkingRoom) -> None:
    room.write(room.beam(room.sine()))
    while True:
        room.measure()


def _retune(room: WalkingRoom) -> None:
    room.write(room.beam(room.sine()).reshape(room.layout.shape))
    with Surface.open([room]) as surface:
        while True:
            for _ in range(_HOLDING):
                room.measure()
            with suppress(LagError):  # What a walk can look like.
                tune(surface, room.measure, readings=_RETUNING, seed=room.now)


def _left_and_right(room: WalkingRoom) -> None:
    def level(sine: float) -> float:
        room.write(room.beam(sine))
        return room.measure()

    sine = room.sine()
    while True:
        sine = max((sine - _STEP, sine, sine + _STEP), key=level)


def _computing_ms() -> float:
    """This thread's time but for the room's, so with the writes to a board that is an object."""
    room, in_room_s = WalkingRoom(_FIRST_SEED), 0.0

    def measure() -> float:
        nonlocal in_room_s
        began_s = time.thread_time()
        level_dbm = room.measure()
        in_room_s += time.thread_time() - began_s
        return level_dbm

    with Surface.open([room]) as surface:
        began_s = time.thread_time()
        track(surface, measure, readings=READINGS, seed=1)
        return (time.thread_time() - began_s - in_room_s) / READINGS * 1000


def _peak_mb(readings: int) -> float:
    room = WalkingRoom(_FIRST_SEED, readings)
    with Surface.open([room]) as surface:
        tracemalloc.start()
        try:
            track(surface, room.measure, readings=readings, seed=1)
            return tracemalloc.get_traced_memory()[1] / 1e6
        finally:
            tracemalloc.stop()


@contextmanager
def _quiet() -> Iterator[None]:
    """Each loss of a user, and each poor tuning, would be a note."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
