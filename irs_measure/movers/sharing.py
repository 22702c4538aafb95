"""One connection for all axes of a device. Most take only one, and Grbl restarts on a second."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from irs_core.errors import InputError

_registry_lock = threading.RLock()
_devices: dict[Hashable, Any] = {}


class SharedDevice(ABC):
    def __init__(self, label: str) -> None:
        self.label = label
        self.axes: set[str] = set()
        self.lock = threading.RLock()
        """Held for a whole move."""

    @abstractmethod
    def close(self) -> None: ...


D = TypeVar("D", bound=SharedDevice)


@contextmanager
def claimed(key: Hashable, axis: str, connect: Callable[[], D]) -> Iterator[D]:
    """The device at `key`. Its first axis connects, and its last one closes it."""
    with _registry_lock:
        if key not in _devices:
            _devices[key] = connect()
        device: D = _devices[key]
        if axis in device.axes:
            raise InputError(
                f"the axis {axis} of {device.label} already has a mover.\n"
                "Close that one, or end this one's address in ?axis= and another axis."
            )
        device.axes.add(axis)
    try:
        yield device
    finally:
        with _registry_lock:
            device.axes.remove(axis)
            if not device.axes:
                del _devices[key]
                device.close()
