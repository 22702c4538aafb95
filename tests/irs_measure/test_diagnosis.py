"""Boards with known faults, in simulated rooms that share no model with the diagnosis."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import irs_lab as irs
from irs_lab.benchmarks.rooms import Conditions, InstantBoard, SimulatedRoom
from irs_measure.diagnosis import order

EXAMPLES = Path(__file__).parents[2] / "examples" / "boards"
COMPLEX, POWER = Conditions(coherent=True), Conditions()
BOTH = pytest.mark.parametrize("conditions", [COMPLEX, POWER], ids=["complex", "power"])
NO_CELLS = {"stuck": [], "inverted": []}


def phases(*degrees):
    return np.exp(1j * np.radians(degrees))


class Bench:
    """`truly` turns a board's table into what its cells do, and `meter` may spoil a reading."""

    def __init__(self, conditions=COMPLEX, *, boards=1, shape=(8, 8), states=(1, -1), seed=0):
        count = len(states)
        layout = irs.Layout(*shape, (count - 1).bit_length(), 0.02, 0.02, states=count)
        self.boards = [InstantBoard(layout) for _ in range(boards)]
        plan = irs.Plan.offline([irs.Mount.of(one, states=states) for one in self.boards])
        self.room, self.calls = SimulatedRoom(plan, conditions, seed), 0

    def diagnose(self, truly=lambda table: table, meter=lambda call, values: values, **options):
        def read():
            self.calls += 1
            first, *others = (one.table.copy() for one in self.boards)
            return meter(self.calls, self.room.read([truly(first), *others]))

        with irs.Surface.open(self.boards) as surface:
            return irs.diagnose(surface, read, seed=1, **options)


def cells(found):
    return {"stuck": found.stuck, "inverted": found.inverted}


def two_faults(table, last=1):
    table[2, 3], table[5, 4] = last, last - table[5, 4]
    return table


TWO_FAULTS = {"stuck": [(0, 2, 3)], "inverted": [(0, 5, 4)]}


@BOTH
def test_it_names_a_stuck_and_an_inverted_cell_and_puts_the_old_table_back(conditions):
    bench = Bench(conditions)
    bench.boards[0].write(np.eye(8))
    found = bench.diagnose(two_faults)
    assert (cells(found), found.order, found.ok) == (TWO_FAULTS, ["as described"], False)
    assert found.readings == bench.calls == 6 * 64
    assert (bench.boards[0].table == np.eye(8)).all()


@pytest.mark.parametrize(
    "change",
    [
        {"direct_db": (0, 0)},
        {"noise_db": 2},
        {"drift_db": 0.01},
        {"users": 2},
        {"echoes_db": 10},
        {"direct_db": (-3, -3), "coherent": False},
    ],
    ids=str,
)
def test_a_healthy_board_is_accused_of_nothing(change):
    assert Bench(replace(COMPLEX, **change)).diagnose().faults == []


def test_paths_that_are_not_smooth_leave_it_unsure():
    found = Bench(replace(COMPLEX, sight=False)).diagnose(two_faults)
    assert found.ok
    assert len(found.unsure) > 48
    assert any("not checked" in note for note in found.assumed)


def test_a_phase_that_means_nothing_and_spikes_do_no_harm():
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(400))

    def spoil(call, values):
        return values[0] * turns[call] * (20 if call % 50 == 40 else 1)

    found = Bench().diagnose(two_faults, spoil)
    assert cells(found) == TWO_FAULTS
    assert any("only their power" in note for note in found.assumed)


def test_a_dead_row_is_named_as_one():
    found = Bench().diagnose(lambda table: table * (np.arange(8) != 3)[:, None])
    assert found.stuck == [(0, 3, column) for column in range(8)]
    assert found.faults == ["board 0: stuck from end to end: row 3."]


@pytest.mark.parametrize(
    ("conditions", "band", "words"),
    [(POWER, np.s_[3], "row 3"), (COMPLEX, np.s_[:, 4:], "columns 4, 5, 6, 7")],
)
def test_an_inverted_row_or_half_is_named_as_one(conditions, band, words):
    def truly(table):
        table[band] ^= 1
        table[2, 3] = 0
        return table

    found = Bench(conditions).diagnose(truly)
    assert found.faults == [
        "board 0: stuck: cell (2, 3).",
        f"board 0: inverted from end to end: {words}.",
    ]
    assert any("not the rest" in note for note in found.assumed) == ("columns" in words)


def test_a_dead_board_is_told_by_its_live_neighbour():
    found = Bench(boards=2, shape=(6, 6)).diagnose(np.zeros_like)
    assert found.stuck == [(0, *cell) for cell in np.ndindex(6, 6)]


@BOTH
def test_alone_a_dead_latch_is_not_told_from_a_blind_meter(conditions):
    found = Bench(conditions, shape=(4, 4)).diagnose(np.zeros_like)
    assert (cells(found), len(found.unsure)) == (NO_CELLS, 16)
    [fault] = found.faults
    assert "latch is dead" in fault
    assert "meter does not see" in fault


@pytest.mark.parametrize("value", [-60.0, -np.inf, 0j])
def test_a_meter_that_never_moves_gives_no_verdict(value):
    found = Bench(shape=(4, 4), states=phases(0, 90, 180, 270)).diagnose(meter=lambda *_: value)
    assert (len(found.unsure), found.ok, found.states) == (16, False, [None])


def test_a_latch_that_misses_writes_is_found():
    held = []

    def latch(table):
        held.append(held[-1] if len(held) > 30 and len(held) % 5 == 0 else table)
        return held[-1]

    assert "latch misses writes" in Bench().diagnose(latch).faults[0]


def test_a_latch_that_is_one_write_behind_stops_the_run():
    held = [np.zeros((8, 8), np.uint8)]
    bench = Bench()
    with pytest.raises(irs.RunError, match=r"(?s)1 reading behind.*latches"):
        bench.diagnose(lambda table: held.append(table) or held[-2])
    assert bench.calls < 60


def snake(table):
    table[1::2] = table[1::2, ::-1]
    return table


@pytest.mark.parametrize(
    ("truly", "words"),
    [(snake, "every other row backwards"), (lambda table: table.reshape(12, 6).T, "by columns")],
)
def test_a_wrong_order_is_named_and_blames_no_cell(truly, words):
    found = Bench(shape=(6, 12)).diagnose(truly)
    assert words in found.order[0]
    assert cells(found) == NO_CELLS


@pytest.mark.parametrize("rotation_deg", [0, 90, 180, 270])
def test_each_advice_gives_the_order_that_it_stands_for(tmp_path, rotation_deg):
    def sent(keys, table):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(
            "format_version = 1\nrows = 3\ncolumns = 4\npitch_m = 0.02\nstates = 12\n[line]\n"
            f'type = "udp"\n[write]\nsend = "{{bytes}}"\n[table]\nbits = 8\n{keys}'
        )
        plan = irs.Plan.offline([irs.Mount(str(path), rotation_deg=rotation_deg)])
        own = plan.to_boards(plan.split([table]))[0]
        return plan, irs.Mount(str(path))._resolved[0].wiring.to_wire(own).tolist()

    numbers = np.arange(12).reshape((4, 3) if rotation_deg % 180 else (3, 4))
    plan, wanted = sent('order = "columns"\nstart = "top-right"', numbers)
    others = [x for images in order.candidates(plan, 0) for x in images if " set " in x.words]
    assert len(others) == 15
    for units, words in others:
        keys = words.partition(" set ")[2].replace(" and ", "\n").replace(", ", "\n")
        assert sent(keys, units)[1] == wanted


@pytest.mark.parametrize(
    ("truly", "words"),
    [(np.copy, "as described"), (np.fliplr, "rows from the top right"), (np.transpose, "columns")],
)
def test_the_antennas_places_tell_a_mirror_image(truly, words):
    board, places = InstantBoard(irs.Layout(8, 8, 1, 0.02, 0.02)), [irs.Direction(10, 15)]

    class Seen:
        kind, layout = "native", board.layout
        table = property(lambda _: truly(board.table))

    antennas = {"frequency_hz": 5.5e9, "transmitter": irs.Direction(-45), "receivers": places}
    with irs.Surface.open([board]) as surface:
        found = irs.diagnose(surface, irs.Room([Seen()], **antennas), readings=128, **antennas)
    assert words in found.order[0]


@BOTH
def test_uneven_states_are_measured_saved_and_no_fault(conditions, tmp_path):
    true = phases(0, 70, 165, 250)
    found = Bench(conditions, states=true).diagnose()
    found.save_states(tmp_path / "states.csv")
    assert irs.load_states(tmp_path / "states.csv") == pytest.approx(true, abs=0.1)
    assert found.ok
    assert any("circle about zero" in note for note in found.assumed)


def test_swapped_states_are_named():
    [fault] = Bench(states=phases(0, 90, 270, 180)).diagnose().faults
    assert "states 2 and 3 are swapped. Steering loses about 6 dB" in fault


def test_cells_with_their_bits_inverted_or_one_stuck_are_found():
    def truly(table):
        table[1, 1] |= 2
        return two_faults(table, last=3)

    found = Bench(states=phases(0, 90, 180, 270)).diagnose(truly)
    assert cells(found) == {"stuck": [(0, 1, 1), (0, 2, 3)], "inverted": [(0, 5, 4)]}


def test_an_interrupted_run_goes_on_to_the_same_tables(tmp_path):
    def interrupt(call, values):
        if call == 100:
            raise KeyboardInterrupt
        return values

    log, quiet = (
        tmp_path / "run.jsonl",
        replace(COMPLEX, direct_db=(-6, -6), noise_db=0, floor_db=-200),
    )
    whole, bench = Bench(quiet).diagnose(two_faults, readings=192), Bench(quiet)
    with pytest.raises(KeyboardInterrupt):
        bench.diagnose(two_faults, interrupt, readings=192, log=log)
    assert not bench.boards[0].table.any()
    assert cells(bench.diagnose(two_faults, log=log)) == TWO_FAULTS
    record = irs.load_record(log)
    assert (record.experiment, record.finished, bench.calls) == ("diagnose", True, 193)
    assert (record.tables == whole.record.tables).all()


@pytest.mark.parametrize(
    ("options", "words", "calls"),
    [
        ({"readings": 127}, "must be 128 to", 0),
        ({"readings": 191}, "`readings=192` at least", 1),
        ({"transmitter": irs.Direction(0)}, "only together", 0),
    ],
)
def test_what_cannot_work_is_refused_at_once(options, words, calls):
    bench = Bench(POWER)
    with pytest.raises(irs.InputError, match=words):
        bench.diagnose(**options)
    assert bench.calls == calls


def test_a_band_is_refused():
    with irs.Surface.open(["opensourceris:emulated"]) as surface:
        room = irs.Room(surface, band_hz=(5.4e9, 5.6e9))
        with pytest.raises(irs.InputError, match="for one frequency"):
            irs.diagnose(surface, room)


def test_a_tuning_with_swapped_states_points_here(caplog):
    bench = Bench(POWER, states=phases(0, 90, 270, 180))
    with irs.Surface.open(bench.boards) as surface:
        irs.tune(surface, lambda: bench.room.read([bench.boards[0].table]), seed=1)
    assert "`irs diagnose`" in caplog.text


def test_the_command_saves_a_varactors_curve_and_draws(irs_here):
    board = f"{EXAMPLES / 'varactor-columns.toml'}:emulated"
    line = "diagnose --meter emulated --readings 64 --seed 1 --states-out s.csv --report r.svg"
    assert "No fault was found" in irs_here(line, "--board", board).out
    volts = [2.0, 5.0, 6.0, 9.0]
    true = irs.load_voltage_curve(EXAMPLES / "varactor-curve.csv").at(volts)
    assert irs.load_voltage_curve("s.csv").at(volts) == pytest.approx(true, abs=0.15)
    assert Path("r.svg").stat().st_size


def test_the_command_exits_with_1_for_an_emulated_fault(irs_here, tmp_path):
    board = tmp_path / "board.toml"
    board.write_text(
        "format_version = 1\nrows = 6\ncolumns = 6\npitch_m = 0.02\nstates = 2\n[line]\n"
        'type = "tcp"\n[write]\nsend = "{text}\\n"\nexpect = "OK\\n"\n'
    )
    faults = {"dead_cells": 1, "inverted": 1}
    with irs.emulate(board, faults=faults, seed=1) as emulated:
        held = []
        for state in 0, 1:
            with irs.open_board(emulated.spec) as opened:
                opened.write(np.full((6, 6), state))
            held.append(emulated.table)
        with irs.Room([emulated]) as room:
            meter = room.serve("pna", sweep_s=0.0001).spec
            line = f"diagnose --json --readings 96 --seed 1 --meter {meter} --board"
            found = json.loads(irs_here(line, emulated.spec, status=1).out)
    assert found["stuck"] == [[0, *np.argwhere(held[0] == held[1])[0]]]
    assert found["inverted"] == [[0, *np.argwhere(held[0] > held[1])[0]]]
    assert (found["order"], found["readings"]) == (["as described"], 96)
