"""The `irs` command, and the jobs that compose the other packages.

`solve` decides recorded channels, `study` compares policies, and `tune_users` serves several users
from a meter's readings. `connect` gives a running controller's boards, and `Console` shows boards
in a browser.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bs_sim.channel_files import load_channels, save_channels
    from irs_lab.console.server import Console
    from irs_lab.remote.surface import connect
    from irs_lab.solution import Solution, solve
    from irs_lab.studies.result import Study
    from irs_lab.studies.run import study
    from irs_lab.tuning import Serving, tune_users

__all__ = [
    "Console",
    "Serving",
    "Solution",
    "Study",
    "connect",
    "load_channels",
    "save_channels",
    "solve",
    "study",
    "tune_users",
]

# Imported on first use: the pytest plugin and the quick commands live in this package too.
_HOMES = {
    "Console": "irs_lab.console.server",
    "Serving": "irs_lab.tuning",
    "Solution": "irs_lab.solution",
    "Study": "irs_lab.studies.result",
    "connect": "irs_lab.remote.surface",
    "load_channels": "bs_sim.channel_files",
    "save_channels": "bs_sim.channel_files",
    "solve": "irs_lab.solution",
    "study": "irs_lab.studies.run",
    "tune_users": "irs_lab.tuning",
}


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
