"""The stored beams of a whole surface: choosing among them, and telling which a table is."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from irs_core.errors import InputError
from irs_hw.beams.places import Direction, Place
from irs_hw.beams.stored import StoredBeams, unknown_tables
from irs_hw.layout import Table, has_cells
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry


def stored_codebook(plan: Plan) -> list[Entry]:
    """The stored beams that have angles, as entries for `sweep`, `play` or `flash`.

    Args:
        plan: Of a board with stored beams. Several such boards aim together: each takes its beam
            nearest to the first board's.

    Returns:
        An Entry for each beam. Its `id` is the beam's number, and its `target` the beam's angles.

    Raises:
        InputError: A board has no stored beams.

    Example:
        ::

            with irs.Surface.open(["my-beams.toml:/dev/ttyACM0"]) as surface:
                found = irs.sweep(surface, irs.stored_codebook(surface.plan), meter)
    """
    stored = stored_beams(plan)
    for board, mount in enumerate(plan.mounts):
        if board not in stored:
            raise InputError(
                f"{mount.name} has no stored beams. Name only boards that have some, or others."
            )
    first, *others = stored.values()
    entries = []
    for beam in first.aimed.tolist():
        target = first.direction(beam)
        assert target
        tables = [
            one.table(beam if one == first else int(np.nanargmin(one.off_deg(target))))
            for one in others
        ]
        entries.append(Entry(str(beam), [first.table(beam), *tables], target=target))
    return entries


def stored_beams(plan: Plan) -> dict[int, StoredBeams]:
    """By the number of each board that has some."""
    return {board: one.beams for board, one in enumerate(plan.layouts) if one.beams}


def takes_only_beams(plan: Plan) -> bool:
    return all(layout.beams for layout in plan.layouts)


def require_cells(plan: Plan, consequence: str) -> None:
    """Refuse a board whose cells are unknown. `consequence` follows a "so"."""
    for mount, layout in zip(plan.mounts, plan.layouts, strict=True):
        if not has_cells(layout):
            raise unknown_tables(mount.name, consequence)


def nearest_beams(plan: Plan, target: Place) -> dict[int, int]:
    """By the number of each board with stored beams. A target out of reach is refused."""
    return {
        board: beams.nearest(_seen_from(plan, board, target))
        for board, beams in stored_beams(plan).items()
    }


def beam_facts(plan: Plan, tables: Sequence[Table], target: Place | None = None) -> dict[str, Any]:
    """Which beams `tables` are, as a JSON result says it; nothing if no board stores any.

    With the `target` that they were chosen for, it tells how far off they are.
    """
    facts = []
    for board, beams in stored_beams(plan).items():
        beam = aimed = beams.number(tables[board])
        fact: dict[str, Any] = {"board": board, "beam": beam}
        if target:  # Of beams with equal tables the first is sent, whose angles may be others.
            aimed = beams.nearest(seen := _seen_from(plan, board, target))
            fact |= {"nearest": aimed, "off_deg": round(float(beams.off_deg(seen)[aimed]), 3)}
        own = None if aimed is None else beams.direction(aimed)
        facts.append(fact | {"az_deg": own and own.az_deg, "el_deg": own and own.el_deg})
    if not facts:
        return {}
    return {key: facts[0][key] for key in ("beam", "off_deg") if key in facts[0]} | {"beams": facts}


def beam_words(facts: dict[str, Any]) -> list[str]:
    """`beam_facts` for people: a phrase for each board."""
    phrases = []
    for one in facts.get("beams", ()):
        words = f"beam {one['beam']}" + f" of board {one['board']}" * (len(facts["beams"]) > 1)
        if one.get("nearest", one["beam"]) != one["beam"]:
            words += f", which has the table of beam {one['nearest']}"
        if one["az_deg"] is not None:
            words += f", at {Direction(one['az_deg'], one['el_deg'])}"
        if "off_deg" in one:
            words += f": {one['off_deg']:.1f} degrees off the target"
        phrases.append(words)
    return phrases


def _seen_from(plan: Plan, board: int, target: Place) -> Direction:
    if isinstance(target, Direction):
        return target
    center_x_m, center_y_m = plan.boards[board].center_m
    x, y, z = target.x_m - center_x_m, target.y_m - center_y_m, target.z_m
    return Direction(math.degrees(math.atan2(x, z)), math.degrees(math.atan2(y, math.hypot(x, z))))
