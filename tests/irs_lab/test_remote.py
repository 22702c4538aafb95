"""A controller's boards, from Python and through --connect."""

import json
import shutil
from pathlib import Path
from threading import current_thread

import numpy as np
import pytest

from irs_hw import BoardError, InputError, MismatchError, Mount, Surface, flash, load_surface
from irs_lab import connect
from protocol import Client, InUseError, make_keys
from tests.radio_world import small_channels
from tests.serving import serving
from tests.tuning_lab import InstantBoard

EXAMPLES = Path(__file__).parents[2] / "examples" / "boards"
SURFACE = """
[[board]]
kind = "native"
port = "emulated"
rotation_deg = 90
position_m = [0.5, 0.1]
group = "1x2"
split = "2x1"
states = "states.csv"
layout = { rows = 4, columns = 8, bits = 1, pitch_x_m = 0.02, pitch_y_m = 0.03 }

[[board]]
kind = "shift-registers.toml"
port = "emulated"
rotation_deg = 180
position_m = [-0.5, 0]

[[board]]
kind = "varactor-columns.toml"
port = "emulated"
position_m = [0, 1]
"""
STEER = "steer --frequency-hz 5.5e9 --from-az -30 --from-el 0 --to-az 20 --to-el 10"
FRAME = small_channels(tiles=2, cells=16)
EYE, ONES = np.eye(4, dtype=np.uint8), np.ones((4, 4), np.uint8)


def patient(address, **options):
    return connect(address, timeout_s=30, **options)


@pytest.fixture
def boards():
    return [InstantBoard(4, 2), InstantBoard(4, 3, proof="sent")]


@pytest.fixture
def address(boards):
    mounts = [Mount("native", rotation_deg=90), Mount("native", group=(2, 1))]
    with Surface(mounts, boards) as surface, serving(surface) as controller:
        yield controller.address


def test_every_bench_command_says_what_it_says_of_local_boards(irs_here, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "s.toml").write_text(SURFACE)
    slow = tmp_path / "shift-registers.toml"
    slow.write_text(slow.read_text().replace("wait_s = 2", "wait_s = 0.01"))
    (tmp_path / "states.csv").write_text("state,magnitude_db,phase_deg\n0,-1,10\n1,-4,150\n")
    (tmp_path / "meter").write_text("#!/bin/sh\nwhile read x; do echo -40; done")
    (tmp_path / "meter").chmod(0o755)
    lines = [
        f"{STEER.replace('steer', 'sweep').replace('20', '0:20:20')} --meter emulated --seed 1",
        f"{STEER} --out t.csv --json",
        "flash t.csv",
        "flash t.csv --dry-run --split 1x2 --json",
        "pattern t.csv --frequency-hz 5.5e9 --from-az -30 --from-el 0 --json",
        "steer --frequency-hz 5.5e9 --from-az -30 --to-az 0:20:20 --out b.npz --json",
        "wiring --other-orders --json",
    ]
    local = [irs_here(line, "--surface", "s.toml") for line in lines]
    with serving(load_surface("s.toml", frequency_hz=5.5e9), frequency_hz=5.5e9) as controller:
        remote = ["--connect", controller.address, "--timeout-s", 30]
        assert [irs_here(line, *remote) for line in lines] == local
        # The controller knows the last table of a board that cannot be read, so that comes back.
        swept = json.loads(irs_here("sweep b.npz --meter ./meter --json", *remote).out)
        assert (len(swept["entries"]), set(swept["start_from"])) == (2, {"read", "written"})
        grouped = irs_here(f"{STEER} --group 2x1 --dry-run --json", *remote)
        held = [table.tolist() for table in controller.surface.true_tables()]
        refused = irs_here(STEER.replace("5.5e9", "5.7e9"), *remote, status=2)
        assert "measured at 5.5 GHz, not at 5.7" in refused.err
        assert "cannot be read" in irs_here("read", *remote, status=2).err
        assert "Drop --bytes" in irs_here("wiring --dry-run --bytes", *remote, status=2).err
    assert held == json.loads(irs_here("wiring --surface s.toml --dry-run --json").out)["tables"]
    # --group takes in the controller's 1x2, where it would replace a file's.
    first = np.array(json.loads(grouped.out)["tables"][0])
    assert np.array_equal(first, first[::2, ::2].repeat(2, axis=0).repeat(2, axis=1))


def test_tuning_and_reading_work_behind_keys(irs_here, tmp_path):
    make_keys("pi", tmp_path / "own")
    make_keys("lab", tmp_path / "allowed")
    board = Mount("native", "emulated", layout=InstantBoard(4, 2).layout, rotation_deg=270)
    with serving([board], key="own/pi.key_secret", allow="allowed") as controller:
        remote = f"--connect {controller.address} --timeout-s 30"
        remote += " --key allowed/lab.key_secret --controller-key own/pi.key"
        tuned = irs_here(f"tune {remote} --meter emulated --receiver 0.2,0,1 --seed 1 --json")
        tables = json.loads(irs_here(f"read {remote} --json").out)["tables"]
        assert np.array_equal(tables, controller.surface.true_tables())
    found = json.loads(tuned.out)
    assert found["best_dbm"] > found["start_dbm"] + 3
    assert np.any(tables)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("read", "or else --connect"),
        ("read --board native:emulated --connect 127.0.0.1:1", "or else --connect"),
        ("read --board native:emulated --wait-s 1", "--wait-s is for a controller"),
        ("read --connect pi", "is no address"),
    ],
)
def test_wrong_options_are_named(irs_here, line, words):
    assert words in irs_here(line, status=2).err


def test_looking_ends_no_run_and_shows_the_last_frame(address, boards):
    with Client(address, timeout_s=30) as bs, patient(address) as surface:
        assert surface.watch().frame is None
        assert surface.last_known()[1] is None
        assert [one.status for one in surface.look()] == ["confirmed", "unknown"]
        answer = bs.exchange(FRAME)
        readers = []
        boards[0].read = lambda: readers.append(current_thread().name) or boards[0].table
        view = surface.watch()
        assert set(readers) <= {"keeper of native"}  # Its idle check goes on.
        assert (view.holder, view.tiles, view.sources) == ("other", answer.tiles, {"co": 1})
        assert (view.frame.association, view.frame.live) == (answer.association, True)
        assert np.array_equal(surface.last_known()[0], np.rot90(boards[0].table, -1))
        assert bs.exchange(FRAME).run == answer.run


def test_a_polite_client_writes_only_while_nobody_else_has_the_surface(address, boards):
    with patient(address, take_over=False) as surface:
        with Client(address, timeout_s=30) as bs:
            run = bs.exchange(FRAME).run
            with pytest.raises(InUseError, match="another client has the surface"):
                flash(surface, ONES)
            assert bs.exchange(FRAME).run == run
            surface.claim(take_over=True)
            assert [one.status for one in flash(surface, [EYE, ONES])] == ["confirmed", "sent"]
            assert np.array_equal(boards[0].table, np.rot90(EYE))
            with pytest.raises(InUseError):
                bs.exchange(FRAME)
        view = surface.watch()
        assert (view.holder, view.frame.live, view.writes) == ("you", False, 3)
        with Client(address, timeout_s=30) as bs:
            bs.exchange(FRAME)
            with pytest.raises(BoardError):
                flash(surface, ONES)
            bs.release()
        assert surface.watch().holder == "nobody"
        flash(surface, ONES)
        assert boards[0].table.all()


def test_a_run_that_lost_the_surface_does_not_take_it_back(address, boards):
    with patient(address) as first, patient(address) as second:
        flash(first, ONES)
        flash(second, 0 * ONES)
        for _ in range(2):
            with pytest.raises(InUseError):
                flash(first, ONES)
    assert not boards[0].table.any()


def test_groups_hold_unless_an_old_table_is_put_back(address, boards):
    with Client(address, timeout_s=30) as client:
        with pytest.raises(InputError, match="breaks the grouping"):
            client.apply([ONES.ravel(), EYE.ravel()])
        with pytest.raises(InputError, match="cell 0 of tile 0 is given the state 256"):
            client.apply([[256] * 16, [0] * 16])
    with patient(address) as surface:
        with pytest.raises(InputError, match="breaks the grouping"):
            flash(surface, [ONES, EYE])
        assert boards[0].table is boards[0].start
        surface.put_back([ONES.ravel(), 2 * EYE.ravel()])
    assert np.array_equal(boards[1].table, 2 * EYE)


def test_faults_come_out_as_with_local_boards(boards):
    def stuck(table):
        boards[0].table = np.where(np.arange(16).reshape(4, 4) == 0, 0, table).astype(np.uint8)
        raise MismatchError("one cell is stuck", boards[0].table)

    def told(reports):
        return [(one.status, np.array(one.states).tolist(), one.detail) for one in reports]

    boards[0].write, boards[1].failing = stuck, True
    mounts = [Mount("native", rotation_deg=90, split=(1, 2)), Mount("native")]
    with Surface(mounts, boards) as local, serving(local) as controller:
        tables = local.plan.split([ONES, ONES])
        with patient(controller.address) as remote:
            assert told(remote.write(tables)) == told(remote.look()) == told(local.write(tables))
            statuses = [one.status for one in remote.look(ask=True)]
    assert statuses == ["confirmed", "mismatch", "unreachable"]


def test_a_restart_is_survived_unless_the_boards_changed(tmp_path_factory, boards):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"

    def controller(**placement):
        return serving(Surface([Mount("native", **placement)], boards[:1]), address)

    with controller() as first, first.surface:
        surface = patient(address)
        flash(surface, EYE)
    with surface:
        with controller() as second, second.surface:
            flash(surface, ONES)
        with controller(rotation_deg=180) as third, third.surface:
            for act in surface.watch, lambda: flash(surface, EYE):
                with pytest.raises(BoardError, match="restarted with another surface"):
                    act()
    assert boards[0].table.all()


def test_a_polite_client_ends_no_run_after_a_restart_either(tmp_path_factory, boards):
    address = f"ipc://{tmp_path_factory.mktemp('s')}/s"
    with Surface([Mount("native")], boards[:1]) as local:
        with serving(local, address):
            polite = patient(address, take_over=False)
            flash(polite, EYE)
        with serving(local, address), polite, Client(address, timeout_s=30, hold_s=600) as other:
            other.apply([ONES.ravel()])
            with pytest.raises(InUseError):
                flash(polite, EYE)
    assert boards[0].table.all()
