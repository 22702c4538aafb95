"""A meter that is opened again after it was lost, as a console that runs for days needs it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from irs_core.errors import IrsError, MissingValueError
from irs_measure.emulation.room import Room
from irs_measure.meters.bands import band_of
from irs_measure.meters.meter import Meter, Values


class Reopening(Meter):
    """The reading that fails still raises, so no run goes on across the gap."""

    def __init__(self, open_meter: Callable[[], Meter], room: Room | None = None) -> None:
        self.room, self._open = room, open_meter
        first = open_meter()
        self._meter: Meter | None = first
        self.emulated, self._band = first.emulated, band_of(first)

    def __call__(self) -> Values:
        with self._opened() as meter:
            return meter()

    def verify(self) -> None:
        with self._opened() as meter:
            meter.verify()

    def close(self) -> None:
        meter, self._meter = self._meter, None
        if meter:
            meter.close()

    @contextmanager
    def _opened(self) -> Iterator[Meter]:
        if self._meter is None:
            self._meter = self._open()
            self._band = band_of(self._meter)
        try:
            yield self._meter
        except MissingValueError:
            raise
        except IrsError:
            with suppress(IrsError):  # The first error is the cause.
                self.close()
            raise
