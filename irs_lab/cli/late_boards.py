"""How `irs flash` and `irs steer` reach their boards, and report on each tile."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from irs_hw.errors import BoardError
from irs_hw.kinds import EMULATED, find_kind
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output

if TYPE_CHECKING:
    from irs_hw.surfaces.surface import Surface, TileReport


def _must_be_asked(mount: Mount) -> bool:
    has_board = mount.port not in (None, EMULATED) or mount.serial_number is not None
    return find_kind(mount.kind).reports_layout and mount.layout is None and has_board


def offline_plan(mounts: Sequence[Mount]) -> Plan:
    for mount in filter(_must_be_asked, mounts):
        output.note(
            f"note: {mount.name} is not opened, so it counts as the paper's surface. "
            "A surface file can state another layout."
        )
    return Plan.offline(mounts)


class LateBoards:
    """A command's boards, opened as late as possible, so that wrong input never disturbs them."""

    def __init__(self, mounts: Sequence[Mount], *, dry_run: bool) -> None:
        self._mounts, self._dry_run = mounts, dry_run
        self._surface: Surface | None = None

    def plan(self) -> Plan:
        if self._dry_run or not any(map(_must_be_asked, self._mounts)):
            return offline_plan(self._mounts)
        return self.surface().plan

    def surface(self) -> "Surface":
        from irs_hw.surfaces.surface import Surface

        self._surface = self._surface or Surface.open(self._mounts, partial=True)
        return self._surface

    def apply(self, tables: Sequence[Table], **facts: Any) -> None:
        """Write the tables and report on each tile. `facts` join the JSON result."""
        if self._dry_run:
            grids = [table.tolist() for table in tables]
            self.report_all("dry-run", format_tables(tables).rstrip(), tables=grids, **facts)
            return
        from irs_hw.surfaces.flashing import require_served

        plan = self.surface().plan
        reports = self.surface().write(plan.split(tables))
        tiles = list(map(_with_report, _tiles(plan, ""), reports))
        lines = [f"tile {one['tile']} on {one['board']}: {one['status']}" for one in tiles]
        output.result({"tiles": tiles, **facts}, "\n".join(lines))
        require_served(reports)

    def report_all(self, status: str, text: str, **facts: Any) -> None:
        plan = self._surface.plan if self._surface else Plan.offline(self._mounts)
        output.result({"tiles": _tiles(plan, status), **facts}, text)

    def __enter__(self) -> "LateBoards":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._surface:
            self._surface.close()
        elif isinstance(error, BoardError):
            self.report_all("unreachable", "no board was reached", error=str(error))


def _tiles(plan: Plan, status: str) -> list[dict[str, Any]]:
    return [
        {"tile": number, "board": plan.mounts[tile.board].name, "status": status}
        for number, tile in enumerate(plan.tiles)
    ]


def _with_report(tile: dict[str, Any], report: "TileReport") -> dict[str, Any]:
    return tile | {"status": report.status} | ({"detail": report.detail} if report.detail else {})
