"""Where the wanted tables came from, and the way back to earlier ones."""

from collections import deque
from typing import Any, NamedTuple

from irs_core.errors import InputError
from irs_lab.console.scene import Aiming
from irs_lab.console.wanted import MaybeTables, differing

_KEPT = 200


class TableOrigin(NamedTuple):
    """`entry` is a position in the open codebook."""

    text: str
    aim: Aiming | None = None
    entry: int | None = None


class Version(NamedTuple):
    tables: MaybeTables
    origin: TableOrigin | None


class UndoHistory:
    def __init__(self) -> None:
        self._past: deque[Version] = deque(maxlen=_KEPT)
        self._future: deque[Version] = deque(maxlen=_KEPT)
        self._present: Version | None = None
        self._gesture: str | None = None

    def add(
        self,
        before: MaybeTables,
        after: MaybeTables,
        origin: TableOrigin,
        gesture: str | None = None,
    ) -> None:
        """Changes of one `gesture`, such as a stroke, are undone together."""
        if differing(before, after):
            if gesture is None or gesture != self._gesture:
                self._keep(self._version(before))
            self._future.clear()
            self._gesture = gesture
        self._present = Version(after, origin)

    def neighbour(self, *, back: bool) -> Version:
        if not (versions := self._past if back else self._future):
            raise InputError(f"there is nothing to {'undo' if back else 'redo'}.")
        return versions[-1]

    def move(self, before: MaybeTables, *, back: bool) -> None:
        """To the `neighbour`, once it was written."""
        source, sink = (self._past, self._future) if back else (self._future, self._past)
        sink.append(self._version(before))
        self._present, self._gesture = source.pop(), None

    def forget_entries(self) -> None:
        """Their positions are those of a codebook that is no longer open."""

        def bare(one: Version) -> Version:
            return one._replace(origin=one.origin and one.origin._replace(entry=None))

        self._past = deque(map(bare, self._past), _KEPT)
        self._future = deque(map(bare, self._future), _KEPT)
        self._present = self._present and bare(self._present)

    def shown(self, wanted: MaybeTables) -> dict[str, Any]:
        origin = self._version(wanted).origin
        return {
            "origin": origin and origin.text,
            "entry": origin and origin.entry,
            "can_undo": bool(self._past),
            "can_redo": bool(self._future),
        }

    def _keep(self, version: Version) -> None:
        if any(table is not None for table in version.tables):
            self._past.append(version)

    def _version(self, tables: MaybeTables) -> Version:
        """An origin holds only for its own tables, whoever has written others."""
        present = self._present
        is_same = present and not differing(present.tables, tables)
        return Version(tables, present.origin if present and is_same else None)
