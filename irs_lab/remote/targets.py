"""Which controllers to connect to, and with which keys."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from irs_core.errors import InputError
from irs_core.files import StrPath
from protocol.addresses import parse_address

KeyFiles = StrPath | Sequence[StrPath | None] | None
"""One for all controllers, or one for each."""


class Target(NamedTuple):
    address: str
    key: StrPath | None
    controller_key: StrPath | None


def as_targets(
    address: str | Sequence[str], key: KeyFiles = None, controller_key: KeyFiles = None
) -> list[Target]:
    addresses = [address] if isinstance(address, str) else list(address)
    if not addresses:
        raise InputError("the list of addresses is empty. Name at least one controller.")
    endpoints = [parse_address(one, to_bind=False).endpoint for one in addresses]
    for one, endpoint in zip(addresses, endpoints, strict=True):
        if endpoints.count(endpoint) > 1:
            raise InputError(f"{one} is named twice. Name each controller once.")
    keys = _for_each(key, len(addresses), "`key=`")
    controller_keys = _for_each(controller_key, len(addresses), "`controller_key=`")
    return list(map(Target, addresses, keys, controller_keys))


def _for_each(files: KeyFiles, count: int, argument: str) -> list[StrPath | None]:
    given = [files] if files is None or isinstance(files, str | os.PathLike) else list(files)
    if len(given) not in (1, count):
        raise InputError(
            f"{argument} names {len(given)} files for {count} controller{'s' * (count > 1)}. Give "
            "one for all, or one for each in the order of their addresses."
        )
    return given * count if len(given) == 1 else given
