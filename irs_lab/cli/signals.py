"""Signals that end a command. Each cleans up as Ctrl-C does."""

import math
import signal
import sys
import time

from irs_core.signals import REPEAT_S


def interrupt_on_signals() -> None:
    """Raise KeyboardInterrupt for each request to stop.

    A signal that is repeated at once would end the clean-up after the first, and leave a sweep's
    last table on the boards.
    """
    raised_at = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal raised_at
        if time.monotonic() - raised_at > REPEAT_S:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, interrupt)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, interrupt)
    # A closed terminal too, unless nohup says otherwise.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, interrupt)
