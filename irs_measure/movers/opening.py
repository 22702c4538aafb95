"""Opening a mover by its name."""

import shutil

from irs_core.errors import InputError, RunError
from irs_core.readers.text import printable
from irs_hw.errors import BoardError
from irs_measure.meters.opening import EMULATED, described_instrument, looks_like_address
from irs_measure.movers.command import CommandMover
from irs_measure.movers.grbl import GrblMover
from irs_measure.movers.manual import ManualMover
from irs_measure.movers.mover import MOVE_TIMEOUT_S, Mover
from irs_measure.movers.rotctld import RotctldMover
from irs_measure.movers.scpi import ScpiMover

MANUAL = "manual"
_DEVICES: dict[str, type[RotctldMover | GrblMover]] = {"rotctld": RotctldMover, "grbl": GrblMover}


def open_mover(spec: str, *, name: str = "the axis", timeout_s: float = MOVE_TIMEOUT_S) -> Mover:
    """Open a device, or start a program, that sets one axis. Nothing moves until it is called.

    Args:
        spec: `manual`, which asks a person; `rotctld:HOST:PORT`; `grbl:PORT`; `FILE.toml:ADDRESS`
            for a SCPI instrument; or else a command line. Options follow an address, as in
            `grbl:/dev/ttyUSB0?axis=Y&feed=600`. With `home=true`, Grbl does move on opening.
        name: The axis, such as `angle_deg`, for messages. It also chooses among the axes of a
            description.
        timeout_s: How long one move may take, in seconds. A person has no limit.

    Returns:
        The mover. A call with a value returns when it has arrived, and `check(values)` refuses
        values outside its `limits`. Close it, or use it in a `with` block: that leaves an
        instrument as it was found.

    Raises:
        InputError: The name, an option or the description is wrong, or the axis has a mover.
        RunError: The device is away, is locked, or reports an error.

    Example:
        ::

            with irs.open_mover("rotctld:192.0.2.10:4533", name="angle_deg") as turntable:
                turntable(-30)
    """
    if not 0 < timeout_s <= 1e6:
        raise InputError(f"a mover's time-out must be above 0 and at most 1e6 s, not {timeout_s}.")
    try:
        return _open(spec, name, timeout_s)
    except (RunError, BoardError) as error:
        raise RunError(f"cannot open the mover of {name}: {error}") from None


def _open(spec: str, name: str, timeout_s: float) -> Mover:
    kind, _, address = spec.partition(":")
    if spec == MANUAL:
        return ManualMover(name)
    if spec == EMULATED:
        raise InputError("an emulated mover needs a room to stand in, so it cannot be opened here.")
    if kind in _DEVICES and address:
        return _DEVICES[kind](address, name=name, timeout_s=timeout_s)
    if described := described_instrument(spec):
        return ScpiMover(*described, name=name, timeout_s=timeout_s)
    # Hamlib's server is a program too, but no mover.
    if kind in _DEVICES or (looks_like_address(spec) and not shutil.which(spec)):
        raise InputError(
            f"{printable(spec)} is no mover. Write manual, rotctld:HOST:PORT, grbl:PORT, "
            "FILE.toml:ADDRESS or a command."
        )
    return CommandMover(spec, name=name, timeout_s=timeout_s)
