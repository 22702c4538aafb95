"""Whether this computer can run the controller, and how to mend what stands in the way."""

import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from irs_core.packages import require_ours

require_ours("controller", "protocol")

from controller.network.model import load_model
from controller.network.runtime import NoRuntimeError, find_runtime
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.errors import BoardError
from irs_hw.kinds import EMULATED
from irs_hw.ports import devices
from irs_hw.ports.discovery import locate
from irs_hw.surfaces.mount import Mount, as_mounts, kind_of, must_be_asked, port_of
from irs_hw.surfaces.plan import Plan
from protocol import keys

CheckTopic = Literal["runtime", "model", "port", "key", "allow"]


@dataclass(frozen=True)
class Check:
    """One finding of `check_installation`.

    Attributes:
        topic: What was checked: "runtime", "model", "port", "key" or "allow".
        ok: False for a fault.
        detail: What was found, and for a fault what to do about it.
        caution: It is sound but of no use here, and the controller runs without it.
    """

    topic: CheckTopic
    ok: bool
    detail: str
    _: KW_ONLY
    caution: bool = False


@dataclass(frozen=True)
class Diagnosis:
    """What `check_installation` found.

    Attributes:
        runtime: The name of the TFLite runtime in use, or None if none works.
        model_ok: Whether the model passes its self-tests, and fits the surface as far as is known.
        ok: Whether no check found a fault.
        checks: Each finding.
    """

    runtime: str | None
    model_ok: bool
    ok: bool
    checks: tuple[Check, ...]


def check_installation(
    *,
    model: StrPath | None = None,
    boards: Sequence[Mount | str] = (),
    key: StrPath | None = None,
    allow: StrPath | None = None,
    users: int | None = None,
) -> Diagnosis:
    """Check the runtime, `model` or the shipped ones, `boards` or all USB ports, and the keys.

    No port is opened, since that resets many boards.

    Args:
        model: A .tflite file in place of the shipped models.
        boards: Each a Mount or `KIND:PORT`.
        key: A NAME.key_secret.
        allow: A folder of public keys.
        users: How many the frames will have. The model must serve that number.

    Returns:
        Every check, each fault with its remedy.
    """
    try:
        runtime = find_runtime()
        name, checks = runtime.name, [Check("runtime", True, str(runtime))]
    except NoRuntimeError as error:
        name, checks = None, [Check("runtime", False, f"{error} Until then the solver CO decides.")]
    mounts = as_mounts(boards)
    checks.append(model_check := _check_model(model, _count_tiles(mounts), users))
    checks += [_check("port", _describe_board, mount) for mount in mounts] or _check_usb_ports()
    if key is not None:
        checks.append(_check("key", _describe_key, key))
    if allow is not None:
        checks.append(_check("allow", _describe_allowed, allow))
    model_ok = model_check.ok and not model_check.caution
    return Diagnosis(name, model_ok, all(check.ok for check in checks), tuple(checks))


diagnose = check_installation  # Its name in release 1.0.


def _check(topic: CheckTopic, describe: Callable[..., str], *subject: object) -> Check:
    try:
        return Check(topic, True, describe(*subject))
    except (InputError, BoardError) as error:
        return Check(topic, False, str(error).replace("\n", " "))


def _count_tiles(mounts: Sequence[Mount]) -> int | None:
    """None where only a board itself could tell."""
    if not mounts or any(map(must_be_asked, mounts)):
        return None
    return len(Plan.offline(mounts).tiles)


def _check_model(path: StrPath | None, tiles: int | None, users: int | None) -> Check:
    try:
        model = load_model(path)
    except NoRuntimeError:
        return Check("model", False, "it cannot be tested without a runtime. Mend that first.")
    except InputError as error:
        return Check("model", False, str(error).replace("\n", " "))
    tests = sum(len(card.self_tests) for card in model.cards)
    sound = f"{model.name} passes its {tests} self-tests"
    sizes = {(one.tiles, len(one.quotas)) for card in model.cards for one in card.serves}
    served = sorted({size[1] for size in sizes if tiles in (None, size[0])})
    # With a single user there is nothing to decide, so that size alone makes no model fit.
    if users in served if users else max(served, default=0) > 1:
        where = f"on {_counted(tiles, 'tile')} it" if tiles else "depending on the tiles, it"
        return Check("model", True, f"{sound}; {where} decides for {_listed(served)} users")
    wanted = _counted(users, "user") if users else "several users"
    size = f"{_counted(tiles, 'tile')} and {wanted}" if tiles else wanted
    if path is None:
        return Check(
            "model",
            True,
            f"{sound}, but fits no frame of {size}: the solver CO decides",
            caution=True,
        )
    reason = tiles and model.misfit(tiles)
    remedy = "Leave out `model=`; or `irs train` makes a model of that size."
    return Check("model", False, reason or f"{path} fits no frame of {size}. {remedy}")


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _listed(numbers: list[int]) -> str:
    is_range = len(numbers) == numbers[-1] - numbers[0] + 1 > 2
    return f"{numbers[0]} to {numbers[-1]}" if is_range else " or ".join(map(str, numbers))


def _check_usb_ports() -> list[Check]:
    ports = [device.port for device in devices.attached() if device.usb_id]
    checks = [_check("port", _describe_port, port) for port in ports]
    return checks or [Check("port", True, "no USB serial port is attached")]


def _describe_board(mount: Mount) -> str:
    kind, text = kind_of(mount), _describe_access(mount)
    if kind.driver and (proof := kind.driver().proof) != "confirmed":
        text += f"; its writes can only be {proof}, never confirmed"
    if kind.layout and kind.layout.beams:
        text += f"; it takes only its {kind.layout.beams}"
    if mount.states is not None:
        text += f"; it is given {len(mount.states)} states"
    if kind.volts is not None:
        text += f"; its states are {', '.join(f'{one:.4g}' for one in kind.volts)} V"
    return text


def _describe_access(mount: Mount) -> str:
    kind, port = kind_of(mount), port_of(mount)
    if kind.open:
        return f"{mount.name} was not started; `irs wiring` does that"
    if port == EMULATED:
        return f"{mount.name} is an emulator, and needs no port"
    if not port and mount.serial_number is None:
        raise BoardError(f"{mount.name} has no port. Write KIND:PORT; `irs boards` lists them.")
    return _describe_port(locate(mount.kind, port or None, mount.serial_number).port)


def _describe_port(port: str) -> str:
    if "://" in port:
        return f"{port} was not tried; `irs read` or `irs wiring` does that"
    listed = any(device.port.lower() == port.lower() for device in devices.attached())
    if not listed and not os.access(port, os.F_OK):
        raise BoardError(
            f"{port} does not exist. Plug the board in; `irs boards` lists what is attached. "
            "If its port vanishes at once, remove the braille service: `sudo apt remove brltty`."
        )
    if sys.platform == "win32":
        return f"{port} is attached"
    if not Path(port).is_char_device():
        raise BoardError(f"{port} is not a serial port. `irs boards` lists what is attached.")
    if not os.access(port, os.R_OK | os.W_OK):
        raise BoardError(f"no permission to open {port}. {_how_to_gain_access(Path(port))}")
    if users := ", ".join(_programs_using(port)):
        return f"{port} may be opened, once it is no longer in use by {users}"
    return f"{port} may be opened"


def _how_to_gain_access(port: Path) -> str:
    import grp
    import pwd

    status = port.stat()
    with suppress(KeyError):
        user, group = pwd.getpwuid(os.getuid()).pw_name, grp.getgrgid(status.st_gid)
        # Joining root's group, or that of terminals, would grant far more than this port.
        if status.st_mode & 0o060 == 0o060 and group.gr_name not in ("root", "tty"):
            if user in group.gr_mem:
                return f"Log in again: {user} joined {group.gr_name} after this session began."
            join = shlex.join(["sudo", "usermod", "-aG", group.gr_name, user])
            return f"Run `{join}`, then log in again."
    return 'Give it a udev rule with GROUP="dialout", MODE="0660", and join that group.'


def _programs_using(port: str) -> Iterator[str]:
    """As far as /proc shows: all for root, and otherwise the user's own."""
    device = Path(port).resolve()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if any(_points_to(link, device) for link in (process / "fd").iterdir()):
                name = (process / "comm").read_text(errors="replace").strip()
                yield f"{name} (process {process.name})"


def _points_to(link: Path, target: Path) -> bool:
    try:
        return link.readlink() == target
    except FileNotFoundError:  # It was closed meanwhile.
        return False


def _describe_key(path: StrPath) -> str:
    quoted = shlex.quote(str(path))
    if not os.access(path, os.F_OK):
        raise InputError(f"cannot find {path}. `irs keygen NAME --out DIR` makes a key pair.")
    if not os.access(path, os.R_OK):
        raise InputError(
            f"no permission to read {path}. Run this as the user that the key is for, "
            f"or hand it over with `sudo chown USER {quoted}`."
        )
    if Path(path).is_file() and Path(path).suffix != ".key" and keys.is_exposed(path):
        raise InputError(f"others can read the secret key {path}. Run `chmod 600 {quoted}`.")
    keys.read_key_pair(path)
    return f"{path} is intact and private"


def _describe_allowed(folder: StrPath) -> str:
    if not os.access(folder, os.R_OK | os.X_OK) or not Path(folder).is_dir():
        raise InputError(
            f"{folder} is no folder that this user can read. "
            "Make one, and copy each base station's NAME.key into it."
        )
    count = len(keys.read_allowed_keys(folder))
    if os.name == "posix" and Path(folder).stat().st_mode & 0o002:
        raise InputError(
            f"anyone here can add a key to {folder}. Run `chmod o-w {shlex.quote(str(folder))}`."
        )
    return f"{folder} lets in {_counted(count, 'key')}"
