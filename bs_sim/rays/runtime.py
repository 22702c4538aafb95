"""Importing Sionna so that it cannot end the process.

Without a GPU, its compiler Dr.Jit needs a libLLVM from the system, and with one that is too old it
aborts in the middle of the first trace. So a child process tries each library first.
"""

import functools
import logging
import os
import re
import subprocess
import sys
from glob import glob
from importlib import metadata
from typing import Any

from irs_core.errors import InputError
from irs_core.extras import install_hint

log = logging.getLogger(__name__)

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_LIBRARIES = (
    "/usr/lib/*-linux-gnu/libLLVM*.so*",
    "/usr/lib*/libLLVM*.so*",
    "/usr/lib*/llvm*/lib*/libLLVM*.so*",
    "/usr/local/lib/libLLVM*.so*",
    f"{sys.base_prefix}/lib/libLLVM*",  # Where conda puts it.
    "/opt/homebrew/opt/llvm*/lib/libLLVM.dylib",
    "C:/Program Files/LLVM/bin/LLVM-C.dll",
)
_INSTALL = {"darwin": "brew install llvm", "win32": "winget install LLVM.LLVM"}
_OLDEST_SIONNA = "2.2"
_PROBE_TIMEOUT_S = 120
# LLVM 15 and 16 load, but cannot compile a minimum for x86-64.
_PROBE = """
import drjit
from drjit.auto import Float
drjit.eval(drjit.minimum(drjit.arange(Float, 9), 3))
print(*drjit.detail.llvm_version())
"""


@functools.cache
def sionna() -> Any:
    """The module `sionna.rt`, once it is known to work. Raises InputError with what to install."""
    _require_extra()
    if "drjit" in sys.modules:
        _check_loaded_llvm()
    else:
        _choose_llvm()
    from sionna import rt

    return rt


def _require_extra() -> None:
    from packaging.version import Version

    try:
        version = metadata.version("sionna-rt")
    except metadata.PackageNotFoundError:
        found = "sionna-rt not found"
    else:
        if Version(version) >= Version(_OLDEST_SIONNA):
            return
        found = f"sionna-rt {version} is too old"
    raise InputError(
        f"ray tracing needs the `rays` extra ({found}). Run `{install_hint('rays')}`, "
        "or use a file that `irs channels` saved on another computer."
    )


def _choose_llvm() -> None:
    chosen = os.environ.get(_VARIABLE)
    if _probe(chosen):
        return
    fit = _fit_library()
    if chosen or not fit:
        what = f"{_VARIABLE} names {chosen}" if chosen else "none was found"
        raise InputError(f"ray tracing needs a newer LLVM library, and {what}. {_advice(fit)}")
    log.debug("tracing with %s", fit)
    os.environ[_VARIABLE] = fit


def _check_loaded_llvm() -> None:
    """It is too late to choose, since Dr.Jit loads its library when it is imported."""
    import drjit

    loaded = " ".join(map(str, drjit.detail.llvm_version()))
    if all(_probe(each) != loaded for each in [os.environ.get(_VARIABLE), *_libraries()]):
        raise InputError(
            "ray tracing needs a newer LLVM library than the one that Sionna was imported with. "
            f"{_advice(_fit_library())} Then start Python again."
        )


def _advice(fit: str | None) -> str:
    if fit:
        return f"Set {_VARIABLE}={fit}, which works."
    command = _INSTALL.get(sys.platform, "sudo apt install libllvm19")
    return f"Install LLVM 19 with `{command}`, or name such a libLLVM in {_VARIABLE}."


def _fit_library() -> str | None:
    return next(filter(_probe, _libraries()), None)


def _libraries() -> list[str]:
    """Each installed libLLVM once, the newest first."""
    found = {os.path.realpath(path) for each in _LIBRARIES for path in glob(each)}  # noqa: PTH207
    return sorted(found, key=lambda path: (_version_in(path), path), reverse=True)


def _version_in(path: str) -> int:
    return max(map(int, re.findall(r"(?i)llvm(?:\.so)?[-.@]?(\d+)", path)), default=0)


@functools.cache
def _probe(library: str | None) -> str | None:
    """LLVM's version, if Dr.Jit works with this library. Given none, it looks for its own."""
    environment = {key: value for key, value in os.environ.items() if key != _VARIABLE}
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=environment | ({_VARIABLE: library} if library else {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        log.debug("Dr.Jit fails with %s: %.500s", library or "its own choice", done.stderr)
        return None
    return done.stdout.splitlines()[-1]
