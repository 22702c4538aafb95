import itertools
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
    """Sends its `parts` over and over, and after them its `other_parts`."""
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger, stop = 0, threading.Event()
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        sink = SimpleNamespace(spec=f"gnuradio:tcp://127.0.0.1:{port}?latency_s=0", parts=[])
        sink.other_parts = []

        def send():
            while not stop.wait(0.001):
                for parts in filter(None, [sink.parts, sink.other_parts]):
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


@pytest.mark.parametrize(("key", "dbfs"), [("rx1", 0), ("rx10", 20)])
def test_a_key_chooses_one_of_two_streams(sink, key, dbfs):
    sink.parts = [b"rx1", np.ones(256, np.complex64).tobytes()]
    sink.other_parts = [b"rx10", np.full(256, 10, np.complex64).tobytes()]
    with open_meter(f"{sink.spec}&key={key}", timeout_s=60) as meter:
        assert meter() == dbfs


@pytest.mark.parametrize("other_key", [[b"far"], []])
def test_a_second_stream_is_refused_also_if_it_begins_later(sink, other_key):
    sink.parts = [b"near", np.ones(256, np.complex64).tobytes()]
    with open_meter(sink.spec, timeout_s=60) as meter:
        sink.other_parts = [*other_key, sink.parts[1]]
        with pytest.raises(RunError, match=r"(?s)keys '(far)?', 'near'.*\?key=near"):
            meter()


def test_a_key_that_never_comes_is_refused_with_those_that_do(sink):
    sink.parts = [b"near", bytes(8)]
    with open_meter(f"{sink.spec}&key=near", timeout_s=60) as meter:
        meter._options.key, meter._timeout_s = "naer", 0.05
        with pytest.raises(RunError, match=r"nothing with that key .* only with 'near'"):
            meter()


RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(1024, 2)) @ [1, 1j]
LEVELS_DB = {
    "steady": np.full(2048, -40.0),
    "two at a time": np.array([-40.0, -40.0]),
    "drifting": np.linspace(-41, -40, 2048),
    "of noise": 20 * np.log10(abs(0.01 * NOISE)),
    "with nulls": np.where(np.arange(2048) % 101, -40, -np.inf),
}


@pytest.mark.parametrize("levels_db", LEVELS_DB.values(), ids=LEVELS_DB)
def test_levels_in_db_do_not_pass_for_samples(sink, levels_db):
    sink.parts = [np.float32(levels_db).tobytes()]
    with (
        open_meter(sink.spec, timeout_s=60) as meter,
        pytest.raises(RunError, match=r"(?s)levels in dB.*\?items=db"),
    ):
        meter()


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ("", abs(0.01 * NOISE) ** 2),
        ("", np.full(64, 30)),
        *itertools.product(["&items=float", "&items=complex"], [np.full(64, -40)]),
    ],
)
def test_what_may_be_levels_gets_one_note(sink, options, levels, caplog):
    sink.parts = [np.float32(levels).tobytes()]
    with open_meter(sink.spec + options, timeout_s=60) as meter:
        assert meter() == meter()
    [note] = caplog.messages
    assert "?items=power or ?items=db" in note


@pytest.mark.parametrize(
    "samples",
    [NOISE, 2000 * np.exp(0.3j * np.arange(1024)), -300 - 250j + NOISE, np.sign(NOISE.real)],
    ids=["noise", "a tone in counts", "a carrier at 0 Hz", "BPSK"],
)
def test_samples_pass_for_samples(sink, samples, caplog):
    sink.parts = [np.complex64(samples).tobytes()]
    with open_meter(sink.spec, timeout_s=60) as meter:
        assert meter() == pytest.approx(10 * np.log10(np.mean(abs(samples) ** 2)), abs=1e-4)
    assert not caplog.text


def test_levels_in_db_do_not_pass_for_powers(sink):
    sink.parts = [np.float32([-40]).tobytes()]
    with (
        open_meter(f"{sink.spec}&items=power", timeout_s=60) as meter,
        pytest.raises(RunError, match=r"(?s)negative powers.*\?items=db"),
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
