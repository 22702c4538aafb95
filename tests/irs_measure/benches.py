"""Rooms with boards that take no time, for tests of meters."""

from types import SimpleNamespace

import numpy as np

from irs_core.errors import OutOfStepError
from irs_hw import Direction, Layout, Mount, Surface, steer
from irs_lab.benchmarks.rooms import InstantBoard
from irs_measure import Meter, Room
from irs_measure.meters.description import BUILT_IN
from irs_measure.meters.meter import powers_dbm

CARRIER_HZ = 5.5e9
ANGLES_DEG = range(-60, 61, 5)


class Doubtful(Meter):
    """A meter that turns out, once asked, to have been a reading behind."""

    def __call__(self):
        return -50

    def verify(self):
        raise OutOfStepError("it was out of step.")


class Rig:
    """An open surface in a room. `counted` is its meter, and notes each reading's `missing`."""

    def __init__(self, shape=(4, 16), states=None, **room):
        self.board = InstantBoard(Layout(*shape, 1, 0.02, 0.02))
        mounts = [Mount("native", states=states)]
        self.surface = Surface(mounts, [self.board])
        self.room = Room([self.board], mounts=mounts, **{"frequency_hz": CARRIER_HZ} | room)
        self.missing, self._missing = np.array([], int), 0

    def beams(self, angles_deg=range(-60, 61, 10)):
        ends = {"source": self.room.transmitter, "target": list(map(Direction, angles_deg))}
        return steer(self.surface.plan, frequency_hz=CARRIER_HZ, **ends)

    def true_dbm(self, entries):
        held, levels = self.board.table, []
        for entry in entries:
            [self.board.table] = entry.tables
            levels.append(self.room.true_dbm()[0])
        self.board.table = held
        return np.array(levels)

    def counted(self):
        self._missing += np.isnan(value := self.room())
        if not np.isnan(value):
            self.missing, self._missing = np.append(self.missing, self._missing), 0
        return value


def cells(rows=4, columns=16, bits=1):
    layout = Layout(rows, columns, bits, 0.02, 0.017)
    return SimpleNamespace(kind="native", layout=layout, table=np.zeros(layout.shape, np.uint8))


def room_of(*boards, **options):
    return Room(boards, **{"frequency_hz": CARRIER_HZ} | options)


def aim(board, room, az_deg):
    ends = {"source": room.transmitter, "target": Direction(az_deg)}
    [board.table] = steer(room.plan, frequency_hz=room.frequency_hz, **ends)


def peak_deg(board, room, meter):
    levels = []
    for az_deg in ANGLES_DEG:
        aim(board, room, az_deg)
        levels.append(power_dbm(meter()))
    return ANGLES_DEG[np.argmax(levels)]


def changed(kind, folder, old, new):
    """The path of a user's copy of a built-in description."""
    text = BUILT_IN[kind].read_text()
    assert old in text
    (path := folder / "my meter.toml").write_text(text.replace(old, new))
    return path


def power_dbm(reading):
    [only] = powers_dbm(reading)
    return only
