"""Backhaul addresses, checked before ZeroMQ sees them: its own errors name no cause."""

import ipaddress
import re
import sys
from typing import NamedTuple

from irs_core.errors import InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"

_TCP = re.compile(r"(?:tcp://)?(?P<host>\[[\w:.%]+\]|[\w.-]+|\*):(?P<port>\d{1,5}|\*)", re.ASCII)


class Address(NamedTuple):
    endpoint: str
    local: bool
    ipv6: bool = False


def parse_address(text: str, *, to_bind: bool) -> Address:
    """`tcp://HOST:PORT`, `HOST:PORT` or `ipc://PATH`. To bind, port 0 means any free one."""
    if re.fullmatch("ipc://.+", text):
        if sys.platform == "win32":
            raise InputError(f"Windows has no ipc:// addresses. Write one like {DEFAULT_ADDRESS}.")
        return Address(text, local=True)
    match = _TCP.fullmatch(text)
    if not match or int(match["port"].replace("*", "0")) > 65535:
        raise InputError(f"{text!r} is no address. Write tcp://HOST:PORT, like {DEFAULT_ADDRESS}.")
    host, port = match["host"], int(match["port"].replace("*", "0"))
    if not to_bind and (host == "*" or port == 0):
        raise InputError(f"cannot connect to {text}: name the controller's host and its port.")
    if host == "localhost":
        host = "127.0.0.1"
    try:
        local = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    return Address(f"tcp://{host}:{port}", local, ipv6=host.startswith("["))
