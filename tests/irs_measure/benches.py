"""Rooms with boards that take no time, for tests of meters."""

from types import SimpleNamespace

import numpy as np

from irs_core.errors import OutOfStepError
from irs_hw import Direction, Layout, steer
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
