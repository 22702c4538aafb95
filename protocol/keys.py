"""CURVE key files, in the certificate format that every ZeroMQ binding reads."""

import functools
import logging
import os
import re
import struct
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils import z85

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import MAX_SETTINGS_BYTES, check_version
from irs_core.readers.text import read_text

FORMAT_VERSION = 1

_FIELD = re.compile(r"""^\s*([\w-]+)\s*=\s*["']?([^"'\s]+)""", re.MULTILINE)
_KEY_BYTES = 32

CurveKeys = tuple[bytes, bytes, bytes]
"""The client's public and secret key, and the controller's public key."""

log = logging.getLogger(__name__)


def make_keys(name: str, folder: StrPath) -> tuple[Path, Path]:
    """Make a key pair for one end of the backhaul, as `irs keygen` does. Nothing is overwritten.

    Args:
        name: Becomes the files' name, such as "controller" or "bs".
        folder: Where they go. It is made if need be.

    Returns:
        The paths of NAME.key, to hand to the other end, and of NAME.key_secret, which only its
        owner can read.

    Raises:
        InputError: One of the files exists, or they cannot be written.
    """
    if not re.fullmatch(r"\w[\w .@-]{0,99}", name):
        raise InputError(f"{name!r} cannot name a key. Use letters, digits, `-`, `_` and `.`.")
    public_path, secret_path = (Path(folder, name + end) for end in (".key", ".key_secret"))
    for path in public_path, secret_path:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never overwritten. Pick another name.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = (
        f'metadata\n    format_version = "{FORMAT_VERSION}"\ncurve\n    public-key = "{public}"\n'
    )
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        _create(
            secret_path, f'# Keep this file secret.\n{text}    secret-key = "{secret}"\n', 0o600
        )
        _create(public_path, f"# A public key: give it to the other end.\n{text}", 0o644)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}.") from None
    return public_path, secret_path


def _create(path: Path, text: str, mode: int) -> None:
    # The mode is set at creation, so that a secret is never readable by others, not even briefly.
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)


def read_public_key(path: StrPath) -> bytes:
    return _read_key(path, "public-key", "NAME.key")


def read_key_pair(path: StrPath) -> tuple[bytes, bytes]:
    """The public and the secret key in a NAME.key_secret."""
    secret = _read_key(path, "secret-key", "NAME.key_secret")
    if is_exposed(path):
        _warn_of_exposure(Path(path).absolute())
    return zmq.curve_public(secret), secret


@functools.cache  # Once, though the key is read for each connection.
def _warn_of_exposure(path: Path) -> None:
    log.warning("others can read the secret key %s. Run chmod 600 on it.", path)


def read_curve_keys(key: StrPath | None, controller_key: StrPath | None) -> CurveKeys | None:
    if (key is None) != (controller_key is None):
        raise InputError(
            "`key=` and `controller_key=` go together: your secret key, and the controller's "
            "public one."
        )
    if key and controller_key:
        return (*read_key_pair(key), read_public_key(controller_key))
    return None


def is_exposed(path: StrPath) -> bool:
    return os.name == "posix" and bool(Path(path).stat().st_mode & 0o077)


def read_allowed_keys(folder: StrPath) -> set[bytes]:
    """The public keys in a folder's *.key files."""
    # A Mac leaves ._NAME.key beside the files that it copies.
    keys = {read_public_key(path) for path in Path(folder).glob("[!.]*.key")}
    if not keys:
        raise InputError(f"{folder} holds no *.key file, so nobody could connect. Add the BS's.")
    return keys


def _read_key(path: StrPath, field: str, wanted: str) -> bytes:
    fields = dict(_FIELD.findall(read_text(path, max_bytes=MAX_SETTINGS_BYTES)))
    version = fields.get("format_version", "1")
    check_version(path, int(version) if re.fullmatch(r"\d{1,9}", version) else 0, FORMAT_VERSION)
    if field not in fields:
        raise InputError(f"{path} holds no {field}. Give a {wanted} that `irs keygen` wrote.")
    key = fields[field].encode()
    with suppress(KeyError, ValueError, struct.error):
        if len(z85.decode(key)) == _KEY_BYTES:
            return key
    raise InputError(f"the {field} in {path} is damaged. Copy the file again.")
