"""What the page shows, gathered without touching a board."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from irs_core.files import StrPath
from irs_hw.errors import BoardError
from irs_hw.layout import has_cells
from irs_hw.surfaces.plan import Plan, Tile
from irs_hw.surfaces.surface import TileReport
from irs_lab.console.bench import Bench
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import MAX_BODY_BYTES
from irs_lab.console.notes import Notes
from irs_lab.console.power import PowerLog
from irs_lab.console.rates import RateLog
from irs_lab.console.table_files import Codebook
from irs_lab.remote.surface import RemoteSurface, reports_in
from irs_measure.emulation.room import usual_carrier_hz

_LISTED_ENTRIES = 1000
_PATIENCE_S = 2.0  # Less than the page's, so that it can tell a lost controller from a lost server.


class PageState:
    def __init__(
        self, bench: Bench, jobs: Jobs, power: PowerLog | None, frame_log: StrPath | None
    ) -> None:
        self._bench, self._jobs, self._power = bench, jobs, power
        self._rates = None if frame_log is None else RateLog(frame_log)
        self._notes = Notes()
        self._watcher = ThreadPoolExecutor(1, "watch")
        self._watch: Future[dict[str, Any]] | None = None
        self._turn = threading.Lock()

    def setup(self) -> dict[str, Any]:
        """What stays as it is while the console runs."""
        plan = self._bench.plan
        return {
            "boards": [_board(plan, number) for number in range(len(plan.boards))],
            "frequency_hz": self._bench.frequency_hz or usual_carrier_hz(plan),
            "frequency_guessed": self._bench.frequency_hz is None,
            "emulated_meter": bool(self._power and self._power.emulated),
            "max_body_bytes": MAX_BODY_BYTES,
        }

    def state(self) -> dict[str, Any]:
        remote = self._bench.remote
        plan = self._bench.plan
        boards = self._watched(remote) if remote else {"tiles": _tiles(plan, self._bench.look())}
        return boards | {
            "codebook": _listed(self._bench.codebook),
            "power": self._power and self._power.recent(),
            "job": self._jobs.job,
            "sweeps": self._jobs.sweep_count,
            "rates": self._rates and self._rates.recent(),
            "notes": list(self._notes.recent.copy()),
        }

    def close(self) -> None:
        self._notes.close()
        self._watcher.shutdown(wait=False, cancel_futures=True)

    def _watched(self, remote: RemoteSurface) -> dict[str, Any]:
        """Pages share one question to the controller, and none waits out its whole time-out."""
        with self._turn:
            if self._watch is None or self._watch.done():
                self._watch = self._watcher.submit(self._ask, remote)
            watch = self._watch
        try:
            return watch.result(_PATIENCE_S)
        except (BoardError, TimeoutError) as error:
            reason = str(error) or f"it has not answered for {_PATIENCE_S:g} s."
            away = [TileReport("unreachable", None, reason)] * len(remote.plan.tiles)
            return {"tiles": _tiles(remote.plan, away), "controller": {"error": reason}}

    def _ask(self, remote: RemoteSurface) -> dict[str, Any]:
        from controller.network.model import REASONS  # Late: local boards need no controller.

        view = remote.watch()
        users = view.frame.association if view.frame and view.frame.live else None
        if len(view.tiles) != len(remote.plan.tiles):  # They were split anew on this side.
            users = None
        keys = "holder", "frame", "sources", "fallbacks"
        return {
            "tiles": _tiles(remote.plan, self._bench.note(reports_in(view, remote)), users),
            "controller": {key: getattr(view, key) for key in keys} | {"reasons": REASONS},
        }


def _tiles(
    plan: Plan, reports: list[TileReport], users: list[int] | None = None
) -> list[dict[str, Any]]:
    return [
        {
            "status": report.status,
            "states": None if report.states is None else report.states.tolist(),
            "detail": report.detail,
            "user": users[number] if users else None,
            "beam": _beam(plan.tiles[number], report),
        }
        for number, report in enumerate(reports)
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
