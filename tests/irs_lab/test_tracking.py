"""Tracking, against the true loss of every reading."""

import itertools
import json
import signal

import numpy as np
import pytest

import irs_lab as irs
from irs_lab.benchmarks.tracking import WalkingRoom
from irs_lab.cli import tracking_view
from irs_measure import recorder
from irs_measure.lag import LagError
from irs_measure.tracking import history, run
from tests.scripted_peers import BeamPanel

EMULATED = "track --board opensourceris:emulated --meter emulated --seed 1"


def tracked(room, meter=None, **options):
    with irs.Surface.open([room]) as surface:
        options = {"readings": room.readings, "seed": 1} | options
        return irs.track(surface, meter or room.measure, **options)


def loss_of_what_stays(room):
    room.now -= 1
    room.measure()
    return room.losses_db[room.now - 1]


def test_a_walk_is_followed_and_every_reading_is_counted():
    found = tracked(room := WalkingRoom(1, 300))
    assert found.readings == room.now == 300
    assert room.losses_db[100:].mean() < 2.5
    assert found.mean_dbm == pytest.approx(found.record.power_dbm.mean())
    assert (found.users[0].delay, found.users[0].direction) == (0, None)


def test_a_user_who_stands_is_probed_little_and_found_again_after_a_jump(caplog):
    found = tracked(room := WalkingRoom(2, 320, step_deg=0, upset="jump"))
    assert room.losses_db[100:200].mean() < 1.5
    assert room.losses_db[200:204].mean() > 10
    assert "the user is lost at reading 20" in caplog.text
    assert found.found[200:, 0].min() == 0 < found.found[-1, 0]
    assert loss_of_what_stays(room) < 1.5


def test_the_line_of_sight_is_taken_again_after_a_blockage():
    tracked(room := WalkingRoom(3, 380, step_deg=0, upset="blockage"))
    assert room.losses_db[360:].mean() < 2


def test_a_late_meter_is_allowed_for_and_its_log_says_so(tmp_path, caplog):
    room = WalkingRoom(4, 250, step_deg=0.5, late=2, step_db=1)
    assert tracked(room, log=tmp_path / "run.jsonl").users[0].delay == 2
    assert room.losses_db[170:].mean() < 2.5
    irs.load_record(tmp_path / "run.jsonl")
    assert "2 readings late" in caplog.text
    assert "may belong to other tables" in caplog.text


def test_a_meter_that_is_far_too_late_is_refused():
    with pytest.raises(LagError, match="is 6 readings behind"):
        tracked(WalkingRoom(5, 300, step_deg=0, late=6, side=8))


def test_a_meter_that_sees_nothing_finds_nobody(caplog):
    found = tracked(WalkingRoom(1, 40, side=8), lambda: -50.0)
    assert (found.users[0].found, found.found_share[0]) == (False, 0)
    assert "never found" in caplog.text


def test_a_meter_without_values_loses_the_user_but_not_the_run():
    room = WalkingRoom(6, 2000, step_deg=0, side=8)

    def meter():
        level_dbm = room.measure()
        return None if 80 <= room.now < 280 else level_dbm

    found = tracked(room, meter, readings=180)
    assert (found.users[0].found, found.users[0].times_lost) == (True, 1)
    assert np.isnan(found.power_dbm).sum() == 20


@pytest.mark.parametrize("limit", [None, 1000])
def test_an_interrupt_leaves_the_beam_and_only_an_endless_run_is_then_finished(tmp_path, limit):
    room, log = WalkingRoom(7, step_deg=0, side=8), tmp_path / "run.jsonl"

    def watch(users):
        if room.now == 70:
            raise KeyboardInterrupt

    if limit:
        with pytest.raises(KeyboardInterrupt):
            tracked(room, readings=limit, watch=watch, log=log)
    else:
        assert tracked(room, readings=None, watch=watch, log=log).readings == 70
    assert loss_of_what_stays(room) < 2
    assert irs.load_record(log).finished == (limit is None)
    if limit:
        found = tracked(room, readings=80, log=log)
        assert found.mean_dbm == pytest.approx(irs.load_record(log).power_dbm.mean())
        assert (found.readings, room.now) == (80, 80)


def test_a_long_run_keeps_little_and_its_log_comes_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "PART_BYTES", 6000)
    monkeypatch.setattr(run, "KEPT_READINGS", 10)
    monkeypatch.setattr(history, "MAX_ROWS", 16)
    (tmp_path / "run.3.jsonl").write_text("another's")
    found = tracked(WalkingRoom(1, 64, side=8), log=tmp_path / "run.jsonl")
    parts = [irs.load_record(tmp_path / f"run{part}.jsonl") for part in ("", ".2", ".4")]
    levels = np.concatenate([part.power_dbm for part in parts]).ravel()
    assert found.record.power_dbm.ravel().tolist() == levels[-10:].tolist()
    assert found.power_dbm[:, 0] == pytest.approx(levels.reshape(16, 4).mean(axis=1))
    assert (tmp_path / "run.3.jsonl").read_text() == "another's"


def test_stored_beams_are_followed_by_their_angles():
    panel = BeamPanel(range(-60, 61, 3))
    azimuths = itertools.chain(np.linspace(-20, 25, 150), itertools.repeat(25))

    def meter():
        aimed = panel.beams.az_deg[panel.written[-1]]
        off = np.sin(np.radians(aimed)) - np.sin(np.radians(next(azimuths)))
        return 20 * np.log10(abs(np.sinc(5 * off) + 0.1j)) - 50

    with irs.Surface.open([panel]) as surface:
        found = irs.track(surface, meter, readings=180, seed=1)
    assert found.beam == panel.written[-1]
    assert abs(panel.beams.az_deg[found.beam] - 25) <= 2
    assert found.power_dbm[60:].mean() > -51.5
    assert found.record.entry[-1] == str(panel.written[-2])


def test_each_user_gets_the_tiles_that_the_policy_gives():
    places = [irs.Direction(20), irs.Direction(-15)]
    decider = irs.Decider(policy=lambda channels: [1, 0])
    with irs.Surface.open([irs.Mount("opensourceris", "emulated", split=(2, 1))]) as surface:
        room = irs.Room(surface, receivers=places)
        known = {"frequency_hz": room.frequency_hz, "source": room.transmitter}
        found = irs.track(surface, room, readings=200, decider=decider, seed=1, **known)
    assert [user.tiles for user in found.users] == [[1], [0]]
    assert [user.direction.az_deg for user in found.users] == pytest.approx([20, -15], abs=3)


def test_the_command_follows_a_walk_in_degrees_and_draws_it(irs_here, tmp_path):
    line = f"{EMULATED} --receiver -30 --room walk_deg=0.5 --readings 100 --report run.svg --json"
    facts = json.loads(irs_here(line).out)
    assert facts["readings"] == 100
    assert facts["users"][0]["direction"]["az_deg"] == pytest.approx(20, abs=3)
    assert "azimuth" in (tmp_path / "run.svg").read_text()


def test_two_ends_are_refused(irs_here):
    refused = irs_here(f"{EMULATED} --readings 5 --duration-s 1", status=2)
    assert "--readings or --duration-s, not both" in refused.err


def test_a_terminal_shows_power_and_direction(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    facts = {"twin": None, "slopes_deg": (1, 2), "times_lost": 0, "delay": 0, "tiles": [0]}
    user = irs.TrackedUser(found=True, direction=irs.Direction(12), power_dbm=-47.3, **facts)
    with tracking_view.tracking_view(None, 5) as show:
        show([user])
    assert "-47.3 dBm, azimuth 12" in capsys.readouterr().err


def test_a_receiver_walks_pauses_turns_and_jumps():
    with irs.Surface.open(["native:emulated"]) as surface:
        room = irs.Room(surface, receivers=[irs.Direction(15, 5)], walk_deg=10, jump_every=35)
        seen = [(room(), room.receivers[0].az_deg)[1] for _ in range(35)]
    assert seen == [25, *[35] * 31, 25, 15, -20]


def test_an_interrupt_within_a_commands_reading_ends_an_endless_run_well():
    script = (
        "for n in 1 2 3; do read x; echo -5$n; done; read x; kill -INT $PPID; sleep 0.2; echo -5"
    )
    with (
        irs.Surface.open(["opensourceris:emulated"]) as surface,
        irs.open_meter(f"sh -c '{script}'") as meter,
    ):
        was = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            assert irs.track(surface, meter, seed=0).readings == 3
        finally:
            signal.signal(signal.SIGINT, was)
