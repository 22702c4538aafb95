"""A person as a mover."""

import sys
from contextlib import suppress

from irs_core.errors import RunError
from irs_measure.movers.mover import Mover


class ManualMover(Mover):
    """Asks on stderr, and waits for Enter for as long as it takes."""

    def _move(self, value: float) -> None:
        _drop_typed_ahead()
        print(f"Set {self.name} to {value:.12g}, then press Enter.", file=sys.stderr, flush=True)
        try:
            input()  # Unlike sys.stdin, this works in a notebook too.
        except UnicodeDecodeError:
            pass  # What was typed does not matter.
        except (EOFError, OSError, RuntimeError, ValueError):
            raise RunError(
                "nobody can press Enter, since the standard input is closed.\n"
                "Run it in a terminal, or name another mover."
            ) from None


def _drop_typed_ahead() -> None:
    """An Enter too many must not answer the next request."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, AttributeError, OSError, ValueError):  # It is no terminal.
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
