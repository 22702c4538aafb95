"""A request to stop waits for the block under way, but a block that hangs cannot hold it up."""

import signal
import subprocess
import sys
import threading
import time

import pytest

from irs_core import signals
from irs_core.signals import signals_deferred

STOPS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture
def handle():
    before = {stop: signal.getsignal(stop) for stop in STOPS}
    yield signal.signal
    for stop, handler in before.items():
        signal.signal(stop, handler)


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(signals, "REPEAT_S", 1000)


@pytest.mark.parametrize("stop", STOPS)
def test_the_handler_runs_once_after_the_outermost_block_and_is_put_back(handle, patient, stop):
    events = []
    handle(stop, handler := lambda number, _: events.append(number))
    with signals_deferred():
        with signals_deferred():
            signal.raise_signal(stop)
            signal.raise_signal(stop)
        events.append("done")
    assert events == ["done", stop]
    assert signal.getsignal(stop) is handler
    assert signal.set_wakeup_fd(-1) == -1


def test_a_deadly_signal_becomes_an_exit_and_an_ignored_one_stays_so(handle, patient):
    handle(signal.SIGTERM, signal.SIG_DFL)
    handle(signal.SIGHUP, signal.SIG_IGN)
    with signals_deferred():
        signal.raise_signal(signal.SIGHUP)
    with pytest.raises(SystemExit, match="143"), signals_deferred():
        signal.raise_signal(signal.SIGTERM)


def test_another_thread_holds_no_signal_up(handle):
    def work():
        with signals_deferred():
            handlers.append(signal.getsignal(signal.SIGTERM))

    handlers = []
    handle(signal.SIGTERM, signal.SIG_DFL)
    (thread := threading.Thread(target=work)).start()
    thread.join()
    assert handlers == [signal.SIG_DFL]


@pytest.mark.parametrize(("count", "grace_s"), [(2, 1000), (1, 0.05)])
def test_a_second_signal_or_the_time_limit_cuts_the_block_short(
    handle, monkeypatch, count, grace_s
):
    def hang():
        with signals_deferred(on_cut=lambda: cuts.append(1)):
            for _ in range(count):
                signal.raise_signal(signal.SIGTERM)
                time.sleep(0.02)
            threading.Event().wait()

    cuts = []
    monkeypatch.setattr(signals, "REPEAT_S", 0.01)
    monkeypatch.setattr(signals, "_GRACE_S", grace_s)
    handle(signal.SIGTERM, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        hang()
    assert cuts == [1]


HANGS_IN_C = """
import ctypes, os, signal
from irs_core import signals

signals.REPEAT_S = signals._GRACE_S = 0.3
libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(256)
libc.pthread_mutex_lock(mutex)
with signals.signals_deferred():
    os.kill(os.getpid(), signal.SIGTERM)
    libc.pthread_mutex_lock(mutex)
"""


def test_a_library_that_hangs_in_c_does_not_outlive_sigterm():
    done = subprocess.run([sys.executable, "-c", HANGS_IN_C], capture_output=True, timeout=100)
    assert done.returncode == 128 + signal.SIGTERM, done.stderr
