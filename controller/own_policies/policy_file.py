"""Running the file of a policy `FILE.py:FUNCTION`."""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from controller.own_policies.sibling_imports import Neighbours
from irs_core import claims
from irs_core.errors import InputError


def split_policy(text: str) -> tuple[Path, str] | None:
    """The file and the function's name, which may be empty; or None if `text` names no file."""
    file, _, function = text.rpartition(":")
    if file.lower().endswith(".py"):
        return Path(file).expanduser(), function
    return (Path(text).expanduser(), "") if text.lower().endswith(".py") else None


def own_traceback(error: BaseException) -> str:
    """As Python would print it, less the frames that only lead to the user's code."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [
        frame
        for frame in report.stack
        if Path(frame.filename).parent != Path(__file__).parent
        and not frame.filename.startswith("<frozen importlib")
    ]
    return "".join(report.format()).rstrip()


def function_file(text: object, role: str) -> "PolicyFile | None":
    """The file of an estimator, a metric or the like, if `text` is `FILE.py:FUNCTION`."""
    parts = split_policy(text) if isinstance(text, str) else None
    return PolicyFile(*parts, role) if parts else None


class PolicyFile:
    """The file as it is now. This can travel to another process, and runs the same text there."""

    def __init__(self, path: Path, function: str, role: str = "policy") -> None:
        claims.will_read(path)
        try:
            self._source = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the {role}'s file {path}: {error.strerror}.") from None
        self._path, self._function, self._role = path, function, role
        self._neighbours = Neighbours(path.resolve())
        self._loaded: Callable[..., Any] | None = None

    def once(self) -> Callable[..., Any]:
        """As `load`, but the file runs only the first time in each process."""
        self._loaded = self._loaded or self.load()
        return self._loaded

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None}

    def load(self) -> Callable[..., Any]:
        """Run the file afresh, and return its function.

        What either prints goes to stderr, since stdout carries a command's result.
        """
        try:
            with redirect_stdout(sys.stderr):
                module = self._neighbours.run(self._source)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the {self._role}'s file {self._path} failed to load:\n{own_traceback(error)}"
            ) from None
        if not callable(function := getattr(module, self._function, None)):
            own = inspect.getmembers(module, inspect.isfunction)
            names = ", ".join(name for name, one in own if one.__module__ == module.__name__)
            raise InputError(
                f"{self._path} has no function {self._function!r}. Name the {self._role} as "
                f"FILE.py:FUNCTION. Its functions: {names or 'none'}."
            )

        @functools.wraps(function, updated=())  # So that it tells which arguments it asks for.
        def quietly(*arguments: Any, **named: Any) -> Any:
            with redirect_stdout(sys.stderr):
                return function(*arguments, **named)

        quietly.__name__ = self._function
        return quietly
