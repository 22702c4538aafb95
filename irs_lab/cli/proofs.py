"""What the boards proved in a sweep or a tuning, for JSON and for people."""

from collections.abc import Iterable, Sequence
from typing import Any

from irs_hw.surfaces.flashing import tile_facts
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status, TileReport


def last_write(plan: Plan, statuses: Sequence[Status]) -> list[dict[str, Any]]:
    """As `tiles` of `irs flash --json`; empty if that write failed."""
    return tile_facts(plan, [TileReport(status, None) for status in statuses]) if statuses else []


def assumption(statuses: Iterable[str]) -> str:
    """What the readings take on trust; or "" if every table was confirmed."""
    doubted = " or ".join(sorted(set(statuses) - {"confirmed"}))
    return doubted and f"Tiles that are only {doubted} are assumed to hold what they were given."
