import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
import zmq

from protocol import (
    Answer,
    Client,
    InputError,
    RequestError,
    RunError,
    Tile,
    TileResult,
    make_keys,
    wire,
)
from protocol.keys import read_public_key
from protocol.messages import Frame, Hello
from protocol.server import Listener, Server
from tests.radio_world import small_channels

TILES = [Tile(rows=2, columns=2, pitch_m=(1, 1), center_m=(0, 0), states=((1, 0), (-1, 0)))] * 2
CHANNELS = small_channels()
PATIENT = {"timeout_s": 30}


class Peer:
    """A server on a thread, which notes the frames that it applies."""

    def __init__(self, address="tcp://127.0.0.1:0", tiles=TILES, key=None, allow=None):
        self.applied, self.states, self.hook = [], [0, 1, 1, 0], lambda frame: None
        self._listener = Listener(address, key=key, allow=allow, insecure=False)
        self.address, self._running = self._listener.address, True
        self.status = "confirmed"
        self._thread = threading.Thread(target=self._serve, args=[tiles])
        self._thread.start()

    def _serve(self, tiles):
        server = Server(self._listener, tiles, self)
        while self._running:
            server.poll(0.01)
        self._listener.close()

    def answer(self, frame):
        self.hook(frame)
        self.applied.append(frame.number)
        tiles = [TileResult(self.status, self.states)] * 2
        return Answer(frame.run, frame.number, [0, 1], "co", None, 1, 1, tiles)

    def stop(self):
        self._running = False
        self._thread.join()


@pytest.fixture
def start():
    peers = []
    yield lambda *args, **options: peers.append(Peer(*args, **options)) or peers[-1]
    for peer in peers:
        peer.stop()


@pytest.fixture
def raw():
    with zmq.Context() as context:
        sockets = []

        def connect(address, kind=zmq.DEALER):
            sockets.append(context.socket(kind))
            sockets[-1].rcvtimeo = 30_000
            sockets[-1].connect(address)
            return sockets[-1]

        yield connect
        for each in sockets:
            each.close(linger=0)


@pytest.fixture
def address(tmp_path_factory):
    """For a peer that comes and goes: a free TCP port might be taken in between."""
    return f"ipc://{tmp_path_factory.mktemp('s')}/s"


def test_the_bs_may_start_first(start, address, caplog):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client, address, timeout_s=0.2, wait_s=60)
        while "waiting for a controller" not in caplog.text:
            time.sleep(0.01)
        start(address)
        with waiting.result() as client:
            assert list(client.tiles) == TILES


def test_without_a_controller_the_wait_ends(address):
    with pytest.raises(RunError, match="no answer from"):
        Client(address, timeout_s=0.05, wait_s=0.1)


def test_a_restarted_controller_serves_the_frame_in_flight(start, address):
    first = start(address)
    with Client(address, **PATIENT) as client, ThreadPoolExecutor() as pool:
        client.exchange(CHANNELS)
        first.stop()
        pending = pool.submit(client.exchange, CHANNELS)
        second = start(address)
        assert pending.result().number == 1
        assert (first.applied, second.applied) == ([0], [1])


def test_a_restart_with_another_surface_ends_the_run(start, address):
    first = start(address)
    with Client(address, **PATIENT) as client:
        first.stop()
        recalibrated = Tile(
            rows=2, columns=2, pitch_m=(1, 1), center_m=(0, 0), states=((1, 0), (0, 1))
        )
        second = start(address, [recalibrated] * 2)
        with pytest.raises(RunError, match="another surface") as caught:
            client.exchange(CHANNELS)
        assert not isinstance(caught.value, RequestError)
        assert second.applied == []


def test_retries_are_applied_once_and_a_late_answer_is_not_taken_for_the_next(start):
    peer, release = start(), threading.Event()
    peer.hook = lambda frame: release.wait(30)
    with Client(peer.address, **PATIENT) as client:
        client._session._peer.timeout_s = 0.3
        with pytest.raises(RequestError, match=r"within 0\.3 s"):
            client.exchange(CHANNELS)
        client._session._peer.timeout_s = 30
        release.set()
        assert client.exchange(CHANNELS).number == 1
    assert peer.applied in ([0, 1], [1])


@pytest.fixture
def deaf(address):
    """A controller's socket that takes requests and never answers."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.rcvtimeo = 0, 30_000
        router.bind(address)
        yield router


def test_a_lost_request_is_sent_again_and_other_replies_are_passed_over(start, raw, address, deaf):
    back = raw(start().address)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client, address, timeout_s=6)
        identity, _ = deaf.recv_multipart()
        deaf.send_multipart([identity, wire.encode(Answer("other", 0, [], "co", None, 0, 0, []))])
        again, hello = deaf.recv_multipart()
        back.send(hello)
        deaf.send_multipart([again, back.recv()])
        with waiting.result() as client:
            assert (again, list(client.tiles)) == (identity, TILES)


def test_a_request_that_went_down_with_the_controller_is_repeated_on_reconnecting(
    start, address, deaf
):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client, address, timeout_s=150)  # The timed retry comes after 50 s.
        deaf.recv_multipart()
        deaf.context.destroy()
        start(address)
        with waiting.result(timeout=30) as client:
            assert list(client.tiles) == TILES


def test_a_connection_that_stays_silent_is_given_up_for_a_new_one(start, raw, address, deaf):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client, address, timeout_s=0.3, wait_s=30)
        silent, _ = deaf.recv_multipart()
        back = raw(start().address)
        deaf.rcvtimeo = 100
        while not waiting.done():
            with suppress(zmq.Again):
                identity, hello = deaf.recv_multipart()
                if identity != silent:
                    back.send(hello)
                    deaf.send_multipart([identity, back.recv()])
        with waiting.result() as client:
            assert list(client.tiles) == TILES


def test_the_bs_keeps_to_the_limit_that_the_welcome_states(start, monkeypatch):
    monkeypatch.setattr("protocol.runs.MAX_MESSAGE_BYTES", 300)
    with Client(start().address, **PATIENT) as client, pytest.raises(InputError, match="takes 300"):
        client.exchange(CHANNELS)


def test_a_slow_controller_skips_to_the_newest_frame(raw):
    listener, applied = Listener("127.0.0.1:0", key=None, allow=None, insecure=False), []

    def handle(frame):
        applied.append(frame.number)
        return Answer(frame.run, frame.number, [], "co", None, 0, 0, [])

    # In-process delivery is immediate, so the backlog is certain to be there.
    listener.socket.bind("inproc://backlog")
    with listener.socket.context.socket(zmq.DEALER) as bs:
        bs.connect("inproc://backlog")
        for request in Hello("r", 0), *(Frame("r", number, CHANNELS) for number in range(9)):
            bs.send(wire.encode(request))
        Server(listener, TILES, SimpleNamespace(answer=handle)).poll(30)
        replies = [wire.decode_reply(bs.recv()) for _ in range(10)]
    listener.close()
    assert applied == [8]
    assert [reply.code for reply in replies[1:9]] == ["stale"] * 8


def test_a_second_bs_takes_over_but_a_stray_hello_does_not(start):
    peer = start()
    with Client(peer.address, **PATIENT) as first:
        Client(peer.address, **PATIENT).close()
        assert first.exchange(CHANNELS).source == "co"
        with Client(peer.address, **PATIENT) as second:
            second.exchange(CHANNELS)
            with pytest.raises(RunError, match="taken the surface over"):
                first.exchange(CHANNELS)


def test_bad_requests_and_even_bugs_leave_the_controller_serving(start, raw, caplog):
    peer = start()
    bs = raw(peer.address, zmq.REQ)

    def ask(*parts):
        bs.send_multipart(parts)
        return wire.decode_reply(bs.recv())

    assert ask(b"rubbish").code == "malformed"
    assert "one part" in ask(wire.encode(Hello("r", 0)), b"more").message
    assert list(ask(wire.encode(Hello("r", 0))).tiles) == TILES
    assert "3 tiles" in ask(wire.encode(Frame("r", 1, small_channels(tiles=3)))).message
    peer.hook = lambda frame: 1 / 0
    assert ask(wire.encode(Frame("r", 2, CHANNELS))).code == "internal"
    assert "Traceback" in caplog.text
    assert "1 / 0" in caplog.text
    peer.hook = lambda frame: None
    assert ask(wire.encode(Frame("r", 3, CHANNELS))).association == [0, 1]


def test_an_oversized_message_costs_its_sender_the_connection(start, raw):
    peer = start()
    sender = raw(peer.address)
    with sender.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        sender.send(bytes(wire.MAX_MESSAGE_BYTES + 1), copy=False)
        assert monitor.poll(30_000)
        sender.disable_monitor()
    with Client(peer.address, **PATIENT) as client:
        assert client.exchange(CHANNELS).number == 0


@pytest.mark.parametrize(
    ("status", "states"),
    [("confirmed", [0, 1]), ("confirmed", [0, 1, 2, 0]), ("confirmed", None), ("sent", None)],
)
def test_an_answer_that_cannot_be_true_fails_the_frame(start, status, states):
    peer = start()
    peer.status, peer.states = status, states
    with Client(peer.address, **PATIENT) as client, pytest.raises(RequestError, match="not fit"):
        client.exchange(CHANNELS)


def test_only_allowed_keys_get_in_and_the_others_are_told_why(start, tmp_path, caplog):
    controller, controller_secret = make_keys("controller", tmp_path)
    _, friend = make_keys("friend", tmp_path / "allowed")
    stranger_public, stranger = make_keys("stranger", tmp_path)
    peer = start(key=controller_secret, allow=tmp_path / "allowed")
    wrong = [
        (peer.address, {"key": stranger, "controller_key": controller}),
        (peer.address, {"key": friend, "controller_key": stranger_public}),
        (peer.address, {}),
        (start().address, {"key": friend, "controller_key": controller}),
    ]
    for address, keys in wrong:
        with pytest.raises(RunError, match="keys are the likely cause"):
            Client(address, timeout_s=0.25, wait_s=30, **keys).close()
    with Client(peer.address, key=friend, controller_key=controller, **PATIENT) as client:
        client.exchange(CHANNELS)
    assert peer.applied == [0]
    of_handshake, of_key = sorted(one.message for one in caplog.records if "gate" in one.name)
    assert f"refused the key {read_public_key(stranger_public).decode()} from 127.0.0.1" in of_key
    assert "another key than ours" in of_handshake


@pytest.mark.parametrize("address", ["tcp://0.0.0.0:0", "tcp://*:0", "tcp://[::]:0"])
def test_binding_beyond_loopback_needs_keys(address):
    with pytest.raises(InputError, match="insecure=True"):
        Listener(address, key=None, allow=None, insecure=False)


def test_an_address_in_use_is_named(start, address):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for busy in f"tcp://127.0.0.1:{taken.getsockname()[1]}", start(address).address:
            with pytest.raises(RunError, match="already in use"):
                Listener(busy, key=None, allow=None, insecure=False)


@pytest.mark.parametrize(
    "text", ["5555", "http://127.0.0.1:80", "tcp://127.0.0.1", "127.0.0.1:99999"]
)
def test_a_malformed_address_is_an_input_error(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Client(text)
