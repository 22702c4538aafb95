"""The files that one run reads and writes, so that no output lands on another of them.

Option types, readers and writers report their paths here. Outside `one_run` that does nothing.
"""

import os
import stat
import sys
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from irs_core.errors import InputError

_IGNORES_CASE = sys.platform in ("darwin", "win32")


@dataclass
class _Claims:
    inputs: set[Path] = field(default_factory=set)
    outputs: dict[str, Path] = field(default_factory=dict)  # By how a message names them.
    written: set[Path] = field(default_factory=set)


_run: _Claims | None = None


@contextmanager
def one_run() -> Iterator[None]:
    """Hold the paths that are reported in this block against each other, in whichever order."""
    global _run
    outer, _run = _run, _Claims()
    try:
        yield
    finally:
        _run = outer


def will_read(path: str | os.PathLike[str]) -> None:
    """Refuse an input that is also an output, unless this run has written it already."""
    if _run is None or (source := Path(path)) in _run.written:
        return
    for name, target in _run.outputs.items():
        _keep_apart(name, target, f"the input {source}", source)
    _run.inputs.add(source)


def will_write(path: str | os.PathLike[str], name: str | None = None) -> None:
    """Refuse an output that is also an input or another output.

    `name` tells outputs apart, as `--log run.jsonl` does. Without one, a path that was reported
    before means that same output.
    """
    target = Path(path)
    if _run is None or (
        name is None and target.absolute() in map(Path.absolute, _run.outputs.values())
    ):
        return
    name = name or f"the output {target}"
    for source in _run.inputs:
        _keep_apart(name, target, f"the input {source}", source)
    for other_name, other in _run.outputs.items():
        if other_name != name:
            _keep_apart(name, target, other_name, other)
    _run.outputs[name] = target


def has_written(path: str | os.PathLike[str]) -> None:
    """The run may read this output back from now on."""
    if _run is not None:
        _run.written.add(Path(path))


def _keep_apart(name: str, target: Path, other_name: str, other: Path) -> None:
    if (identity := _identity(target)) is not None and identity == _identity(other):
        raise InputError(
            f"{name} would overwrite {other_name}: they are the same file. Name another file."
        )


def _identity(path: Path) -> Hashable:
    """What all names of a file share. None for a device or a pipe, where nothing is overwritten."""
    try:
        found = path.stat()
    except ValueError:  # No file can have such a name, as its reader or writer will say.
        return None
    except OSError:  # It does not exist yet, so it is known by its folder and its name there.
        real = Path(os.path.realpath(path))
        name = real.name.casefold() if _IGNORES_CASE else real.name
        return (_identity(real.parent), name) if real.name else real
    if not (stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode)):
        return None
    # Some network drives number no file.
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path)
