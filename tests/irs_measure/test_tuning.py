import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from irs_core.errors import InputError, RunError
from irs_hw import BoardError, SimulatedMeter, Surface, flash, ideal_states
from irs_measure.meters.meter import Meter
from irs_measure.tuning.check import is_higher
from irs_measure.tuning.run import tune
from tests.radio_world import varactor_states
from tests.tuning_lab import Lab


def interrupt_at(number):
    def fault(call, power_dbm):
        if call == number:
            raise KeyboardInterrupt
        return power_dbm

    return fault


def loss_db(readings, **settings):
    lab = Lab(**settings)
    assert lab.tune(readings=readings).readings == lab.calls == readings
    return lab.loss_db()


def test_256_cells_come_within_half_a_decibel_of_the_optimum():
    assert loss_db(1024, side=16) <= 0.5


@pytest.mark.parametrize(
    "states",
    [ideal_states(2), [0.84, 0.56 * np.exp(1.6j)], [1, 0.4 + 0.1j, -0.3 + 0.12j, -1]],
    ids=["two bits", "uneven", "nearly on a line"],
)
def test_other_states_and_several_boards_are_tuned_too(states):
    assert loss_db(200, side=5, boards=2, states=states, direct_db=-20) <= 0.5


def test_a_noisy_meter_and_a_strong_direct_path_do_not_make_it_fit_the_noise():
    losses_db = [loss_db(256, side=8, direct_db=-12, noise_db=1.5, seed=one) for one in range(3)]
    assert np.mean(losses_db) <= 1.5


def test_too_few_readings_for_rich_scattering_gain_something_and_say_so(caplog):
    # A random table loses 20 dB.
    assert loss_db(80, side=16) <= 9
    assert "readings are few" in caplog.text


def test_the_result_says_what_the_boards_hold_and_read():
    lab = Lab(noise_db=0)
    start_dbm = lab.meter()
    found = lab.tune(readings=128)
    assert found.improved
    assert np.array_equal(found.tables, lab.tables())
    assert (found.start_dbm, found.best_dbm) == pytest.approx((start_dbm, lab.meter()))


@pytest.mark.parametrize("reading", [lambda call: -50, lambda call: -50 + 0.1 * call])
def test_a_meter_that_does_not_see_the_surface_leaves_it_as_it_was(reading):
    lab = Lab()
    found = lab.tune(lambda call, _: reading(call))
    assert not found.improved
    assert found.best_dbm == found.start_dbm
    assert lab.is_restored()


def test_noise_seldom_passes_for_a_gain():
    series = np.random.default_rng(0).normal(size=(1000, 2, 8))
    assert sum(is_higher(new, old) for new, old in series) <= 15
    assert sum(is_higher(new + 3, old) for new, old in series) >= 980


@pytest.mark.parametrize("nonsense", [float("nan"), 9.91e37, None, "overload"])
def test_nonsense_ends_the_run_and_restores_the_table(nonsense):
    lab = Lab()
    with pytest.raises(RunError, match="not a power"):
        lab.tune(lambda call, power_dbm: nonsense if call >= 5 else power_dbm)
    assert lab.is_restored()
    assert lab.calls == 4 + (1 if nonsense == "overload" else 10)


def test_a_deep_null_counts_as_the_lowest_level_seen_also_after_a_resume(tmp_path):
    lab, log = Lab(noise_db=0), tmp_path / "log"
    with pytest.raises(KeyboardInterrupt):
        lab.tune(lambda call, dbm: interrupt_at(9)(call, -np.inf if call == 1 else dbm), log=log)
    old = lab.meter()
    found = lab.tune(lambda _, dbm: -np.inf if dbm == old else dbm, log=log)
    levels = [json.loads(line)["power_dbm"][0] for line in log.read_text().splitlines()[1:-1]]
    assert found.improved
    assert found.start_dbm == pytest.approx(min(level for level in levels if level > -300))


def test_a_meter_that_gives_watts_gets_a_hint(caplog):
    Lab().tune()
    assert "do not vary" not in caplog.text
    Lab().tune(lambda _, power_dbm: 10 ** (power_dbm / 10 - 3))
    assert "the readings do not vary" in caplog.text


def test_readings_that_are_in_doubt_change_no_table():
    lab = Lab()

    class Doubtful(Meter):
        def __call__(self):
            return lab.meter()

        def verify(self):
            raise RunError("out of step")

    with Surface(lab.mounts, lab.boards) as surface, pytest.raises(RunError, match="out of step"):
        tune(surface, Doubtful())
    assert lab.is_restored()


def test_no_reading_is_taken_of_an_unconfirmed_table(caplog):
    lab = Lab()

    def unplug(call, power_dbm):
        lab.boards[0].failing = call == 5
        return power_dbm

    with pytest.raises(BoardError, match="unplugged"):
        lab.tune(unplug)
    assert lab.calls == 5
    assert "not restored" in caplog.text


@pytest.mark.parametrize("stop", [1, 60, 125])
def test_an_interrupted_run_goes_on_to_the_same_end(tmp_path, stop):
    whole, lab, log = Lab(noise_db=0), Lab(noise_db=0), tmp_path / "log"
    whole.tune(readings=128)
    with pytest.raises(KeyboardInterrupt):
        lab.tune(interrupt_at(stop), readings=128, log=log)
    assert lab.is_restored()

    # As after a power cut: half a line in the log, and another table on the board.
    log.write_text(log.read_text() + '{"time": "20')
    lab.boards[0].table = 1 - lab.boards[0].start
    start_dbm = lab.meter.true_dbm([lab.boards[0].start])
    assert lab.tune(log=log).start_dbm == pytest.approx(start_dbm)
    assert lab.calls == 128 + 1
    assert np.array_equal(lab.tables(), whole.tables())
    with pytest.raises(InputError, match="is finished"):
        lab.tune(log=log)


@pytest.fixture
def old_log(tmp_path):
    return Path(shutil.copy(Path(__file__).parents[1] / "data/formats/tune.jsonl", tmp_path))


def test_a_log_of_version_1_is_resumed(old_log):
    lab = Lab()
    assert lab.tune(log=old_log).readings == 64
    assert lab.calls == 64 - 3


def test_a_log_of_version_1_is_resumed_on_a_board_without_a_serial_number(old_log):
    old_log.write_text(old_log.read_text().replace("no. 1,", "no. ,"))
    lab = Lab()
    lab.boards[0].serial_number = ""
    assert lab.tune(log=old_log).readings == 64


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("no. 1", "no. 2", "another surface"),
        ("4 x 4", "2 x 8", "another surface"),
        ('"format_version": 1', '"format_version": 3', "Upgrade"),
        ('"readings": 64', '"readings": 80', "with `readings=80`"),
        ('"table": "0', '"table": "7', "line 2 is damaged"),
        ('"power_dbm"', "power", "line 2 is damaged"),
        ("irs-tune", "notes", "not an irs-record log"),
    ],
)
def test_a_log_that_does_not_fit_is_refused_and_left_alone(old_log, old, new, message):
    old_log.write_text(text := old_log.read_text().replace(old, new) + "cut")
    with pytest.raises(InputError, match=message):
        Lab().tune(log=old_log, readings=64)
    assert old_log.read_text() == text


@pytest.mark.parametrize("readings", [15, 10**9])
def test_an_impossible_number_of_readings_is_refused(readings):
    with pytest.raises(InputError, match="`readings=` must be 16 to"):
        Lab().tune(readings=readings)


@pytest.mark.parametrize("count", [3, 17, 256])
def test_columns_of_varactors_take_readings_for_columns_and_not_for_cells(count):
    assert loss_db(96, side=16, group=(16, 1), states=varactor_states(count)) <= 0.2


def test_turned_boards_in_groups_end_with_the_best_table_of_all():
    lab = Lab(side=2, boards=2, group=(2, 1), states=varactor_states(3), noise_db=0, direct_db=-9)
    lab.tune()
    best_dbm = max(
        lab.meter.true_dbm([[[a, b], [a, b]], [[c, c], [d, d]]])
        for a, b, c, d in product(range(3), repeat=4)
    )
    assert lab.meter() == pytest.approx(best_dbm)


def test_the_default_and_the_limit_count_groups():
    assert Lab(side=72, group=(72, 4)).tune().readings == 4 * 18 + 32
    with pytest.raises(InputError, match="5184 cells are over the limit"):
        Lab(side=72).tune()


def test_an_old_table_that_breaks_the_groups_comes_back_and_other_groups_do_not_resume(tmp_path):
    lab, log = Lab(group=(4, 1), noise_db=0), tmp_path / "log"
    start_dbm = lab.meter()
    with pytest.raises(KeyboardInterrupt):
        lab.tune(interrupt_at(9), log=log)
    assert lab.is_restored()
    for group in None, (1, 4):
        with pytest.raises(InputError, match="in groups of 4x1"):
            Lab(group=group).tune(log=log)
    assert lab.tune(log=log).start_dbm == pytest.approx(start_dbm)


@pytest.mark.parametrize("proof", ["acknowledged", "sent"])
def test_a_board_that_cannot_be_read_starts_from_zeros(proof, tmp_path, caplog):
    lab, log = Lab(proof=proof, noise_db=0), tmp_path / "log"
    with pytest.raises(KeyboardInterrupt):
        lab.tune(interrupt_at(9), readings=128, log=log)
    assert not lab.boards[0].table.any()
    assert "its old table counts as state 0 in every cell" in caplog.text

    zeros_dbm = lab.meter()
    found = lab.tune(log=log)
    assert (found.tiles, found.start_from) == ([proof], ["zeros"])
    assert found.start_dbm == pytest.approx(zeros_dbm)
    assert lab.loss_db() < 0.01
    _, *readings, last = map(json.loads, log.read_text().splitlines())
    assert ({one["status"] for one in readings}, last["tiles"]) == ({proof}, [proof])


def test_a_board_that_cannot_be_read_gets_the_last_table_written_back(tmp_path):
    lab, log = Lab(boards=2), tmp_path / "log"
    lab.boards[1].proof, lab.boards[1].readable = "sent", False
    with Surface(lab.mounts, lab.boards) as surface:
        flash(surface, np.tri(4))
        before = lab.tables()
        found = tune(surface, lambda: -50.0, log=log)
    assert np.array_equal(lab.tables(), before)
    assert (found.tiles, found.start_from) == (["confirmed", "sent"], ["read", "written"])
    assert json.loads(log.read_text().splitlines()[1])["status"] == "sent"


def test_the_simulated_meter_takes_a_number_of_ideal_states():
    table = np.zeros((1, 1), np.uint8)
    meter = SimulatedMeter(lambda: [table], states=5)
    assert meter.states == pytest.approx(np.exp(1j * np.radians([0, 72, 144, 216, 288])))


def test_a_steady_drift_favours_neither_table_in_the_check():
    found = Lab().tune(lambda call, _: -40 - call / 10, readings=32)
    assert not found.improved
    assert found.candidate_dbm == pytest.approx(found.start_dbm, abs=0.051)  # Half a step.


def test_a_check_that_is_resumed_goes_on_with_the_table_that_it_began_with(tmp_path):
    lab, log = Lab(), tmp_path / "log"
    with pytest.raises(KeyboardInterrupt):
        lab.tune(interrupt_at(26), readings=32, log=log)
    *lines, check = map(json.loads, log.read_text().splitlines())
    check["table"] = "01" * 16  # As if another release had decided.
    log.write_text("".join(json.dumps(line) + "\n" for line in [*lines, check]))
    assert lab.tune(log=log).candidate[0].all()
    assert log.read_text().count(check["table"]) == 4
