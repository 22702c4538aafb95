"""`help()` on a public name says what each of its arguments and fields is."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import msgspec
import pytest

from tests.released.interface import public_names

OURS = ("bs_sim", "controller", "irs_", "protocol", "training")


def described(doc):
    """The names that head an entry under `Args:` or `Attributes:`."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", doc or "", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+): \S", "".join(sections), re.MULTILINE))


def arguments(function):
    names = inspect.signature(function).parameters
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def gaps(path, thing):
    if isinstance(thing, property):
        wanted = set()
    elif inspect.isroutine(thing):
        wanted = arguments(thing)
    elif inspect.isclass(thing) and thing.__module__.startswith(OURS):
        wanted = arguments(thing) if takes_arguments(thing) else set()
        for name, member in members(thing):
            yield from gaps(f"{path}.{name}", member)
    else:
        return
    doc = inspect.getdoc(thing)
    if not doc or doc == type.__call__.__doc__:
        yield f"{path} has no docstring"
    elif missing := wanted - described(doc):
        yield f"{path} does not describe {', '.join(sorted(missing))}"


def takes_arguments(kind):
    if dataclasses.is_dataclass(kind) or issubclass(kind, (tuple, msgspec.Struct)):
        return True
    return inspect.isfunction(kind.__init__) and kind.__init__.__module__.startswith(OURS)


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(OURS)]
    for name in sorted({name for base in ours for name in vars(base)}):
        if name == "__call__" or not name.startswith(("_", "test_")):
            member = getattr(kind, name)
            yield name, property(member.func) if hasattr(member, "attrname") else member


@pytest.mark.parametrize("path", dict(public_names()))
def test_help_describes_every_argument(path):
    assert list(gaps(path, dict(public_names())[path])) == []


def test_an_argument_that_is_only_mentioned_is_not_described():
    def aim(angle_deg, seed):
        """Aim by `seed`.

        Args:
            angle_deg: From the normal.
        """

    assert list(gaps("aim", aim)) == ["aim does not describe seed"]


def test_the_reference_on_the_site_has_every_public_name():
    pages = (Path(__file__).parents[2] / "docs/reference").glob("*.rst")
    entries = re.findall(
        r"automodule:: (.+)\n   :members:(.*)", "".join(map(Path.read_text, pages))
    )
    listed = set()
    for name, members in entries:
        module = importlib.import_module(name)
        listed |= {
            id(getattr(module, one)) for one in re.findall(r"\w+", members) or module.__all__
        }
    assert [path for path, thing in public_names() if id(thing) not in listed] == []
