import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from irs_core.errors import RunError
from irs_measure import open_meter


@pytest.fixture
def sink():
    """Sends its `parts` over and over."""
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger, stop = 0, threading.Event()
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        sink = SimpleNamespace(spec=f"gnuradio:tcp://127.0.0.1:{port}?latency_s=0", parts=[])

        def send():
            while not stop.wait(0.001):
                if parts := sink.parts:
                    socket.send_multipart(parts)

        (thread := threading.Thread(target=send)).start()
        yield sink
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("items", "samples", "dbfs"),
    [
        ("complex", np.complex64([0.1j, -0.1]), -20),
        ("complex", np.complex64([0]), -np.inf),
        ("float", np.float32([0.1, -0.1]), -20),
        ("power", np.float32([0.005, 0.015]), -20),
        ("db", np.float32([-20 + 10 * np.log10(2), -np.inf]), -20),
    ],
)
def test_the_reading_is_the_mean_power(sink, items, samples, dbfs):
    sink.parts = [b"key", samples.tobytes()]
    with open_meter(f"{sink.spec}&items={items}&samples=6", timeout_s=60) as meter:
        assert meter() == pytest.approx(dbfs, abs=1e-4)


def test_what_was_sent_between_readings_does_not_count(sink):
    sink.parts = [np.ones(1024, np.complex64).tobytes()]
    with open_meter(sink.spec, timeout_s=60) as meter:
        assert meter() == 0
        threading.Event().wait(0.05)
        sink.parts = [np.full(1024, 10, np.complex64).tobytes()]
        assert meter() == 20


@pytest.mark.parametrize(
    ("parts", "timeout_s", "message"),
    [
        ([], 0.05, "too few samples within"),
        ([np.full(1024, np.nan, np.complex64).tobytes()], 60, "not a power"),
        ([bytes(12)], 60, "no complex64 items"),
        ([b"\xf0\x5f\x01" + bytes(21)], 60, "Pass Tags"),
    ],
)
def test_a_stream_that_gives_no_value_ends_the_run(sink, parts, timeout_s, message):
    sink.parts = parts
    with (
        pytest.raises(RunError, match=message),
        open_meter(sink.spec, timeout_s=timeout_s) as meter,
    ):
        meter()


def test_neither_the_radios_latency_nor_the_messages_to_skip_reach_a_reading():
    old, new = (np.full(1024, level, np.complex64).tobytes() for level in (1, 10))
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink, ThreadPoolExecutor() as pool:
        sink.linger, sink.rcvtimeo, sink.xpub_verbose = 0, 60_000, True
        port = sink.bind_to_random_port("tcp://127.0.0.1")

        def serve(new_from):
            while sink.recv() != b"\1":  # A new subscriber.
                pass
            for message in [old] * 3 + [new if time.monotonic() >= new_from else old]:
                sink.send(message)

        spec = f"gnuradio:tcp://127.0.0.1:{port}?latency_s=0.1&skip=3"
        opening = pool.submit(open_meter, spec, timeout_s=60)
        serve(0)
        with opening.result() as meter:
            new_from = time.monotonic() + 0.1
            reading = pool.submit(meter)
            serve(new_from)
            assert reading.result() == 20
