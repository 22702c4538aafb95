"""The kinds of board, by name: our own, described ones and plug-ins."""

import re
from importlib import import_module
from pathlib import Path
from typing import NoReturn
from urllib.parse import parse_qsl

from irs_core.errors import InputError
from irs_hw.boards.kind import Cells as Cells
from irs_hw.boards.kind import Firmware as Firmware
from irs_hw.boards.kind import FullKind
from irs_hw.boards.kind import Kind as Kind
from irs_hw.boards.wrapped import stated_layout
from irs_hw.layout import Layout

# Each of these packages has a `KIND`. Probing asks in this order.
KINDS = {
    "opensourceris": "irs_hw.boards.opensourceris",
    "native": "irs_hw.boards.native",
}
# These cannot be recognized by asking, or must not be asked.
UNPROBED_KINDS = {
    "openris": "irs_hw.boards.openris",
    "command": "irs_hw.boards.command",
}
# Like those above, it is named and not imported: a kind may use all that a surface can, as this one
# does to read a codebook.
DESCRIBED = "irs_hw.boards.described.load"
PLUG_INS = "irs_lab.boards"

EMULATED = "emulated"


def split_spec(spec: str) -> tuple[str, str]:
    """`KIND:PORT` -> its two parts. A description's path may have a colon of its own."""
    kind, _, port = spec.partition(":")
    is_name = len(kind) > 1 and not re.search(r"[/\\]", kind)  # Unlike a Windows drive.
    if not is_name and (path := re.match(r"(?is)(.*?\.toml)(?::|$)", spec)):
        return path[1], spec[path.end() :]
    return kind, port


def is_description(kind: str) -> bool:
    return kind.lower().endswith(".toml")


def find_kind(name: str) -> FullKind:
    """A kind by its name, or by the path of its description."""
    if is_description(name):
        # A shell leaves the ~ of --board=~/board.toml alone.
        path = Path(name).expanduser() if name.startswith("~/") else name
        return FullKind.of(import_module(DESCRIBED).load_description(path))
    if package := KINDS.get(name) or UNPROBED_KINDS.get(name):
        return FullKind.of(import_module(package).KIND)
    return _plug_in(name)


def resolve(name: str, port: str) -> tuple[FullKind, str]:
    """The kind as the settings in `PORT?NAME=VALUE&...` set it, and the port without them."""
    kind = find_kind(name)
    if kind.configure:
        port, _, query = port.partition("?")
        settings = parse_qsl(query, keep_blank_values=True)
        if len(dict(settings)) < len(settings):
            raise InputError(f"{name} has a setting twice in {query!r}. Keep one.")
        kind = kind.configure(dict(settings))
    if kind.line != "serial" and port not in ("", EMULATED):
        port = _network_port(name, kind.line, port)
    return kind, port


def anchored(name: str, port: str, folder: Path) -> tuple[str, str]:
    """A kind and port from a file in `folder`, with their paths taken from there."""
    if is_description(name):
        return (name if name.startswith("~/") else str(folder / name)), port
    locate = find_kind(name).locate
    return name, locate(port, folder) if locate and port else port


def default_layout(kind: str) -> Layout:
    """The layout where no board is asked. That of `native` is the paper's surface."""
    return find_kind(kind).layout or unknown_layout(kind)


def unknown_layout(name: str) -> NoReturn:
    raise InputError(
        f"only {name} itself knows its layout, and this does not start it.\n"
        "Name it in a surface file, with its `layout`."
    )


def _network_port(name: str, line: str, port: str) -> str:
    scheme, _, address = port.rpartition("://")
    own = {"tcp": ("socket", "tcp"), "udp": ("udp",)}[line]
    if scheme not in ("", *own) or not re.fullmatch(r"[^/?]+:\d+/?", address):
        raise InputError(
            f"{name} speaks {line.upper()}, so its port is {own[0]}://HOST:PORT, not {port!r}."
        )
    return f"{own[0]}://{address.rstrip('/')}"


def _plug_in(name: str) -> FullKind:
    from importlib.metadata import entry_points

    installed = entry_points(group=PLUG_INS)
    found = {one.value: one for one in installed.select(name=name)}
    if not found:
        names = ", ".join([*KINDS, *UNPROBED_KINDS, *sorted(installed.names)])
        raise InputError(
            f"{name!r} is not a kind of board; the kinds are {names}, and FILE.toml for a board "
            "of your own.\n"
            "Name a board as KIND:PORT, such as opensourceris:/dev/ttyUSB0 or native:emulated."
        )
    if len(found) > 1:
        raise InputError(f"the plug-ins {' and '.join(found)} are both called {name}. Remove one.")
    (entry,) = found.values()
    try:
        offered = entry.load()
    except Exception as error:
        raise InputError(f"the plug-in {name} ({entry.value}) did not load: {error!r}.") from error
    if isinstance(offered, Kind):
        return FullKind.of(offered)
    if not callable(offered):
        raise InputError(f"the plug-in {name} ({entry.value}) is neither a Kind nor a class.")
    if layout := stated_layout(offered):
        return FullKind(layout=layout, open=offered)
    return FullKind(reports_layout=True, open=offered)
