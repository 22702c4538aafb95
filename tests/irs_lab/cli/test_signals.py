import signal
from types import SimpleNamespace

from irs_lab.cli import signals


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
