"""`irs learn` and `irs.learn`, on records whose true channels are known."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import irs_lab as irs
from irs_measure.learning.fitting import fit_record
from irs_measure.learning.units import Units

HZ, HORN = 7.5e9, irs.Direction(-15)
PLAN = irs.Plan.offline([irs.Mount("native", layout=irs.Layout(8, 8, 1, 0.02, 0.02))])
SURFACE = """[[board]]
kind = "native"
layout = { rows = 8, columns = 8, bits = 1, pitch_x_m = 0.02, pitch_y_m = 0.02 }
"""


def fields(tables, az_deg=40, el_deg=10):
    """Plane waves from the horn to the user, written out."""
    y, x = (np.mgrid[3.5:-4:-1, -3.5:4] * 0.02 * 2 * np.pi * HZ / 299_792_458).reshape(2, -1)
    az, el = np.radians([az_deg, el_deg])
    across = np.sin(az) * np.cos(el) + np.sin(np.radians(HORN.az_deg))
    paths = np.exp(1j * (x * across + y * np.sin(el)))
    return 1e-4 * (6j + (1 - 2.0 * np.reshape(tables, (-1, 64))) @ paths)


def dbm(values, seed=0):
    return 20 * np.log10(abs(values)) + np.random.default_rng(seed).normal(0, 0.3, values.shape)


def random_tables(count):
    return np.random.default_rng(0).integers(2, size=(count, 8, 8))


def test_power_readings_give_the_direction_and_its_twin_and_a_phase_settles_it():
    tables, geometry = random_tables(400), {"frequency_hz": HZ, "source": HORN}
    [user] = irs.learn(irs.Record.of(tables, dbm(fields(tables))), PLAN, **geometry).users
    assert user.explained > 0.95
    # The twin's slopes are the opposite: u' + u_horn = -(u + u_horn), and v' = -v.
    twin_u = -np.sin(np.radians(40)) * np.cos(np.radians(10)) + 2 * np.sin(np.radians(15))
    twin = np.degrees(np.arcsin(twin_u / np.cos(np.radians(10)))), -10
    found = sorted((one.az_deg, one.el_deg) for one in (user.direction, user.twin))
    assert np.array(found) == pytest.approx(np.array([twin, (40, 10)]), abs=1)

    [user] = irs.learn(irs.Record.of(tables, amplitude=fields(tables)), PLAN, **geometry).users
    assert (user.direction.az_deg, user.direction.el_deg) == pytest.approx((40, 10), abs=0.5)
    assert user.twin is None


def test_scattered_paths_have_no_direction():
    tables, paths = random_tables(400), np.random.default_rng(1).normal(size=(64, 2)) @ [1, 1j]
    record = irs.Record.of(tables, amplitude=(1 - 2.0 * tables.reshape(-1, 64)) @ paths)
    [user] = irs.learn(record, PLAN, frequency_hz=HZ, source=HORN).users
    assert (user.direction, user.twin, user.explained > 0.95) == (None, None, True)


def test_repeats_of_a_table_do_not_pass_for_unseen_readings(caplog):
    tables = np.tile(random_tables(16), (5, 1, 1))
    levels = np.tile(np.random.default_rng(0).normal(-60, 4, 16), 5)  # No channel gives these.
    with caplog.at_level(logging.WARNING):
        found = irs.learn(irs.Record.of(tables, levels), PLAN)
    assert (found.readings, found.users[0].explained < 0.3) == (80, True)
    assert "of unseen readings, so its best table may be poor" in caplog.text


def test_a_sweep_of_some_beams_finds_the_best_of_all_despite_a_spike_and_a_drop_out():
    aims = irs.Direction(*np.meshgrid(np.arange(-60, 61, 4), np.arange(-20, 21, 10)))
    book = irs.steer(PLAN, frequency_hz=HZ, source=HORN, target=aims)
    true = abs(fields([one.tables for one in book]))
    read = np.sort(np.random.default_rng(0).permutation(len(book))[:110])
    levels = dbm(true[read])
    levels[[7, 50]] = levels[7] + 20, -120
    found = irs.learn(irs.Record.of([book[at].tables for at in read], levels), PLAN, among=book)
    assert found.users[0].outliers == 2
    assert true[int(found.best.id)] > 0.95 * true.max()
    assert np.array_equal(found.tables, found.best.tables)
    assert found.predict_dbm(found.best) == pytest.approx(20 * np.log10(true.max()), abs=1)


@pytest.mark.parametrize("az_deg", [-31, 8, 23])
def test_a_sweep_along_one_angle_without_a_direct_path_gives_a_better_table(az_deg):
    book = irs.steer(
        PLAN, frequency_hz=HZ, source=HORN, target=irs.Direction(np.arange(-60, 61, 6))
    )
    tables, units = np.array([one.tables[0] for one in book]), Units(PLAN)
    true = fields(tables, az_deg, 0) - 6e-4j
    best = fit_record(irs.Record.of(tables, dbm(true + 1e-5j)), units).best_table(None)
    assert abs(fields(best, az_deg, 0) - 6e-4j) > 0.95 * abs(true).max()


def test_positions_are_never_fitted_together():
    tables = random_tables(600)
    angles = np.repeat([-20.0, 40.0], 300)
    values = np.where(angles < 0, fields(tables, -20), fields(tables, 40))
    record = replace(irs.Record.of(tables, amplitude=values), coords={"angle": angles})
    found = irs.learn(record, PLAN, at={"angle": -20}, frequency_hz=HZ, source=HORN)
    assert (found.readings, round(found.users[0].direction.az_deg)) == (300, -20)
    for at, message in [
        (None, "2 positions of angle.*as angle=-20"),
        ({"angle": 5}, "no readings at angle=5, only -20, 40"),
        ({"height": 5}, "height, which is no axis"),
    ]:
        with pytest.raises(irs.InputError, match=message):
            irs.learn(record, PLAN, at=at)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": 2}, "names no user: the readings have 2 users"),
        ({"null": [-1]}, "takes users' numbers"),
        ({"null": [0, 1]}, "leave no user to serve"),
        ({"weights": [1]}, "has 1, but the readings have 2"),
        ({"weights": [1, np.nan]}, "numbers of 0 or more"),
        ({"among": []}, "holds no table"),
        ({"source": HORN}, "directions need the carrier"),
        ({}, "12 different tables or more, but the record's 20 readings are of 1"),
    ],
)
def test_wrong_input_is_refused_before_any_fit(options, message):
    with pytest.raises(irs.InputError, match=message):
        irs.learn(irs.Record.of(np.zeros((20, 8, 8)), np.zeros((20, 2))), PLAN, **options)


def test_the_command_learns_from_a_labs_own_file(irs_here):
    tables = random_tables(400)
    users = np.column_stack([fields(tables), fields(tables, -30, 0)])
    np.savez("lab.npz", tables=tables, power_dbm=dbm(users))
    Path("s.toml").write_text(SURFACE)
    assert "Name them with --board" in irs_here("learn lab.npz", status=2).err

    outputs = "--out t.csv --channels-out c.npz --report p.png"
    said = json.loads(irs_here(f"learn lab.npz --surface s.toml --null 1 {outputs} --json").out)
    table = irs.load_table("t.csv", PLAN)
    wanted, unwanted = 20 * np.log10(abs(np.r_[fields(table), fields(table, -30, 0)]))
    assert said["users"][0]["predicted_dbm"] == pytest.approx(wanted, abs=0.5)
    assert unwanted < wanted - 28
    assert min(user["explained"] for user in said["users"]) > 0.95
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(irs.load_channels("c.npz"))) == 1

    aims = [irs.Direction(40, 10), irs.Direction(-30)]
    irs.save_codebook("b.npz", irs.steer(PLAN, frequency_hz=HZ, source=HORN, target=aims), PLAN)
    said = irs_here("learn lab.npz --surface s.toml --among b.npz --weights 0,1").out
    assert "Entry 1 (azimuth -30, elevation 0) is the best for user 1." in said


def test_powers_of_only_two_of_four_states_promise_nothing_of_the_others(caplog):
    plan = irs.Plan.offline([irs.Mount("native", layout=irs.Layout(8, 8, 2, 0.02, 0.02))])
    bits = np.random.default_rng(0).integers(2, size=(200, 8, 8))
    learnt = irs.learn(irs.Record.of(2 * bits, 20 * np.log10(np.abs(fields(bits)))), plan)
    assert set(learnt.tables[0].flat) == {0, 2}
    true_dbm = 20 * np.log10(np.abs(fields(learnt.tables[0] // 2)))
    assert learnt.users[0].predicted_dbm == pytest.approx(true_dbm[0], abs=0.5)
    assert "only the states 0 and 2" in caplog.text
