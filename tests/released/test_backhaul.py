"""Bytes that a base station and a controller of release 1.0 really sent, played to today's."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq

from irs_hw import BoardError, Layout, Mount
from irs_lab import connect
from protocol import Channels, Client, RunError
from tests.serving import serving

_TEXT = (Path(__file__).parents[1] / "data/released/backhaul-1.0.json").read_text()
RECORDED = {
    kind: {side: bytes.fromhex(digits) for side, digits in pair.items()}
    for kind, pair in json.loads(_TEXT).items()
}
CHANNELS = Channels([[1]], [[[1, -1]]], [[[0.5], [0.5 + 0.25j]]], 0, 0, 1e6)


def header(data):
    return json.loads(data[12 : 12 + int.from_bytes(data[8:12], "little")])


def test_an_old_base_station_gets_all_that_it_got():
    board = Mount("native", "emulated", layout=Layout(1, 2, 1, 0.02, 0.02))
    with serving([board]) as controller, zmq.Context() as context, context.socket(zmq.REQ) as bs:
        bs.linger, bs.rcvtimeo = 0, 30_000
        bs.connect(controller.address)
        for kind in "hello", "frame":
            bs.send(RECORDED[kind]["request"])
            new, old = header(bs.recv()), header(RECORDED[kind]["reply"])
            same = [key for key in old if not key.endswith("_ms")]
            assert new.keys() >= old.keys()
            assert [new[key] for key in same] == [old[key] for key in same]


@pytest.fixture
def against_old(monkeypatch):
    """Runs a client against the recorded controller. Gives its outcome, and all that it sent."""
    monkeypatch.setattr("secrets.token_hex", lambda _: "a1")

    def run(client):
        sent = {}
        with (
            zmq.Context() as context,
            context.socket(zmq.ROUTER) as old,
            ThreadPoolExecutor() as pool,
        ):
            outcome = pool.submit(
                client, f"tcp://127.0.0.1:{old.bind_to_random_port('tcp://127.0.0.1')}"
            )
            while not outcome.done():
                if old.poll(10):
                    sender, data = old.recv_multipart()
                    sent[kind := header(data)["type"]] = data
                    old.send_multipart([sender, RECORDED[kind]["reply"]])
        return outcome, sent

    return run


def test_an_old_controller_is_sent_the_very_bytes_that_it_knows(against_old):
    def base_station(address):
        with Client(address, timeout_s=30) as client:
            return client.exchange(CHANNELS)

    outcome, sent = against_old(base_station)
    assert sent == {kind: RECORDED[kind]["request"] for kind in ("hello", "frame")}
    assert outcome.result().tiles[0].states == [0, 1]


@pytest.mark.parametrize(
    ("client", "error"),
    [
        (lambda address: connect(address, timeout_s=30), BoardError),
        (lambda address: Client(address, timeout_s=30, take_over=False), RunError),
    ],
)
def test_what_an_old_controller_lacks_is_refused_before_any_run_is_opened(
    against_old, client, error
):
    outcome, sent = against_old(client)
    assert list(sent) == ["describe"]
    with pytest.raises(error, match=r"too old: like release 1\.0"):
        outcome.result()
