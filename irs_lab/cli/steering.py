"""Computing beams for `irs steer` and `irs sweep`, with a note where groups cost gain."""

from typing import Any

from irs_hw.beams.places import Direction, Place
from irs_hw.beams.steering import beams, gains_db, group_loss_db
from irs_hw.layout import has_cells
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry
from irs_lab.cli import output

_NOTABLE_LOSS_DB = 1.0


def steered(
    plan: Plan, frequency_hz: float | None, sources: list[Place], targets: list[Place]
) -> list[Entry]:
    """An entry for each pair, with a note on the one that the wiring serves worst."""
    with output.progress() as report:
        is_many = len(sources) * len(targets) > 1
        entries = beams(plan, frequency_hz, sources, targets, report if is_many else None)
    losses_db = [_loss_db(plan, entry) for entry in entries]
    if (loss_db := max(losses_db)) >= _NOTABLE_LOSS_DB:
        worst = entries[losses_db.index(loss_db)]
        output.note(_beyond_reach(plan, worst, loss_db, is_many))
    return entries


def _ends(entry: Entry) -> dict[str, Any]:
    return {"frequency_hz": entry.frequency_hz, "source": entry.source, "target": entry.target}


def _loss_db(plan: Plan, entry: Entry) -> float:
    is_grouped = any(layout.group != (1, 1) for layout in plan.layouts)
    return group_loss_db(plan, **_ends(entry)) if is_grouped else 0.0


def gain_facts(plan: Plan, entry: Entry) -> dict[str, float]:
    """Nothing for stored beams that lack their tables, or for which no source was given."""
    if not (entry.frequency_hz and entry.source and all(map(has_cells, plan.layouts))):
        return {}
    [gain_db] = gains_db(plan, [entry], **_ends(entry))
    return {"gain_db": float(gain_db), "group_loss_db": round(_loss_db(plan, entry), 3)}


def _beyond_reach(plan: Plan, entry: Entry, loss_db: float, is_worst: bool) -> str:
    source = entry.source
    target = f"{entry.target}, the worst of these targets" if is_worst else "this target"
    lines = [f"note: cells that switch together lose {loss_db:.1f} dB towards {target}."]
    if any(one.rows > 1 and one.group == (one.rows, 1) for one in plan.layouts):
        mirrored = f", to elevation {0 - source.el_deg:g}" if isinstance(source, Direction) else ""
        lines.append(
            "A board that is wired by columns cannot steer in elevation: "
            f"up and down it acts as a mirror{mirrored}."
        )
    if any(one.columns > 1 and one.group == (1, one.columns) for one in plan.layouts):
        lines.append(
            "A board that is wired by rows cannot steer in azimuth: "
            "left and right it acts as a mirror."
        )
    return "\n".join(lines)
