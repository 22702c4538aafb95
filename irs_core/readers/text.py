"""Text files, however they were saved."""

import codecs
import re
from pathlib import Path

from irs_core import claims
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.magic import binary_kind

MAX_TEXT_BYTES = 16 << 20
MAX_LINES = 1 << 20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(path: StrPath, *, max_bytes: int = MAX_TEXT_BYTES, wanted: str = "text") -> str:
    """The file's text, with LF line ends. Never empty. `wanted` says what the file should be."""
    claims.will_read(path)
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if kind := binary_kind(data):
        raise InputError(f"{path} is {kind}, but what is needed here is {wanted}.")
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB for this kind of file.")
    text = decode(data).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, but what is needed here is {wanted}.")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is over the limit of {MAX_LINES:,} lines.")
    # Joined files have marks inside, and text copied from a web page has its code fence.
    text = re.sub(r"(?m)^```\w*$", "", text.replace("\ufeff", ""))
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return text


def decode(data: bytes) -> str:
    """Text in any of the usual encodings, with LF line ends."""
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Digits and separators are ASCII, so in UTF-16 every other byte of them is zero.
    for zeros, encoding in (data[1::2], "utf-16-le"), (data[::2], "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Which code page it is shows only in titles, which carry no values.
        return data.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """Text from a file on one line, with escapes for all that a terminal would act on."""
    return "".join(one if one.isprintable() else repr(one)[1:-1] for one in text)


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: list[str]) -> str:
    """Names from a file, few enough for a message."""
    shown = names if len(names) <= 12 else [*names[:10], "...", names[-1]]
    return ", ".join(printable(name[:60]) for name in shown)
