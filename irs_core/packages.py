"""Some of our packages have names that a user's own module may have too."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

from irs_core.errors import HiddenPackageError

_HOME = Path(__file__).resolve().parents[1]
PLAIN_NAMES = ("bs_sim", "controller", "protocol", "training")


def require_ours(*names: str) -> None:
    """Raise ImportError if importing one of these packages would give another module.

    That module is not run.
    """
    for name in names:
        loaded = sys.modules.get(name)
        if stranger := _stranger(loaded.__spec__ if loaded else find_spec(name)):
            raise HiddenPackageError(
                f"{stranger} hides the package `{name}` of IRS Lab, which is needed here.\n"
                "Rename it, or work in another folder. Boards and meters work beside it.",
                name=name,
                path=stranger,
            )


def prefer_ours(*names: str) -> None:
    """Search last in each folder that would hide one of these packages. For our own programs."""
    sys.path.sort(key=lambda at: any(_stranger(PathFinder.find_spec(one, [at])) for one in names))


def is_ours(name: str) -> bool:
    """Whether importing `name` gives one of our packages."""
    spec = find_spec(name) if name in PLAIN_NAMES else None
    return spec is not None and not _stranger(spec)


def _stranger(spec: ModuleSpec | None) -> str | None:
    if spec is None or spec.origin is None:  # A plain folder hides no package.
        return None
    return None if Path(spec.origin).resolve().parent == _HOME / spec.name else spec.origin
