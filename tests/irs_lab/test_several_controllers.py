"""The boards of several controllers as one surface, for the bench and for a deciding controller."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest

import irs_lab as irs
from irs_lab.remote.rack import RemoteRack
from irs_lab.remote.rings import await_controllers
from irs_lab.remote.targets import as_targets
from protocol import make_keys
from protocol.server import Listener
from tests.radio_world import small_channels
from tests.scripted_peers import BeamPanel, panel_with_tables
from tests.serving import serving
from tests.tuning_lab import InstantBoard

EYE, ONES = np.eye(4, dtype=np.uint8), np.ones((4, 4), np.uint8)
PATIENT = {"timeout_s": 30}


@pytest.fixture
def stack():
    with ExitStack() as running:
        yield running


@pytest.fixture
def places(tmp_path_factory):
    """Addresses that stay the same when a controller restarts."""
    folder = tmp_path_factory.mktemp("s")
    return [f"ipc://{folder}/{name}" for name in "abc"]


@contextmanager
def pi(board, bind="tcp://127.0.0.1:0", mount=None, **options):
    with (
        irs.Surface([irs.Mount("native", **mount or {})], [board]) as surface,
        serving(surface, bind, **options) as controller,
    ):
        yield controller.address


@contextmanager
def relay(addresses, bind="tcp://127.0.0.1:0", timeout_s=30):
    with irs.connect(addresses, timeout_s=timeout_s) as surface, serving(surface, bind) as it:
        yield it.address


def statuses(reports):
    return [one.status for one in reports]


def soon(condition):
    give_up_at = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < give_up_at
        time.sleep(0.02)


def test_they_are_one_surface_as_local_boards_are_and_are_written_at_once(stack):
    boards = [InstantBoard(side, 2) for side in (4, 2, 4)]
    mounts = [{"rotation_deg": 90, "split": (1, 2)}, {}, {"group": (2, 1)}]
    addresses = [stack.enter_context(pi(b, mount=m)) for b, m in zip(boards, mounts, strict=True)]
    local = irs.Plan([irs.Mount("native", **one) for one in mounts], [b.layout for b in boards])
    all_at_work = Barrier(3, timeout=20)
    for board in boards:
        board.write = lambda table, write=board.write: (all_at_work.wait(), write(table))
    tables = [np.triu(ONES), ONES[:2, :2], ONES]
    with irs.connect(addresses, **PATIENT) as surface:
        assert statuses(irs.flash(surface, tables)) == ["confirmed"] * 4
        for ours, theirs in zip(surface.plan.tiles, local.tiles, strict=True):
            assert (ours.center_m, ours.group) == (pytest.approx(theirs.center_m), theirs.group)
        assert [one.name for one in surface.plan.mounts] == [f"native at {a}" for a in addresses]
        view = surface.watch()
        assert (view.holder, view.writes, len(view.tiles)) == ("you", 3, 4)
    for board, table in zip(boards, local.to_boards(local.split(tables)), strict=True):
        assert np.array_equal(board.table, table)


def test_stated_places_are_kept_unless_they_overlap(stack, caplog):
    at = [(1, 0.5), (-2, 0), (1, 0.5)]
    a, b, c = (stack.enter_context(pi(InstantBoard(4, 2), mount={"position_m": p})) for p in at)
    with irs.connect([a, b], **PATIENT) as surface:
        assert ([one.center_m for one in surface.plan.boards], caplog.text) == (at[:2], "")
    with irs.connect([a, c], **PATIENT) as surface:
        assert [one.center_m[0] for one in surface.plan.boards] == pytest.approx([-0.04, 0.04])
    assert "standing in a row" in caplog.text


def test_proofs_and_faults_are_the_same_after_two_hops(stack):
    def stuck(table):
        raise irs.MismatchError("one cell is stuck", table ^ (np.arange(16) == 0).reshape(4, 4))

    proofs = ["confirmed", "acknowledged", "sent"]
    boards = [InstantBoard(4, 2, proof=one) for one in [*proofs, "confirmed", "confirmed"]]
    boards[3].write, boards[4].failing = stuck, True
    addresses = [stack.enter_context(pi(board)) for board in boards]
    with relay(addresses) as address, irs.connect(address, **PATIENT) as surface:
        assert statuses(surface.look())[1:3] == ["unknown"] * 2
        reports = surface.write([ONES] * 5)
        assert statuses(reports) == [*proofs, "mismatch", "unreachable"]
        assert reports[3].states.tolist() == [0] + [1] * 15
        assert reports[4].detail == f"{addresses[4]}: unplugged"
        assert (surface.proofs[:3], surface.readable[:3]) == (proofs, [True, False, False])
        assert statuses(surface.look(ask=True))[:3] == proofs


def test_stored_beams_pass_through(stack):
    known, unknown = panel_with_tables(range(-60, 61, 20)), BeamPanel([-30, 0, 30])
    addresses = [stack.enter_context(serving([one])).address for one in (known, unknown)]
    with relay(addresses) as address, irs.connect(address, **PATIENT) as surface:
        assert [one.beams for one in surface.plan.layouts] == [known.beams, unknown.beams]
        reports = irs.flash(surface, [known.beams.table(5), unknown.beams.table(2)])
    assert (statuses(reports), known.written, unknown.written) == (["acknowledged"] * 2, [5], [2])


def test_measured_states_keep_their_carrier(stack):
    mount = {"states": np.array([1, -0.5j])}
    a, b = (
        stack.enter_context(pi(InstantBoard(4, 2), mount=mount, frequency_hz=hz))
        for hz in (5e9, 6e9)
    )
    with relay(a) as address, irs.Client(address, **PATIENT) as client:
        assert client.tiles[0].band_hz == pytest.approx((4.95e9, 5.05e9))
    with pytest.raises(irs.InputError, match="measured at 6 GHz, not at 5"), relay([a, b]):
        pass


def test_one_that_is_away_costs_only_its_tiles_and_gets_the_newest_table(stack, places):
    staying = InstantBoard(4, 2)
    stack.enter_context(pi(staying, places[0]))
    with pi(InstantBoard(4, 2), places[1]):
        address = stack.enter_context(relay(places[:2], timeout_s=1))
    client = stack.enter_context(irs.Client(address, **PATIENT))
    answer = client.exchange(small_channels(tiles=2, cells=16))
    assert statuses(answer.tiles) == ["confirmed", "unreachable"]
    assert places[1] in answer.tiles[1].detail
    assert statuses(client.watch(ask=True, truth=True).tiles) == ["confirmed", "unreachable"]
    for table in ONES, 1 - EYE:
        client.apply([table.ravel()] * 2)
    for _ in "missed while away", "lost in a restart that no write noticed":
        with pi(back := InstantBoard(4, 2), places[1]):
            soon(lambda: np.array_equal(back.table, 1 - EYE))
            assert statuses(client.watch().tiles) == ["confirmed"] * 2
    with pi(other := InstantBoard(4, 4), places[1]):
        soon(lambda: "with another surface" in client.apply([ONES.ravel()] * 2).tiles[1].detail)
    assert (other.table is other.start, staying.table.all()) == (True, True)


def test_an_old_table_does_not_come_back_over_another_clients(stack, places):
    stack.enter_context(pi(InstantBoard(4, 2), places[0]))
    with pi(InstantBoard(4, 2), places[1]):
        surface = stack.enter_context(irs.connect(places[:2], timeout_s=1))
        irs.flash(surface, ONES)
        with irs.connect(places[1], **PATIENT) as other:
            irs.flash(other, 0 * ONES)
        soon(lambda: not surface._rack._keepers[1].has_our_tables)
    assert statuses(surface.look()) == ["confirmed", "unreachable"]
    with pi(back := InstantBoard(4, 2), places[1]):
        soon(lambda: surface.look()[1].status != "unreachable")
    assert back.table is back.start


def test_a_deciding_controller_gives_way_at_one_and_returns_when_it_is_free(stack):
    boards = [InstantBoard(4, 2), InstantBoard(4, 2)]
    addresses = [stack.enter_context(pi(board)) for board in boards]
    with relay(addresses) as address, irs.connect(address, **PATIENT) as surface:
        irs.flash(surface, EYE)
        with irs.connect(addresses[1], **PATIENT) as bench:
            for _ in range(2):
                irs.flash(bench, 0 * ONES)
                reports = surface.write([ONES, ONES])
                assert statuses(reports) == ["confirmed", "unreachable"]
                assert "another client has" in reports[1].detail
            assert not boards[1].table.any()
        soon(lambda: boards[1].table.all())


def test_a_polite_client_changes_none_while_one_is_in_use(stack):
    boards = [InstantBoard(4, 2), InstantBoard(4, 2)]
    addresses = [stack.enter_context(pi(board)) for board in boards]
    with irs.connect(addresses, take_over=False, **PATIENT) as surface:
        with irs.Client(addresses[1], hold_s=600, **PATIENT):
            with pytest.raises(irs.InUseError, match=addresses[1]):
                irs.flash(surface, ONES)
            assert [board.table is board.start for board in boards] == [True, True]
            assert surface.watch().holder == "other"
        assert (surface.watch().holder, len(irs.flash(surface, ONES))) == ("nobody", 2)


def test_a_controller_that_is_reached_twice_is_refused(stack):
    address = stack.enter_context(pi(InstantBoard(4, 2)))
    with relay(address) as above, pytest.raises(irs.InputError, match="the same controller"):
        irs.connect([above, address], **PATIENT)


def test_commands_and_a_configured_controller_use_a_key_for_each(stack, irs_here, start_irs):
    boards = [InstantBoard(4, 2), InstantBoard(4, 2)]
    make_keys("desk", "allowed")
    addresses = []
    for name, board in zip("ab", boards, strict=True):
        keys = {"key": make_keys(name, "keys")[1], "allow": "allowed"}
        addresses.append(stack.enter_context(pi(board, **keys)))
    Path("c.toml").write_text(
        f'connect = {addresses}\ncontroller_key = ["keys/a.key", "keys/b.key"]\npolicy = "co"\n'
        'key = "allowed/desk.key_secret"\nbind = "127.0.0.1:0"\ntimeout_s = 30'
    )
    deciding = start_irs("controller", "--config=c.toml")
    line = "read --json --timeout-s 30 --key allowed/desk.key_secret --connect {} --connect {}"
    line = line.format(*addresses) + " --controller-key keys/{}.key --controller-key keys/{}.key"
    assert json.loads(irs_here(line.format("a", "b")).out)["tables"] == [EYE.tolist()] * 2
    refused = irs_here(line.format("a", "a"), "--timeout-s", 1, status=1).err
    assert f"{addresses[1]} refused the handshake" in refused
    with irs.Client(deciding.stdout.readline().strip(), **PATIENT) as client:
        answer = client.exchange(small_channels(tiles=2, cells=16))
    assert [one.states for one in answer.tiles] == [b.table.ravel().tolist() for b in boards]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("read --connect ipc://a --connect ipc://a", "named twice"),
        ("read --connect ipc://a --key k --key k", "--key names 2 files for 1 controller."),
        ("controller --connect ipc://a --board native:emulated", "or else --connect"),
        ("controller --board native:emulated --controller-key k", "is for a controller"),
        ("doctor --config k", "is no address"),
    ],
)
def test_wrong_options_are_named(irs_here, tmp_path, line, words):
    (tmp_path / "k").write_text('connect = ["pi"]')
    assert words in irs_here(line, status=2).err


def start(bind, address):
    with closing(Listener(bind, key=None, allow=None, insecure=False)) as listener:
        await_controllers(listener, as_targets(address), timeout_s=30, wait_s=30)


def test_a_ring_of_one_is_refused(irs_here, places):
    said = irs_here(f"controller --bind {places[0]} --connect {places[0]}", status=2)
    assert "a ring of controllers" in said.err


@pytest.mark.parametrize("count", [2, 3])
def test_all_of_a_ring_that_start_together_refuse_it(places, count):
    ring = places[:count]
    with ThreadPoolExecutor(count) as pool:
        starts = [pool.submit(start, *pair) for pair in zip(ring, ring[1:] + ring[:1], strict=True)]
    assert all("a ring of controllers" in str(one.exception()) for one in starts)


@pytest.mark.parametrize("passes_only_reasons", [False, True])
def test_a_ring_that_closes_later_is_refused(stack, places, monkeypatch, passes_only_reasons):
    a, b, c = places
    with pi(InstantBoard(4, 2), c):
        with monkeypatch.context() as patch:
            if passes_only_reasons:  # As release 1.1 does.
                patch.setattr(RemoteRack, "relay", lambda _: None)
            stack.enter_context(relay(c, b, timeout_s=1))
        stack.enter_context(relay(b, a, timeout_s=0.5))
    with irs.connect(a, **PATIENT) as surface:
        assert statuses(surface.look()) == ["unreachable"]  # So `a` is seeking `b` already.
    with pytest.raises(irs.InputError, match="a ring of controllers"):
        start(c, a)


def test_a_ring_that_the_start_could_not_see_serves_nothing_and_says_why(stack, places):
    a, b, _ = places
    with pi(InstantBoard(4, 2), b):
        stack.enter_context(relay(b, a, timeout_s=0.5))
    stack.enter_context(relay(a, b, timeout_s=1))
    with irs.connect(a, **PATIENT) as surface:
        soon(lambda: "a ring of controllers" in surface.write([ONES])[0].detail)
        assert statuses(surface.write([ONES])) == ["unreachable"]


def test_a_request_that_comes_during_the_start_is_answered_after_it(places):
    listener = Listener(places[0], key=None, allow=None, insecure=False)
    with ThreadPoolExecutor() as pool:
        with listener.starting(str):
            client = pool.submit(irs.Client, places[0], timeout_s=600)
            soon(lambda: listener.early)
        with pi(InstantBoard(4, 2), _listener=listener), client.result(30) as greeted:
            assert len(greeted.tiles) == 1
