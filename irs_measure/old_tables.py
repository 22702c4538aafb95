"""The tables that boards hold before a sweep or a tuning, and get back after it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import numpy as np

from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.flashing import require_served
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface, TileReport

_log = logging.getLogger(__name__)

StartFrom = Literal["read", "written", "zeros", "given"]
"""A board told its old table; or that is the last one written, all zeros, or the caller's."""

_ASSUMED = {"written": "the last one written", "zeros": "state 0 in every cell"}


def read(surface: Surface) -> tuple[list[Table], list[StartFrom]]:
    """What each board holds, or is taken to hold if it cannot be read."""
    tables, origins = [], list[StartFrom]()
    boards = zip(surface.last_known(), surface.readable, surface.plan.layouts, strict=True)
    for table, readable, layout in boards:
        tables.append(np.zeros(layout.shape, np.uint8) if table is None else table)
        origins.append("read" if readable else "zeros" if table is None else "written")
    return tables, origins


def say_what_is_assumed(plan: Plan, origins: Sequence[StartFrom], advice: str = "") -> None:
    for mount, origin in zip(plan.mounts, origins, strict=True):
        if origin in _ASSUMED:
            _log.warning(
                "%s cannot be read, so its old table counts as %s.%s",
                *(mount.name, _ASSUMED[origin], advice and f" {advice}"),
            )


def write(surface: Surface, tables: Sequence[Table]) -> list[TileReport]:
    """Groups are not checked: an old table may be from before them, and new ones keep to them."""
    return require_served(surface.put_back(surface.plan.split(tables)))


@contextmanager
def on_failure(restore: Callable[[], object], warning: str) -> Iterator[None]:
    """Restore the old tables after any error or Ctrl-C, and give the warning if that fails too."""
    try:
        yield
    except BaseException:
        try:
            restore()
        except BoardError as error:
            _log.warning("%s: %s", warning, error)
        raise
