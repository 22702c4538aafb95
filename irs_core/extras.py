"""Commands that install what is missing.

IRS Lab is on no package index, where its name finds nothing or a stranger's package. So a hint
names the packages that an extra stands for, and the Python that is running.
"""

import os
import re
import shlex
import shutil
import sys
import sysconfig
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

_NAME = "irs-lab"
_PROJECT_FILE = Path(__file__).resolve().parents[1] / "pyproject.toml"


def install_hint(extra: str) -> str:
    """The command that adds an extra of pyproject.toml, however IRS Lab was installed."""
    from packaging.requirements import Requirement

    wanted = []
    for requirement in map(Requirement, _requirements(extra)):
        marker, requirement.marker = requirement.marker, None
        if marker is None or marker.evaluate({"extra": extra}):
            wanted.append(str(requirement))
    return install_command(*wanted or [f".[{extra}]"])


def install_command(*requirements: str) -> str:
    """The command that installs these packages for this Python, to paste into a shell."""
    words = [sys.executable, "-m", "pip", "install", *requirements]
    if not find_spec("pip") and shutil.which("uv"):
        words = ["uv", "pip", "install", "-p", sys.executable, *requirements]
    if sys.platform == "win32":  # Its shell knows no single quotes.
        return " ".join(
            word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words
        )
    # As in the Raspberry Pi archive's environment, which belongs to root.
    as_root = sys.prefix != sys.base_prefix and not os.access(
        sysconfig.get_path("purelib"), os.W_OK
    )
    return shlex.join(["sudo", *words] if as_root else words)


def _requirements(extra: str) -> list[str]:
    """A checkout's own file comes first: what was installed from it may be older."""
    import tomllib
    from importlib import metadata

    with suppress(OSError, ValueError):
        project = tomllib.loads(_PROJECT_FILE.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == _NAME:
            return project["optional-dependencies"].get(extra, [])
    with suppress(metadata.PackageNotFoundError):
        lines = metadata.requires(_NAME) or []
        return [line for line in lines if re.search(f"""extra *== *["']{extra}["']""", line)]
    return []
