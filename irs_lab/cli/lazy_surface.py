"""How `irs flash` and `irs steer` reach their boards, and report on each tile."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from irs_core.errors import InputError
from irs_core.readers.text import printable
from irs_hw.beams.choosing import beam_facts, beam_words
from irs_hw.beams.places import Place
from irs_hw.errors import BoardError
from irs_hw.layout import Table, has_cells
from irs_hw.surfaces.mount import HostedMount, Mount, kind_of, must_be_asked, offline_layout
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output

if TYPE_CHECKING:
    from irs_hw.surfaces.surface import Surface

_MEANINGS = {
    "acknowledged": " (the board said yes; it cannot show its table)",
    "sent": " (no answer shows that the board took it)",
}


def offline_plan(mounts: Sequence[Mount]) -> Plan:
    plan = Plan.offline(mounts)
    for mount in filter(must_be_asked, mounts):
        usual = offline_layout(mount)
        output.note(
            f"note: {mount.name} is not opened, so it is taken to have the usual {usual.rows} x "
            f"{usual.columns} cells of {usual.state_count} states. A surface file can state "
            "another layout."
        )
    return plan


def as_table_file(plan: Plan, tables: Sequence[Table], facts: dict[str, Any]) -> str:
    """With a comment for each stored beam in `facts`."""
    comments = beam_words(facts)
    if not all(map(has_cells, plan.layouts)):
        comments.append("six cells stand for the number of a beam whose table is unknown")
    return "".join(f"# {one}\n" for one in comments) + format_tables(tables).rstrip()


class LazySurface:
    """A command's boards, opened as late as possible, so that wrong input never disturbs them."""

    def __init__(self, mounts: Sequence[Mount], *, dry_run: bool, show_bytes: bool = False) -> None:
        if show_bytes and not dry_run:
            raise InputError("--bytes is for a dry run. Add --dry-run; --verbose shows a real one.")
        if show_bytes and any(isinstance(mount, HostedMount) for mount in mounts):
            raise InputError(
                "only the controller knows its boards' bytes. Drop --bytes, or name the kind of "
                "board with --board in place of --connect."
            )
        self._mounts, self._dry_run, self._show_bytes = mounts, dry_run, show_bytes
        self._surface: Surface | None = None

    def plan(self) -> Plan:
        if self._dry_run or not any(map(must_be_asked, self._mounts)):
            return offline_plan(self._mounts)
        return self.surface().plan

    def surface(self) -> "Surface":
        from irs_hw.surfaces.surface import Surface

        self._surface = self._surface or Surface.open(self._mounts, partial=True)
        return self._surface

    def apply(self, tables: Sequence[Table], target: Place | None = None, **facts: Any) -> None:
        """Write the tables and report on each tile. `facts` join the JSON result.

        Stored beams are named, with how far they are off the `target` that they were chosen for.
        """
        plan = Plan.offline(self._mounts) if self._dry_run else self.surface().plan
        facts |= beam_facts(plan, tables, target)
        if self._dry_run:
            text = as_table_file(plan, tables, facts)
            if self._show_bytes:
                facts["exchanges"], listing = _exchanges(plan, tables)
                text += f"\n{listing}"
            self.report_all("dry-run", text, tables=[one.tolist() for one in tables], **facts)
            return
        from irs_hw.surfaces.flashing import require_served, tile_facts

        reports = self.surface().write(plan.split(tables))
        tiles = tile_facts(plan, reports)
        lines = [
            f"tile {one['tile']} on {one['board']}: {one['status']}"
            + _MEANINGS.get(one["status"], "")
            for one in tiles
        ]
        if "beam" in facts and not all(one.served for one in reports):
            facts["beam"] = None  # It names only a beam that the board was left with.
        output.result({"tiles": tiles, **facts}, "\n".join([*beam_words(facts), *lines]))
        require_served(reports)

    def report_all(self, status: str, text: str, **facts: Any) -> None:
        """Report on boards that were not opened."""
        is_known = all(one.layout or kind_of(one).layout for one in self._mounts)
        tiles = _tiles(Plan.offline(self._mounts), [status] * len(self._mounts)) if is_known else []
        output.result({"tiles": tiles, **facts}, text)

    def report_proofs(self, proofs: Sequence[str], text: str, **facts: Any) -> None:
        """Report what each open board has proved."""
        output.result({"tiles": _tiles(self.surface().plan, proofs), **facts}, text)

    def __enter__(self) -> "LazySurface":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._surface:
            self._surface.close()
        elif isinstance(error, BoardError):
            self.report_all("unreachable", "no board was reached", error=str(error))


def _tiles(plan: Plan, statuses: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {"tile": number, "board": plan.mounts[tile.board].name, "status": statuses[tile.board]}
        for number, tile in enumerate(plan.tiles)
    ]


def _exchanges(plan: Plan, tables: Sequence[Table]) -> tuple[list[dict[str, Any]], str]:
    """For the JSON result; and as comments, so that the text is still a table file."""
    from irs_hw.emulation.preview import preview_bytes

    facts, lines = [], []
    for mount, exchanges in zip(plan.mounts, preview_bytes(plan, tables), strict=True):
        lines.append(f"# {printable(mount.name)}")
        for stage, sent, answer in exchanges:
            facts.append(
                {
                    "board": mount.name,
                    "stage": stage,
                    "send_hex": sent.hex(),
                    "expect_hex": answer.hex(),
                }
            )
            lines += [
                f"# {stage:<5} {verb:<6} {_spelled(data)}"
                for verb, data in (("send", sent), ("expect", answer))
                if data
            ]
    return facts, "\n".join(lines)


def _spelled(data: bytes) -> str:
    is_text = re.fullmatch(rb"[ -~\t\r\n]*", data)
    return repr(data)[1:] if is_text else f"{data.hex(' ')} (hex)"
