"""The options that name meters, for every command that measures."""

import functools
import os
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from irs_core import claims
from irs_core.errors import InputError
from irs_hw.beams.farfield import Place
from irs_hw.surfaces.mount import port_of
from irs_hw.surfaces.surface import Surface
from irs_lab.cli import output
from irs_lab.cli.options.common import CommandFunction, Number, with_options
from irs_lab.cli.options.room import antenna_options, room_option
from irs_measure.emulation.room import RECEIVERS, TRANSMITTER, Room, antenna_in
from irs_measure.meters.bands import Band
from irs_measure.meters.meter import TIMEOUT_S, MeterFunction
from irs_measure.meters.opening import EMULATED, METER_KINDS, open_meter, parse_meter
from irs_measure.meters.together import MAX_DISCARD, Meters


@dataclass(frozen=True)
class NamedMeters:
    """What --meter and the options around it said."""

    specs: tuple[str, ...]
    settle_s: float
    timeout_s: float
    transmitter: Place | None
    receivers: tuple[Place, ...]
    discard: int = 0
    room: dict[str, Any] = field(default_factory=dict)
    band_hz: tuple[float, float] | None = None

    @property
    def emulated(self) -> bool:
        """Whether any stands in the emulated room. A command's result says so."""
        return any(map(_is_emulated, self.specs))

    @property
    def json_keys(self) -> dict[str, bool]:
        """Never `false`: a command or an address may lead to an emulator too."""
        return {"emulated": True} if self.emulated else {}

    def places(self, source: Place | None) -> tuple[Place | None, tuple[Place, ...]]:
        """The transmitter and each user's receiver, as far as they are known."""
        if not self.emulated:
            return self.transmitter or source, self.receivers
        receivers = self.receivers or RECEIVERS[: len(self.specs)]
        is_whole = all(map(_is_emulated, self.specs))
        return self.transmitter or source or TRANSMITTER, receivers if is_whole else ()

    @contextmanager
    def open(
        self,
        surface: Surface | None,
        frequency_hz: float | None,
        *,
        source: Place | None = None,
        seed: int | None = None,
        see_room: Callable[[Room], object] = lambda room: None,
    ) -> Iterator[Meters]:
        """All meters as one. An emulated transmitter stands at `source`, unless it was placed."""
        with (
            self.opener(surface, frequency_hz, source, seed, see_room) as open_all,
            open_all() as meters,
        ):
            yield meters

    @contextmanager
    def opener(
        self,
        surface: Surface | None,
        frequency_hz: float | None,
        source: Place | None,
        seed: int | None,
        see_room: Callable[[Room], object],
    ) -> Iterator[Callable[[], Meters]]:
        """A function that opens the meters, each time in the same emulated room."""
        with ExitStack() as running:
            named: list[str | MeterFunction] = list(self.specs)
            if self.emulated:
                assert surface is not None
                room = running.enter_context(self._room(surface, frequency_hz, source, seed))
                output.note(f"note: the readings come from {room}.")
                see_room(room)
                named, frequency_hz = _placed(self.specs, room), room.frequency_hz
            if surface:
                _say_if_unseen(self.specs, surface)
            yield functools.partial(self._open_all, named, frequency_hz)

    def _open_all(self, named: list[str | MeterFunction], frequency_hz: float | None) -> Meters:
        start = functools.partial(
            open_meter, frequency_hz=frequency_hz, timeout_s=self.timeout_s, band_hz=self.band_hz
        )
        with ExitStack() as opened:
            each = [opened.enter_context(start(x)) if isinstance(x, str) else x for x in named]
            meters = Meters(each, settle_s=self.settle_s, discard=self.discard)
            opened.pop_all()
        meters.emulated = self.emulated  # An instrument's address does not tell.
        return meters

    def _room(
        self, surface: Surface, frequency_hz: float | None, source: Place | None, seed: int | None
    ) -> Room:
        specs = list(filter(_is_emulated, self.specs))
        receivers = self.receivers or RECEIVERS[: len(specs)]
        if len(receivers) != len(specs) and self.specs != (EMULATED,):
            raise InputError(
                f"give one --receiver for each emulated meter: {len(specs)}, not "
                f"{len(self.receivers)}.\nAlone, `--meter emulated` reads any number of them."
            )
        return Room(
            surface,
            frequency_hz=frequency_hz,
            transmitter=self.transmitter or source or TRANSMITTER,
            receivers=receivers,
            seed=seed or 0,  # A resumed run must find the same room.
            band_hz=self.band_hz,
            **self.room,
        )


def _band(text: str) -> tuple[float, float]:
    try:
        band = Band.of(text.split(":"))
    except InputError:
        raise click.BadParameter("write LOW:HIGH in Hz, such as 5.4e9:5.6e9.") from None
    return band.low_hz, band.high_hz


band_option = click.option(
    "--band-hz",
    type=_band,
    metavar="LOW:HIGH",
    help="Keep every point of the meter's trace in this band. The carrier is then its middle, "
    "unless --frequency-hz says otherwise.",
)


def meter_options(
    command: CommandFunction,
    *,
    real_places: bool = False,
    required: bool = True,
    bands: bool = False,
) -> CommandFunction:
    """--meter, its timing, and the emulated room's antennas. Passes `meters: NamedMeters`.

    With `real_places`, the antennas of real meters may be placed too. `bands` adds --band-hz.
    """
    options = [
        click.option(
            "--meter",
            "meter_specs",
            multiple=True,
            required=required,
            metavar="METER",
            help="KIND:ADDRESS, such as pna:tcp://HOST:5025 or usrp:serial=31A2B3C, where KIND is "
            f"{', '.join(METER_KINDS)} or FILE.toml; `emulated` or KIND:emulated; or a command "
            "that answers each empty line with the power in dBm. May repeat.",
        ),
        click.option(
            "--settle-s",
            type=Number(0, 3600),
            default=0.0,
            metavar="X",
            help="How long to wait between a table and its reading.",
        ),
        click.option(
            "--meter-timeout-s",
            type=Number(0, 1e6, min_open=True),
            default=TIMEOUT_S,
            metavar="X",
            help="How long one reading may take.",
        ),
        click.option(
            "--discard",
            type=click.IntRange(0, MAX_DISCARD),
            default=0,
            metavar="N",
            help="For a meter that lags: take and drop N readings before each.",
        ),
        *[band_option] * bands,
        room_option,
    ]

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        names = "meter_specs", "settle_s", "meter_timeout_s", "transmitter", "receivers"
        later = {name: given.pop(name) for name in ("discard", "room", "band_hz") if name in given}
        meters = NamedMeters(*map(given.pop, names), **later)
        _check(meters, real_places)
        for spec in meters.specs:
            protect_files(spec, given.get("log"))
        return command(meters=meters, **given)

    return with_options(options, antenna_options(run))


def _is_emulated(spec: str) -> bool:
    instrument = parse_meter(spec)
    return instrument.needs_room if instrument else spec == EMULATED


def _placed(specs: tuple[str, ...], room: Room) -> list[str | MeterFunction]:
    """Each emulated meter behind its receiver: as a function, or as an instrument to open."""
    if specs == (EMULATED,):
        return [room]
    receivers = iter(range(len(room.receivers)))

    def place(spec: str) -> str | MeterFunction:
        if spec == EMULATED:
            return antenna_in(room, next(receivers))
        name, _, options = spec.partition("?")
        served = room.serve(name.rpartition(":")[0], receiver=next(receivers)).spec
        return f"{served}{'&' if '?' in served else '?'}{options}" if options else served

    return [place(spec) if _is_emulated(spec) else spec for spec in specs]


def _say_if_unseen(specs: tuple[str, ...], surface: Surface) -> None:
    """Half a rehearsal: only one of its two addresses was changed for the bench."""
    if all(map(_is_emulated, specs)):
        return
    for mount in surface.plan.mounts:
        if port_of(mount) == EMULATED:
            output.note(f"note: {mount.name} is emulated, so a real meter cannot see it.")


def _check(meters: NamedMeters, real_places: bool) -> None:
    if (meters.transmitter or meters.receivers) and not (meters.emulated or real_places):
        raise InputError(
            "--transmitter and --receiver place antennas in the emulated room, but no meter is "
            "emulated. Drop them, or give `--meter emulated`."
        )
    if meters.room and not meters.emulated:
        raise InputError("--room sets the emulated room, but no meter is emulated. Drop it.")
    real = [one for one in map(parse_meter, meters.specs) if one and not one.needs_room]
    for instrument in real:
        if real.count(instrument) > 1:  # The second would take the first one's set-up as found.
            raise InputError(f"the meter {':'.join(instrument)} is named twice. Name each once.")


def protect_files(spec: str, log: Path | None) -> None:
    """A description, a script and its data are inputs. A meter may be told of the log."""
    words = []
    if described := re.match(r"(.+?\.toml):", spec, re.IGNORECASE):
        words = [described[1]]
    with suppress(ValueError):  # An open quote, which the meter will explain.
        words += shlex.split(spec, posix=os.name == "posix")
    for word in words:
        path = Path(word.rpartition("=")[2])
        if path != log and os.path.isfile(path):  # noqa: PTH113 (a word may be too long a name)
            claims.will_read(path)
