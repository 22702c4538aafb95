"""Emulated boards, a transmitter and receivers at real positions."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Literal, Protocol, get_args

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Direction, Place
from irs_hw.calibration.dispersion import states_over
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface
from irs_measure.emulation.antenna import Antenna, Span
from irs_measure.emulation.faults import MeterFaults
from irs_measure.emulation.imagined import with_cells
from irs_measure.emulation.servers import EmulatedInstrument, serve
from irs_measure.emulation.walks import ReceiverWalk
from irs_measure.emulation.waves import Placement, Waves
from irs_measure.meters.bands import Band
from irs_measure.meters.meter import Meter

# One bit sends a mirror beam too. From this far off the axis, it misses a sweep of -60 to 60.
TRANSMITTER = Direction(-45)
RECEIVERS = (Direction(20), Direction(-10), Direction(5), Direction(-25))
DIRECT_DB, ECHO_DB, NOISE_DB, SWEEP_S = -38.0, -25.0, 0.5, 0.01
POINTS, MAX_POINTS = 201, 10_001

StandIn = Literal["nothing", "plate"]


class VisibleBoard(Protocol):
    """What a room needs of a board. An EmulatedBoard has it."""

    @property
    def kind(self) -> str: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def table(self) -> Table: ...


class Room(Meter):
    """An emulated room with a transmitter and receivers, in front of emulated boards.

    It is a meter, for rehearsing without hardware. It sees what the cells truly hold, whatever
    the boards say. Places are as for `steer`.

    Args:
        boards: An open `Surface` of `KIND:emulated` boards, or a list of boards from `emulate`.
        mounts: For boards from `emulate`: the position, rotation and measured states of each.
            Without them the boards stand in a row, and their states are ideal.
        frequency_hz: The carrier. If absent, the middle of the first board's band, or else the
            one at which its cells are half a wavelength apart.
        transmitter: A `Point` or a `Direction`. In a direction it stands in the far field, at
            2 D^2 / wavelength for a surface that is D across, and 3 m away at least.
        receivers: A `Point` or a `Direction` for each user.
        direct_db: The power of the path that misses the surface, relative to that of all cells
            in phase.
        echo_db: The power of the echoes on the way to the surface, and again on the way from it,
            relative to the line of sight.
        noise_db: The standard deviation of a reading's power. Its phase errs as much.
        seed: Places the scatterers, and draws the noise.
        faults: How its meters fail, such as `{"lag": 2}`: `lag` and `average` in readings,
            `step_db`, and the chances of `outliers`, `dropouts` and `missing` values.
        band_hz: The lowest and the highest frequency. A reading is then a trace, the emulated
            instruments sweep that band, and the carrier is its middle unless it is given.
        points: How many frequencies such a trace has.
        fixed_transmitter: Whether the transmitter stays in the room as the boards `turn`. By
            default it stands on the turntable too.
        stand_in: What takes the boards' place for a `reference`: "nothing", or a metal "plate".
        walk_deg: How far each receiver walks around the surface after each of its readings, up to
            10. It goes to and fro between the azimuths -35 and 35, and pauses before it turns.
        jump_every: After each so many of its readings, a receiver jumps by 35 degrees. 0 for never.
        stands: Boards that stand apart, by number. Each has its middle at x, y and z in metres,
            as for a `Point`, and faces an azimuth in degrees: `{1: (2, 0, 1.5, -90)}`. The
            `plan` does not know of this, so find their tables with `tune`.

    Attributes:
        plan: The boards' geometry and states, as `steer` takes them.
        frequency_hz: The carrier in use.
        transmitter: Where it stands.
        receivers: Where each user stands.
        faults: Each as an attribute.
        stand_in: None while the boards stand in the room. All but `plan` may be changed.

    Raises:
        InputError: A board is not emulated, or the carrier is outside its band.

    Example:
        >>> import irs_lab as irs
        >>> receivers = [irs.Direction(20), irs.Direction(-10)]
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     irs.Room(surface, receivers=receivers).true_dbm().shape
        (2,)
    """

    emulated = True
    plan: Plan
    frequency_hz: float
    transmitter: Place
    receivers: list[Place]
    faults: MeterFaults
    stand_in: StandIn | None

    def __init__(
        self,
        boards: Surface | Sequence[VisibleBoard],
        *,
        mounts: Sequence[Mount] | None = None,
        frequency_hz: float | None = None,
        transmitter: Place = TRANSMITTER,
        receivers: Sequence[Place] = RECEIVERS[:1],
        direct_db: float = DIRECT_DB,
        echo_db: float = ECHO_DB,
        noise_db: float = NOISE_DB,
        seed: int = 0,
        faults: Mapping[str, float | str] | None = None,
        band_hz: tuple[float, float] | None = None,
        points: int = POINTS,
        fixed_transmitter: bool = False,
        stand_in: StandIn | None = None,
        walk_deg: float = 0.0,
        jump_every: int = 0,
        stands: Mapping[int, Sequence[float]] | None = None,
    ) -> None:
        if not receivers:
            raise InputError("a room needs at least one receiver.")
        if points not in range(2, MAX_POINTS + 1):
            raise InputError(f"a trace has 2 to {MAX_POINTS:,} points, not {points!r}.")
        self.plan, tables = _look_at(boards, mounts)
        self._band = band = None if band_hz is None else Band.of(band_hz)
        self._span = Span(band.low_hz, band.high_hz, int(points)) if band else None
        usual_hz = band.middle_hz if band else usual_carrier_hz(self.plan)
        self.frequency_hz = usual_hz if frequency_hz is None else frequency_hz
        self.plan.check_band(self.frequency_hz)
        self.transmitter, self.receivers, self.stand_in = transmitter, list(receivers), stand_in
        self.faults = MeterFaults.of(faults or {})
        self._new_walk = functools.partial(ReceiverWalk, walk_deg, jump_every)
        self._turn_deg, self._fixed_transmitter = 0.0, fixed_transmitter
        self._noise_db, self._rng = noise_db, np.random.default_rng(seed)
        cells, self._tables = with_cells(self.plan, tables, self.frequency_hz, transmitter)
        self._waves = Waves(
            cells,
            self.frequency_hz,
            direct_db=direct_db,
            echo_db=echo_db,
            rng=self._rng,
            stands=stands or {},
        )
        self._states = functools.lru_cache(2)(lambda one: states_over(cells, one.frequencies_hz))
        self._own_antennas: list[Antenna] = []
        self._instruments = ExitStack()
        self.true_dbm()  # Refuse boards that do not fit now, not in an instrument's thread.

    def __call__(self) -> Any:
        """Take a noisy reading of what the cells hold now.

        Returns:
            The receiver's complex amplitude in the root of mW, or a list if there are several.
            For a band, each is an array of them.
        """
        values = [antenna() for antenna in self._antennas()]
        return values if len(values) > 1 else values[0]

    def __str__(self) -> str:
        receivers = "; ".join(f"a receiver at {place}" for place in self.receivers)
        return (
            f"an emulated room at {self.frequency_hz / 1e9:g} GHz, with the transmitter at "
            f"{self.transmitter}; {receivers}"
        )

    def true_dbm(self) -> FloatArray:
        """The truth to compare readings with.

        Returns:
            The power that each receiver gets now at the carrier, without noise, (receivers,).
        """
        return 20 * np.log10([abs(antenna.true()) for antenna in self._antennas()])

    def turn(self, angle_deg: float) -> None:
        """Turn the table that the boards stand on. This method is a mover for `sweep`.

        Args:
            angle_deg: Clockwise, seen from above. The receivers' azimuths grow by so much.

        Raises:
            InputError: It is not finite.
        """
        if not math.isfinite(angle_deg):
            raise InputError(f"the turntable cannot turn to {angle_deg} degrees.")
        self._turn_deg = float(angle_deg)

    def serve(
        self, kind: str, *, receiver: int = 0, port: int = 0, sweep_s: float = SWEEP_S
    ) -> EmulatedInstrument:
        """Put an emulated instrument behind a receiver, to try a script that speaks to real ones.

        Args:
            kind: `analyzer`, `fieldfox`, `rigol`, `pna`, `ena`, `rs-vna`, `librevna`, `gnuradio`,
                `usrp`, `pluto` or `lines`.
            receiver: Its number, from 0.
            port: A TCP port on 127.0.0.1. 0 picks a free one.
            sweep_s: How long a sweep takes; for `gnuradio`, how old samples are when they leave;
                for `lines`, the time between reports.

        Returns:
            The running instrument. Give its `spec` to `open_meter`. It ends with the room.

        Raises:
            InputError: There is no such kind or receiver, or the port is taken.
        """
        instrument = serve(kind, antenna_in(self, receiver), port=port, sweep_s=sweep_s)
        return self._instruments.enter_context(instrument)

    def close(self) -> None:
        """Stop the instruments that `serve` started. The boards stay open."""
        self._instruments.close()

    def _antennas(self) -> list[Antenna]:
        for receiver in range(len(self._own_antennas), len(self.receivers)):
            self._own_antennas.append(antenna_in(self, receiver))
        return self._own_antennas[: len(self.receivers)]

    def _placement(self, receiver: int) -> Placement:
        ends = self.transmitter, self.receivers[receiver]
        return Placement(*ends, self._turn_deg, self._fixed_transmitter)

    def _reflections(self, span: Span) -> ComplexArray | complex:
        """-> (points, cells), or one value for all."""
        if self.stand_in is not None:
            if self.stand_in not in get_args(StandIn):
                raise InputError(f"the stand-in is 'nothing' or 'plate', not {self.stand_in!r}.")
            return -1 if self.stand_in == "plate" else 0
        reflections = []
        for mount, states, table in zip(
            self.plan.mounts, self._states(span), self._tables(), strict=True
        ):
            if table is None:
                raise InputError(
                    f"{mount.name} is not an emulator of this program, so "
                    "an emulated meter cannot see it.\nName a real meter, or the board as "
                    "KIND:emulated. `irs meter` stands in front of `irs emulate`."
                )
            reflections.append(states[:, table.ravel()])
        return np.hstack(reflections)


def antenna_in(room: Room, receiver: int) -> Antenna:
    """One receiver as a meter of its own, with noise of its own."""
    if receiver not in range(len(room.receivers)):
        last = len(room.receivers) - 1
        raise InputError(f"the room has the receivers 0 to {last}, not {receiver}.")

    @functools.lru_cache(2)
    def paths(placement: Placement, span: Span) -> tuple[ComplexArray, ComplexArray]:
        return room._waves.paths(placement, span.frequencies_hz)

    def field(span: Span) -> ComplexArray:
        direct, cells = paths(room._placement(receiver), span)
        return np.asarray(direct + (cells * room._reflections(span)).sum(axis=1))

    def step() -> None:
        if (moved := walk.next(place := room.receivers[receiver])) is not place:
            room.receivers[receiver] = moved

    [rng], walk = room._rng.spawn(1), room._new_walk()
    return Antenna(
        field, lambda: room.frequency_hz, room._span, room._noise_db, room.faults, rng, step
    )


def _look_at(
    boards: Surface | Sequence[VisibleBoard], mounts: Sequence[Mount] | None
) -> tuple[Plan, Callable[[], Sequence[Table | None]]]:
    """The plan, and a way to see each board's true table as mounted."""
    if isinstance(boards, Surface):
        if mounts is not None:
            raise InputError("a surface has its own mounts. Give those to `Surface.open`.")
        return boards.plan, boards.true_tables
    mounts = [Mount(board.kind) for board in boards] if mounts is None else mounts
    if len(mounts) != len(boards):
        raise InputError(f"got {len(mounts)} mounts for {len(boards)} boards.")
    plan = Plan(mounts, [board.layout for board in boards])
    return plan, lambda: [plan.mounted(number, one.table) for number, one in enumerate(boards)]


def usual_carrier_hz(plan: Plan) -> float:
    first = plan.boards[0]
    return sum(first.band_hz) / 2 if first.band_hz else SPEED_OF_LIGHT_M_S / (2 * first.pitch_x_m)
