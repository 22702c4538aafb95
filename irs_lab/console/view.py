"""What the page shows, gathered without touching a board."""

from typing import Any

import numpy as np

from irs_core.files import StrPath
from irs_hw.errors import BoardError
from irs_hw.layout import has_cells
from irs_hw.surfaces.plan import Plan, Tile
from irs_hw.surfaces.surface import TileReport
from irs_lab.console.bench import Bench
from irs_lab.console.control import Control
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import MAX_BODY_BYTES
from irs_lab.console.notes import Notes
from irs_lab.console.rates import RateLog
from irs_lab.console.table_files import Codebook
from irs_lab.console.wanted import Sight
from irs_lab.console.wording import for_page, policy_name

_LISTED_ENTRIES = 1000


class PageState:
    def __init__(self, bench: Bench, jobs: Jobs, frame_log: StrPath | None) -> None:
        self._bench, self._jobs = bench, jobs
        self._rates = None if frame_log is None else RateLog(frame_log)
        self._notes = Notes()

    def setup(self) -> dict[str, Any]:
        """What stays as it is while the console runs."""
        plan, power = self._bench.plan, self._jobs.power
        return {
            "boards": [_board(plan, number) for number in range(len(plan.boards))],
            "all_readable": all(self._bench.surface.readable),
            "emulated_meter": bool(power and power.emulated),
            "has_band": bool(power and power.band),
            "max_body_bytes": MAX_BODY_BYTES,
        }

    def state(self) -> dict[str, Any]:
        bench, power = self._bench, self._jobs.power
        runs = self._jobs.summaries()  # First: a run that has ended has left its table.
        if bench.control:
            sight, users, controller = self._watched(bench.control)
        else:
            sight, users, controller = bench.look(), None, None
        return {
            "tiles": _tiles(bench.plan, sight, users),
            "controller": controller,
            "scene": bench.scene.shown(),
            "history": bench.history.shown(sight.wanted),
            "codebook": _listed(bench.codebook),
            "power": power and power.recent(),
            "runs": runs,
            "rates": self._rates and self._rates.recent(),
            "rates_age_s": self._rates and self._rates.age_s(),
            "notes": list(self._notes.recent.copy()),
        }

    def close(self) -> None:
        self._notes.close()

    def _watched(self, control: Control) -> tuple[Sight, list[int] | None, dict[str, Any]]:
        from controller.network.model import REASONS  # Late: local boards need no controller.

        plan = self._bench.plan
        try:
            view, sight = control.watch()
        except BoardError as error:
            away = [TileReport("unreachable", None, str(error))] * len(plan.tiles)
            return Sight(away, [None] * len(plan.boards)), None, {"error": for_page(str(error))}
        users = view.frame.association if view.frame and view.frame.live else None
        if len(view.tiles) != len(plan.tiles):  # They were split anew on this side.
            users = None
        facts = {key: getattr(view, key) for key in ("holder", "frame", "sources", "fallbacks")}
        names = {source: policy_name(source) for source in view.sources}
        return sight, users, facts | {"reasons": REASONS, "policies": names}


def _tiles(plan: Plan, sight: Sight, users: list[int] | None) -> list[dict[str, Any]]:
    wanted = [
        states
        for layout, table in zip(plan.layouts, sight.wanted, strict=True)
        for states in ([None] * layout.tile_count if table is None else layout.split(table))
    ]
    return [
        {
            "status": report.status,
            "states": None if report.states is None else report.states.tolist(),
            "wanted": None if report.served or states is None else states.tolist(),
            "detail": for_page(report.detail),
            "user": users[number] if users else None,
            "beam": _beam(plan.tiles[number], report),
        }
        for number, (report, states) in enumerate(zip(sight.reports, wanted, strict=True))
    ]


def _beam(tile: Tile, report: TileReport) -> str | None:
    if not tile.beams or report.states is None:
        return None
    beam = tile.beams.number(report.states)
    return None if beam is None else _label(f"beam {beam}", tile.beams.direction(beam))


def _label(name: str, target: object) -> str:
    return f"{name}: {target}" if target else name


def _board(plan: Plan, number: int) -> dict[str, Any]:
    mount, layout, whole = plan.mounts[number], plan.layouts[number], plan.boards[number]
    return {
        "name": mount.name,
        "rows": layout.rows,
        "columns": layout.columns,
        "tile_shape": layout.tile_shape,
        "group": layout.group,
        "pitch_m": (layout.pitch_x_m, layout.pitch_y_m),
        "rotation_deg": mount.rotation_deg,
        "phases_deg": (np.angle(whole.states, deg=True).round(1) % 360).tolist(),
        "measured": whole.measured,
        "beams": layout.beams and str(layout.beams),
        "has_cells": has_cells(layout),
    }


def _listed(book: Codebook | None) -> dict[str, Any] | None:
    if book is None:
        return None
    ids = [
        f"position {entry.id}"
        if entry.id_doubt
        else _label(entry.id, book.is_stored and entry.target)
        for entry in book.entries[:_LISTED_ENTRIES]
    ]
    listed = {"name": book.name, "count": len(book.entries), "ids": ids}
    return listed | {"stored": True} if book.is_stored else listed
