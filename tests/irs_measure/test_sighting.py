"""Short tunings that are told the carrier and the transmitter's place."""

import json

import numpy as np
import pytest

import irs_lab as irs
from irs_lab.benchmarks.sighting import losses_db
from tests.irs_measure.benches import CARRIER_HZ, Rig

KNOWN = {"frequency_hz": CARRIER_HZ, "source": irs.Direction(-45), "seed": 0}


def test_24_readings_end_closer_to_the_best_table_than_a_beam_sweep():
    ours, swept = np.median([losses_db(24, seed) for seed in range(5)], axis=0)
    assert ours < swept


@pytest.mark.parametrize(("readings", "states"), [(16, None), (23, [0.9, 0.6j]), (40, None)])
def test_it_takes_just_its_readings_and_finds_the_user(readings, states):
    rig = Rig(states=states and np.array(states))
    found = irs.tune(rig.surface, rig.room, readings=readings, **KNOWN)
    assert (found.readings, found.improved) == (readings, True)
    assert rig.room.true_dbm() > rig.true_dbm(rig.beams([20])) - 1.5


@pytest.mark.parametrize("stop_at", [7, 21, 31])
def test_it_goes_on_from_its_log_as_it_would_have(tmp_path, stop_at):
    rig, log = Rig(noise_db=0), tmp_path / "log"
    whole = irs.tune(rig.surface, rig.room, readings=40, log=log, **KNOWN)
    log.write_text("".join(log.read_text().splitlines(keepends=True)[: 1 + stop_at]))
    resumed = irs.tune(rig.surface, rig.room, log=log, **KNOWN)
    assert np.array_equal(resumed.record.tables, whole.record.tables)


def test_several_users_are_tuned_as_without_the_place():
    rig = Rig(receivers=[irs.Direction(20), irs.Direction(-10)])
    assert len(irs.tune(rig.surface, rig.room, readings=32, **KNOWN).users) == 2


def test_the_command_takes_the_place_as_a_sweep_does_and_needs_the_carrier(irs_here):
    line = (
        "tune --board opensourceris:emulated --meter emulated --readings 20 --seed 0 --from-az -30"
    )
    assert "Give --frequency-hz" in irs_here(line, status=2).err
    found = json.loads(irs_here(f"{line} --frequency-hz 5.5e9 --json").out)
    assert found["best_dbm"] > -57.5  # A beam at the receiver gives -56 dBm.
