"""Meters that lag, average, drop out or have no value, in sweeps and tunings."""

import json
from contextlib import suppress

import numpy as np
import pytest

import irs_lab as irs
from irs_core.errors import MissingValueError
from irs_measure.lag import LagError
from irs_measure.tuning import check
from tests.irs_measure.benches import CARRIER_HZ, Rig

LAGS = [({"lag": 1}, "1 reading behind"), ({"lag": 2}, "2 readings behind")]
LAGS += [({"lag": 4}, "4 readings behind"), ({"average": 3}, "averages")]


@pytest.mark.parametrize(("faults", "words"), LAGS)
@pytest.mark.parametrize("experiment", ["sweep", "tune"])
def test_a_lag_is_named_and_its_advice_works(tmp_path, experiment, faults, words):
    rig, log = Rig(faults=faults), tmp_path / "log"

    def run(meter, **options):
        if experiment == "tune":
            return irs.tune(rig.surface, meter, readings=96, seed=0, **options)
        return irs.sweep(rig.surface, rig.beams(), meter, keep_best=True, **options)

    with pytest.raises(irs.RunError, match=words) as raised:
        run(rig.room, log=log)
    assert not rig.board.table.any()
    with pytest.raises(irs.InputError, match="may belong to other tables"):
        run(rig.room, log=log)

    discard = faults.get("lag") or faults["average"] - 1
    assert f"`discard={discard}`" in str(raised.value)
    run(irs.Meters([rig.room], discard=discard))
    assert rig.room.true_dbm() > rig.true_dbm(rig.beams()).max() - 1


@pytest.mark.parametrize("readings", [8, 12, 16])
def test_no_delay_makes_the_checks_order_show_a_gain_for_a_worse_table(readings):
    is_new, rng = check._IS_NEW[:readings], np.random.default_rng(0)
    for delay in range(1, readings):
        for before_dbm in -30, -40, -50, -60, -70:  # What the meter holds as the check begins.
            true = np.append([before_dbm] * delay, np.where(is_new, -60, -40))[:readings]
            levels = true + rng.normal(0, 0.1, readings)
            with suppress(LagError):
                kept = check.usable(levels[:, None], is_new)
                new, old = levels[kept & is_new], levels[kept & ~is_new]
                assert not check.is_higher(new - 0.5, old), delay  # Less is the noise's chance.


@pytest.mark.parametrize("faults", [{}, {"step_db": 1}, {"missing": 0.3}])
def test_a_sound_meter_costs_a_sweep_six_readings_and_confirms_its_best(faults, caplog):
    rig = Rig(faults=faults)
    found = irs.sweep(rig.surface, book := rig.beams(), rig.counted)
    assert found.best_confirmed
    assert found.best.id == book[rig.true_dbm(book).argmax()].id
    assert found.record.missing.sum() == rig.missing[: len(book)].sum()
    assert len(rig.missing) == len(book) + 6
    assert ("was asked again" in caplog.text) == ("missing" in faults)


@pytest.mark.parametrize(("row", "level_dbm"), [(1, -20), (8, -120)], ids=["spike", "drop-out"])
def test_one_wrong_reading_does_not_choose_the_best_entry(row, level_dbm, caplog):
    rig, calls = Rig(), iter(range(1000))
    found = irs.sweep(
        rig.surface,
        book := rig.beams(),
        lambda: level_dbm if next(calls) == row else rig.room(),
        keep_best=True,
    )
    assert np.array_equal(rig.board.table, book[8].tables[0])
    assert (found.best.id, found.best_confirmed) == ("8", True)
    assert found.power_dbm[row] == level_dbm
    assert "when read again" in caplog.text


def test_a_meter_with_just_one_value_for_each_entry_costs_a_note(caplog):
    rig = Rig()
    found = irs.sweep(rig.surface, rig.beams()[:3], iter([-50, -40, -60]).__next__, keep_best=True)
    assert (found.best.id, found.best_confirmed) == ("1", False)
    assert "gave no more readings" in caplog.text


def test_readings_that_do_not_repeat_confirm_nothing(caplog):
    rig, rng = Rig(), np.random.default_rng(0)
    assert not irs.sweep(rig.surface, rig.beams(), lambda: rng.normal(-50, 5)).best_confirmed
    assert not irs.tune(rig.surface, lambda: rng.normal(-50, 5), readings=64, seed=0).improved
    assert caplog.text.count("a lag cannot be ruled out") == 2
    assert "readings are few" not in caplog.text


def test_a_single_entry_is_tested_against_the_old_table():
    rig = Rig(faults={"lag": 1})
    rig.room()
    with pytest.raises(irs.RunError, match="1 reading behind"):
        irs.sweep(rig.surface, rig.beams()[8:9], rig.room)


@pytest.mark.parametrize("call", [90, 91, 92])
def test_a_drop_out_in_the_final_check_does_not_discard_a_gain(call, caplog):
    rig, calls = Rig(), iter(range(1000))
    found = irs.tune(
        rig.surface, lambda: -120 if next(calls) == call else rig.room(), readings=96, seed=0
    )
    assert found.improved
    assert found.best_dbm == pytest.approx(rig.room.true_dbm()[0], abs=1)
    assert "leaves out 1 of its readings" in caplog.text


@pytest.mark.parametrize("stop_at", [13, 15, 30])
def test_a_tuning_that_goes_on_tests_its_meter_once(tmp_path, stop_at):
    rig, log, calls = Rig(noise_db=0), tmp_path / "log", iter(range(1000))

    def meter():
        if next(calls) == stop_at:
            raise KeyboardInterrupt
        return rig.room()

    with pytest.raises(KeyboardInterrupt):
        irs.tune(rig.surface, meter, readings=64, seed=0, log=log)
    resumed = irs.tune(rig.surface, meter, log=log).record
    rig = Rig(noise_db=0)
    whole = irs.tune(rig.surface, rig.room, readings=64, seed=0).record
    assert np.array_equal(resumed.tables, whole.tables)
    assert np.flatnonzero(resumed.stage == "repeat").tolist() == [12, 13, 14, 15]
    assert json.loads(log.read_text().splitlines()[-1])["meter_proved"]


def test_missing_values_are_kept_in_the_log(tmp_path):
    rig, values = Rig(), iter([np.nan, None, -50, -1000, -40, -45])
    irs.sweep(rig.surface, 3, values.__next__, log=tmp_path / "log")
    record = irs.load_record(tmp_path / "log")
    assert (record.missing.tolist(), record.power_dbm.ravel().tolist()) == (
        [2, 1, 0],
        [-50, -40, -45],
    )


@pytest.mark.parametrize("line", ["nan", "-40;NaN", "nan+nanj", "None"])
def test_a_command_says_nan_for_no_value_and_can_be_asked_again(line):
    with irs.open_meter(f"sh -c 'read x; echo \"{line}\"; read x; echo -40; read x'") as meter:
        with pytest.raises(MissingValueError):
            meter()
        assert meter() == -40


def test_the_rooms_faults_do_what_they_say():
    def levels(**faults):
        rig = Rig(faults=faults, noise_db=0)
        found = []
        for entry in rig.beams() * 20:
            rig.board.table = entry.tables[0]
            found.append(20 * np.log10(abs(rig.room())))
        return np.array(found)

    true = levels()
    assert levels(lag=3)[3:] == pytest.approx(true[:-3])
    in_mw = np.convolve(10 ** (true / 10), np.ones(4) / 4, "valid")
    assert levels(average=4)[3:] == pytest.approx(10 * np.log10(in_mw))
    assert levels(step_db=1) == pytest.approx(true.round())
    errors = np.abs(levels(outliers=0.2) - true)
    assert (
        np.mean((errors >= 10) & (errors <= 30))
        == np.mean(errors > 1e-6)
        == pytest.approx(0.2, abs=0.07)
    )
    assert np.mean(np.isclose(levels(dropouts=0.2), -120)) == pytest.approx(0.2, abs=0.07)
    assert np.mean(np.isnan(levels(missing=0.2))) == pytest.approx(0.2, abs=0.07)


def test_a_room_that_is_changed_reads_as_one_that_was_made_so():
    changed, ends = Rig().room, {"transmitter": irs.Direction(-30)}
    ends["receivers"] = [irs.Direction(30), irs.Point(0, 0, 2)]
    vars(changed).update(ends)
    assert changed.true_dbm() == pytest.approx(Rig(**ends).room.true_dbm())
    assert len(changed()) == 2
    before = changed.true_dbm()
    changed.frequency_hz = 1.05 * CARRIER_HZ
    assert changed.true_dbm() != pytest.approx(before, abs=0.01)


def test_two_spikes_do_not_pass_for_a_drift():
    rig, calls = Rig(), iter(range(1000))
    found = irs.sweep(rig.surface, rig.beams(), lambda: rig.room() * 30 ** (next(calls) in (1, 3)))
    assert (found.best.id, found.best_confirmed) == ("8", True)


def test_a_meter_that_renews_its_value_every_other_time_confirms_nothing():
    rig, values = Rig(), []

    def meter():
        values.append(values[-1] if len(values) % 2 else rig.room())
        return values[-1]

    with suppress(LagError):
        assert not irs.sweep(rig.surface, rig.beams(), meter).best_confirmed
    assert len(values) > 13 + 6


def test_readings_from_before_the_meter_was_mended_are_not_proved(tmp_path, caplog):
    rig, log = Rig(faults={"lag": 1}), tmp_path / "log"
    with pytest.raises(StopIteration):
        irs.sweep(rig.surface, rig.beams(), (rig.room() for _ in range(12)).__next__, log=log)
    rig.room.faults.clear()
    assert not irs.sweep(rig.surface, rig.beams(), rig.room, log=log).best_confirmed
    assert "no longer give their levels" in caplog.text


def test_a_mover_that_was_a_line_ahead_leaves_its_log_in_doubt(irs_here, caplog):
    line = (
        "sweep --random 1 --board opensourceris:emulated --meter emulated --axis x=1 --log a.jsonl"
    )
    ahead = "sh -c 'read x; echo ok; read x; echo ok'"  # The second comes as its input ends.
    assert "in doubt" in irs_here(line, "--mover", ahead, status=1).err
    assert len(irs.load_record("a.jsonl")) == 1
    assert "a mover was out of step" in caplog.text


def test_what_a_sweep_returns_can_be_played_saved_and_swept(tmp_path):
    rig = Rig()
    found = irs.sweep(rig.surface, 2, rig.room, seed=0)
    irs.save_codebook(tmp_path / "book.npz", found.record.tables, found.plan)
    saved = irs.load_codebook(tmp_path / "book.npz", found.plan)
    for book in saved, irs.play(rig.surface, found.record.tables):
        assert np.array_equal([one.tables for one in book], [one.tables for one in found.entries])
    assert irs.sweep(rig.surface, found.best, rig.room).entries[0].id == found.best.id
