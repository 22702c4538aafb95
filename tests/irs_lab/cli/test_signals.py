import _thread
import signal
import threading
from types import SimpleNamespace

import pytest

from irs_core.programs import Program
from irs_lab.cli import signals
from irs_lab.processes import sleep_until_stopped


def test_a_signal_that_comes_twice_interrupts_once_and_a_later_one_again(monkeypatch):
    handlers, clock = {}, SimpleNamespace(monotonic=iter([0, 0, 0.01, 0.02, 5, 5]).__next__)
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(signals, "time", clock)
    signals.interrupt_on_signals()

    def interrupts(stop):
        try:
            handlers[stop](stop, None)
        except KeyboardInterrupt:
            return True
        return False

    stops = signal.SIGTERM, signal.SIGTERM, signal.SIGINT, signal.SIGINT
    assert list(map(interrupts, stops)) == [True, False, False, True]


class Stopped(BaseException):
    pass


def wait_for_a_program():
    with Program(["cat"], role="meter", timeout_s=3600) as program:
        program.read()


@pytest.mark.parametrize("wait", [sleep_until_stopped, wait_for_a_program])
def test_a_long_wait_ends_for_a_signal_that_did_not_wake_it(wait):
    def interrupt(*_):
        raise Stopped

    before = signal.signal(signal.SIGUSR1, interrupt)
    # This only marks the signal as due, which is all that one does just before a system call.
    timer = threading.Timer(0.05, _thread.interrupt_main, [signal.SIGUSR1])

    def begin():
        timer.start()
        wait()

    try:
        with pytest.raises(Stopped):
            begin()
    finally:
        signal.signal(signal.SIGUSR1, before)
