"""The carrier and the places, which all pages share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from irs_core.errors import InputError
from irs_hw.beams.places import Direction, Place, Point
from irs_hw.states import STATES_HOLD
from irs_hw.surfaces.mount import check_hosted_states
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.entry import Entry
from irs_lab.console.reopening import Reopening
from irs_lab.remote.surface import RemoteSurface
from irs_measure.emulation.room import Room, usual_carrier_hz
from irs_measure.meters.bands import band_of
from irs_measure.meters.meter import MeterFunction


class Aiming(NamedTuple):
    frequency_hz: float
    source: Place
    target: Place

    @property
    def lighting(self) -> str:
        return f"source at {self.source}; carrier {self.frequency_hz / 1e9:g} GHz"


class SharedScene:
    """`room` is the emulated one that the meter stands in, if any."""

    def __init__(
        self,
        surface: Surface,
        meter: MeterFunction | None,
        frequency_hz: float | None,
        transmitter: Place | None,
        receivers: Sequence[Place],
    ) -> None:
        self._plan, self._receivers = surface.plan, list(receivers)
        inner = meter.room if isinstance(meter, Reopening) else meter
        self.room = room = inner if isinstance(inner, Room) else None
        if frequency_hz is not None:
            self._plan.check_band(frequency_hz)
        elif isinstance(surface, RemoteSurface):
            frequency_hz = surface.frequency_hz
        self._states_hz = frequency_hz
        band = band_of(meter) if meter else None
        known_hz = frequency_hz or (room and room.frequency_hz) or (band and band.middle_hz)
        source = transmitter or (room and room.transmitter)
        self.is_carrier_known, self.is_source_known = bool(known_hz), bool(source)
        ahead = Direction(0)
        self.aim = Aiming(known_hz or usual_carrier_hz(self._plan), source or ahead, ahead)

    @property
    def receivers(self) -> list[Place]:
        return list(self.room.receivers if self.room else self._receivers)

    def known_lighting(self) -> dict[str, Any]:
        """The carrier and the source as an experiment's arguments, unless one is only a guess."""
        known = {"frequency_hz": self.aim.frequency_hz, "source": self.aim.source}
        return known if self.is_carrier_known and self.is_source_known else {}

    def change(self, frequency_hz: float | None, source: Place | None) -> None:
        if frequency_hz:
            self.check_carrier(frequency_hz)
            self.aim, self.is_carrier_known = self.aim._replace(frequency_hz=frequency_hz), True
        if source:
            self.aim, self.is_source_known = self.aim._replace(source=source), True

    def adopt(self, aim: Aiming) -> None:
        """That of a table. What it only took from here is no better known for that."""
        self.is_carrier_known |= aim.frequency_hz != self.aim.frequency_hz
        self.is_source_known |= aim.source != self.aim.source
        self.aim = aim

    def aim_of(self, entry: Entry) -> Aiming | None:
        """The entry's own carrier and places, as far as it knows any."""
        if not (entry.frequency_hz or entry.source or entry.target):
            return None
        if entry.frequency_hz:
            self.check_carrier(entry.frequency_hz)
        now = self.aim
        return Aiming(
            entry.frequency_hz or now.frequency_hz,
            entry.source or now.source,
            entry.target or now.target,
        )

    def move_receiver(self, user: int, az_deg: float) -> None:
        """It keeps its elevation, and a point its distance."""
        if self.room is None or user not in range(len(self.room.receivers)):
            raise InputError(f"there is no emulated receiver {user} to move.")
        old = self.room.receivers[user]
        if isinstance(old, Point):
            reach_m, az_rad = math.hypot(old.x_m, old.z_m), math.radians(az_deg)
            new: Place = Point(reach_m * math.sin(az_rad), old.y_m, reach_m * math.cos(az_rad))
        else:
            new = Direction(az_deg, old.el_deg)
        self.room.receivers[user] = new

    def check_carrier(self, frequency_hz: float) -> None:
        """States were read from their files once, at the console's own carrier."""
        self._plan.check_band(frequency_hz)
        for mount in self._plan.mounts:
            check_hosted_states(mount, frequency_hz)
        own_hz = self._states_hz or frequency_hz
        if math.isclose(frequency_hz, own_hz, rel_tol=STATES_HOLD):
            return
        for mount, board in zip(self._plan.mounts, self._plan.boards, strict=True):
            if board.measured and mount.states is not None:
                raise InputError(
                    f"the states of {mount.name} were measured at {own_hz / 1e9:g} GHz, not at "
                    f"{frequency_hz / 1e9:g}. Start the console at that carrier."
                )

    def shown(self) -> dict[str, Any]:
        aim, room = self.aim, self.room
        return {
            "frequency_hz": aim.frequency_hz,
            "carrier_known": self.is_carrier_known,
            "source_known": self.is_source_known,
            "source": as_direction(aim.source),
            "target": as_direction(aim.target),
            "lighting": aim.lighting,
            "transmitter": as_direction(room.transmitter if room else aim.source),
            "receivers": list(map(as_direction, self.receivers)),
            "movable": room is not None,
        }


def as_direction(place: Place) -> Direction:
    """A point as it is seen from the origin."""
    if isinstance(place, Direction):
        return Direction(float(place.az_deg), float(place.el_deg))
    az_rad = math.atan2(place.x_m, place.z_m)
    el_rad = math.atan2(place.y_m, math.hypot(place.x_m, place.z_m))
    return Direction(round(math.degrees(az_rad), 2), round(math.degrees(el_rad), 2))
