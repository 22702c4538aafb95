"""What the readers of binary files share: a limit on what a file unpacks to, and one error."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from irs_core import claims
from irs_core.errors import InputError
from irs_core.files import StrPath

if TYPE_CHECKING:
    from zipfile import ZipInfo


@dataclass
class Budget:
    """The bytes that a file may unpack to. A reader spends them before it unpacks."""

    path: StrPath
    max_bytes: int
    spent: int = 0

    def check(self, size: int) -> None:
        if size > self.max_bytes:
            raise InputError(
                f"{self.path} is over the limit of {self.max_bytes >> 20} MB, unpacked. "
                "Save only the values that you need, or split the file."
            )

    def spend(self, size: int) -> None:
        self.spent += size
        self.check(self.spent)

    def spend_on(self, members: Iterable["ZipInfo"]) -> None:
        import zipfile

        for member in members:
            # Only with these two does zipfile stop unpacking at the declared size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("packed in an unusual way")
            self.spend(member.file_size)


@contextmanager
def reading(path: StrPath) -> Iterator[None]:
    """The libraries raise a dozen types for a damaged file. Make each an InputError."""
    claims.will_read(path)
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or of another kind ({error})"
        raise InputError(f"cannot read {path}: {reason}.") from None
