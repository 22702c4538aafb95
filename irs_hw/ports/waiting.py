"""Waiting on descriptors, however many are open."""

import select
from collections.abc import Sequence

_SELECT_LIMIT = 1024


def readable(descriptors: Sequence[int], timeout_s: float) -> list[int]:
    """Those that have bytes or have hung up, as soon as any has."""
    if _selectable(descriptors):
        return select.select(descriptors, [], [], timeout_s)[0]
    return _poll(descriptors, select.POLLIN, timeout_s)


def is_writable(descriptor: int, timeout_s: float) -> bool:
    if _selectable([descriptor]):
        return bool(select.select([], [descriptor], [], timeout_s)[1])
    return bool(_poll([descriptor], select.POLLOUT, timeout_s))


def _selectable(descriptors: Sequence[int]) -> bool:
    """`select` is preferred: `poll` counts in milliseconds, and Windows has none, nor the limit."""
    return max(descriptors) < _SELECT_LIMIT or not hasattr(select, "poll")


def _poll(descriptors: Sequence[int], event: int, timeout_s: float) -> list[int]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, event)
    return [descriptor for descriptor, _ in poller.poll(timeout_s * 1000)]
