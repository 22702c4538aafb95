"""Telling from its positions alone that something has arrived, and stands."""

import time
from collections.abc import Callable

from irs_core.errors import RunError
from irs_measure.movers.mover import MORE_TIME

POLL_S = 0.05  # Grbl's source reckons with up to 20 reports a second.


def await_standstill(
    position: Callable[[], float],
    is_there: Callable[[float], bool],
    *,
    still_s: float,
    timeout_s: float,
    advice: str,
) -> None:
    """Return once it has been there for `still_s` with no new position.

    A sensor that flickers between two values gives no new ones, and so counts as standing.
    """
    deadline = time.monotonic() + timeout_s
    seen: set[float] = set()
    changed_at = 0.0
    while True:
        asked_at, found = time.monotonic(), position()
        if not is_there(found):
            seen.clear()
        elif found not in seen:
            seen.add(found)
            changed_at = time.monotonic()
        elif asked_at - changed_at >= still_s:
            return
        if time.monotonic() > deadline:
            raise RunError(
                f"it has not come to rest there within {timeout_s:g} s, and reports {found:.12g}.\n"
                f"Is it blocked? {advice} {MORE_TIME}"
            )
        time.sleep(POLL_S)
