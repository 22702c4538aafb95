"""The kinds of board, by name."""

from importlib import import_module

from irs_core.errors import InputError
from irs_hw.boards.kind import Cells as Cells
from irs_hw.boards.kind import Firmware as Firmware
from irs_hw.boards.kind import Kind as Kind
from irs_hw.layout import Layout

# Each of these packages has a `KIND`. Probing asks in this order.
KINDS = {
    "opensourceris": "irs_hw.boards.opensourceris",
    "native": "irs_hw.boards.native",
}

EMULATED = "emulated"


def find_kind(name: str) -> Kind:
    if name not in KINDS:
        raise InputError(
            f"{name!r} is not a kind of board; the kinds are {' and '.join(KINDS)}.\n"
            "Name a board as KIND:PORT, such as opensourceris:/dev/ttyUSB0 or native:emulated."
        )
    return import_module(KINDS[name]).KIND


def default_layout(kind: str) -> Layout:
    """The layout where no board is asked. That of `native` is the paper's surface."""
    return find_kind(kind).layout
