"""Opening emulated instruments, looking into them, and changing their ways."""

import re

import pytest

from irs_measure import open_meter
from irs_measure.emulation.scpi_machine import ScpiError
from tests.irs_measure.benches import CARRIER_HZ, aim, power_dbm


def opened(spec, **options):
    return open_meter(spec, **{"frequency_hz": CARRIER_HZ, "timeout_s": 60} | options)


def state(machine):
    return (
        dict(machine.settings),
        dict(getattr(machine, "measurements", {})),
        vars(machine).get("selected"),
    )


def rewire(machine, pattern, handler):
    machine._handlers.insert(0, (re.compile(pattern), handler))


def unknown(_):
    raise ScpiError('-113,"Undefined header"')


def assert_fresh(meter, board, room):
    for az_deg in 20, -30, 20:
        aim(board, room, az_deg)
        assert power_dbm(meter()) == pytest.approx(room.true_dbm()[0], abs=0.5)
