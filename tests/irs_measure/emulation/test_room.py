import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw import Direction, FarField, Mount, Point, Surface, flash, steer
from irs_measure import Room, open_meter
from irs_measure.emulation.analyzer import Analyzer
from irs_measure.emulation.room import antenna_in
from tests.irs_measure.benches import CARRIER_HZ, aim, cells, room_of

BARE = {"direct_db": -300, "echo_db": -300, "noise_db": 0}


def test_one_cell_gives_the_closed_form():
    board, wavelength_m = cells(1, 1, bits=2), 299_792_458 / CARRIER_HZ
    board.table += 1
    room = room_of(board, transmitter=Point(0.3, 0, 0.4), receivers=[Point(0, 0.6, 0.8)], **BARE)
    size = 10 * 0.02 * 0.017 / (4 * np.pi * 0.5 * 1.0)
    assert room() == pytest.approx(1j * size * np.exp(-2j * np.pi * 1.5 / wavelength_m), rel=0.01)


@pytest.mark.parametrize(
    ("source", "target", "within_db"),
    [
        (Point(-0.4, 0.2, 0.7), Point(0.3, -0.2, 1), 1e-6),
        (Direction(-30, 10), Direction(25, -15), 0.3),
    ],
)
def test_turned_boards_with_measured_states_agree_with_the_far_field(source, target, within_db):
    boards, states = [cells(4, 8, 2), cells(6, 4, 2)], np.array([1, 0.6j, -0.8, 0.2 - 0.7j])
    mounts = [Mount("native", rotation_deg=turn, states=states) for turn in (90, 180)]
    room = room_of(*boards, mounts=mounts, transmitter=source, receivers=[target], **BARE)
    carrier, offsets_db = {"frequency_hz": CARRIER_HZ, "source": source}, []
    for turn_deg in 0, 3, 6:
        aimed = target if not turn_deg else Direction(20 + turn_deg, -12)
        tables = steer(room.plan, target=aimed, **carrier)
        boards[0].table, boards[1].table = np.rot90(tables[0], 1), np.rot90(tables[1], 2)
        offsets_db.append(
            room.true_dbm()[0] - FarField(room.plan, tables, **carrier).gain_db(target)
        )
    assert np.ptp(offsets_db) < within_db


def test_direct_path_echoes_and_noise_have_their_stated_size():
    board = cells(bits=8)
    aim(board, room := room_of(board, **BARE), 20)
    [in_phase_dbm], sight = room.true_dbm(), antenna_in(room, 0).true()
    direct = antenna_in(room_of(board, **BARE | {"direct_db": -20}), 0).true() - sight
    assert 20 * np.log10(abs(direct)) == pytest.approx(in_phase_dbm - 20, abs=0.2)
    noisy = room_of(board, noise_db=2)
    assert np.std(20 * np.log10([abs(noisy()) for _ in range(1000)])) == pytest.approx(2, rel=0.1)
    # One cell sees the echoes from all sides, on both ways.
    cell = cells(1, 1)
    sight = antenna_in(room_of(cell, **BARE), 0).true()
    rooms = [room_of(cell, **BARE | {"echo_db": -20, "seed": seed}) for seed in range(200)]
    echoes = [abs(antenna_in(room, 0).true() / sight - 1) ** 2 for room in rooms]
    assert np.mean(echoes) == pytest.approx(2 * 0.01, rel=0.25)


def test_a_seed_repeats_the_readings_also_through_an_instrument():
    def readings(seed):
        with room_of(cells(), seed=seed) as room:
            spec = room.serve("pna", sweep_s=0).spec
            with open_meter(spec, timeout_s=60) as meter:
                return room(), meter(), meter()

    assert readings(1) == readings(1) != readings(2)


def test_a_trace_is_stale_until_a_sweep_that_began_later_has_ended(monkeypatch):
    board, now_s = cells(), 0
    monkeypatch.setattr("time.monotonic", lambda: now_s)
    room = room_of(board, noise_db=0)
    analyzer, [old_dbm], levels = Analyzer(antenna_in(room, 0), sweep_s=1), room.true_dbm(), []
    analyzer.advance()
    aim(board, room, 20)
    for now_s in 0.5, 1, 1.5, 2:  # noqa: B007
        levels.append(float(analyzer.hear(":calculate:marker1:maximum;:CALC:MARK:Y?")))
    assert levels == pytest.approx([old_dbm] * 3 + [*room.true_dbm()], abs=0.5)


@pytest.mark.irs_board("opensourceris")
@pytest.mark.irs_room(receivers=[Direction(20), Direction(-10)], noise_db=0)
def test_the_fixture_sees_through_a_dead_latch(irs_board, irs_room):
    ends = {"source": irs_room.transmitter, "target": irs_room.receivers[0]}
    tables = steer(irs_room.plan, frequency_hz=irs_room.frequency_hz, **ends)
    before_dbm = irs_room.true_dbm()
    with Surface.open([irs_board.spec]) as surface:
        irs_board.faults.dead_latch = 1
        flash(surface, tables)
        assert np.array_equal(irs_room.true_dbm(), before_dbm)
        irs_board.faults.clear()
        flash(surface, [1 - tables[0]])
        first, second = np.abs(irs_room())
        assert first > 3 * second
        with pytest.raises(InputError, match="not an emulator of this program"):
            Room(surface)


def test_a_port_in_use_is_refused():
    with room_of(cells()) as room:
        port = room.serve("pna").port
        for kind in "analyzer", "gnuradio":
            with pytest.raises(InputError, match=f"cannot listen on port {port}"):
                room.serve(kind, port=port)
