"""The boards of one controller or of several as a Rack. All are asked at the same time."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from msgspec.structs import replace

from irs_core.errors import IrsError, RunError
from irs_core.signals import signals_deferred
from irs_hw.board import Proof
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.rack import BoardReport, Rack
from irs_hw.surfaces.workers import ThreadPerJob
from irs_lab.remote.keeper import LinkKeeper
from irs_lab.remote.link import ControllerLink
from irs_lab.remote.mounts import layout_described
from irs_lab.remote.rings import new_mark
from protocol.errors import InUseError, RequestError
from protocol.messages import TileResult, View

_Result = TypeVar("_Result")


class RemoteRack(Rack):
    """A lone controller is waited for each time, since that holds up no other. Several are kept."""

    def __init__(self, links: Sequence[ControllerLink], *, take_over: bool) -> None:
        self._links, self._take_over = links, take_over
        self._keepers = list(map(LinkKeeper, links))
        self._workers = ThreadPerJob()
        self._writing = threading.Lock()  # So that all controllers end with one thread's tables.
        self._is_relayed = False
        boards = [board for link in links for board in link.client.describe().boards]
        self.layouts = list(map(layout_described, boards))
        self.serial_numbers = [board.serial_number for board in boards]
        self.readable = [board.readable for board in boards]
        if len(links) > 1:
            for keeper in self._keepers:
                keeper.keep()

    def relay(self) -> None:
        self._is_relayed, mark = True, new_mark()
        for keeper in self._keepers:
            keeper.mark = mark
            keeper.keep()

    def hosts(self) -> list[str]:
        descriptions = (link.client.describe() for link in self._links)
        return [name for one in descriptions for name in (one.instance, *(one.behind or ()))]

    def frequency_hz(self) -> float | None:
        stated = {link.client.describe().frequency_hz for link in self._links} - {None}
        return stated.pop() if len(stated) == 1 else None

    def proofs(self) -> list[Proof | None]:
        return [proof for link in self._links for proof in link.proofs]

    def wire_times_s(self) -> list[float]:
        return [0] * len(self.layouts)  # No byte of ours crosses their lines.

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        rest = iter(tables)
        shares = {one: list(islice(rest, len(one.link.plan.mounts))) for one in self._keepers}
        with self._writing:
            may_be_refused = not (self._take_over or all(one.has_our_tables for one in shares))
            if may_be_refused and len(shares) > 1 and not self._is_relayed:
                self.claim(take_over=False, lenient=True)  # Before any board is changed.
            return self._reports(lambda keeper: keeper.write(shares[keeper]))

    def read(self) -> list[BoardReport]:
        if len(self._links) == 1 and not self._is_relayed:
            # Silence must not pass for a table that nobody knows.
            return self.by_board(self.watch(ask=True).tiles)
        return self._look(ask=True)

    def recall(self) -> list[BoardReport]:
        return self._look(ask=False)

    def true_tables(self) -> list[Table | None]:
        found = self._each(
            lambda keeper: keeper.ask(ControllerLink.true_tables), lenient=self._is_relayed
        )
        tables: list[Table | None] = []
        for link, one in zip(self._links, found, strict=True):
            tables += [None] * len(link.plan.mounts) if isinstance(one, IrsError) else one
        return tables

    def watch(self, *, ask: bool = False) -> View:
        found = self._each(lambda keeper: keeper.ask(lambda link: link.client.watch(ask=ask)))
        views = [one for one in found if isinstance(one, View)]
        if len(found) == 1:
            return views[0]
        tiles: list[TileResult] = []
        for link, one in zip(self._links, found, strict=True):
            if isinstance(one, View):
                tiles += [replace(tile, detail=self._from(link, tile.detail)) for tile in one.tiles]
            else:
                tiles += [TileResult("unreachable", None, str(one))] * len(link.plan.tiles)
        holders = {view.holder for view in views}
        return replace(
            views[0],
            instance=" ".join(self.hosts()),
            holder=next((one for one in ("other", "you") if one in holders), "nobody"),
            tiles=tiles,
            frame=None,  # What one of them decided was not for this surface.
            writes=sum(view.writes for view in views),
            sources=dict(sum((Counter(view.sources) for view in views), Counter[str]())),
            fallbacks=dict(sum((Counter(view.fallbacks) for view in views), Counter[str]())),
        )

    def claim(self, *, take_over: bool, lenient: bool = False) -> None:
        """All that are there, or none."""
        try:
            self._each(
                lambda keeper: keeper.ask(lambda link: link.client.claim(take_over=take_over)),
                lenient=lenient,
            )
        except InUseError:
            if len(self._links) > 1:
                self._each(LinkKeeper.release, lenient=True)
            raise

    def release(self) -> None:
        self._each(LinkKeeper.release)

    def close(self) -> None:
        for keeper in self._keepers:
            keeper.close()
        self._workers.close()

    def by_board(self, results: list[TileResult]) -> list[BoardReport]:
        rest = iter(results)
        shares = [(link, list(islice(rest, len(link.plan.tiles)))) for link in self._links]
        return [report for link, share in shares for report in link.by_board(share)]

    def _look(self, *, ask: bool) -> list[BoardReport]:
        return self._reports(
            lambda keeper: keeper.ask(lambda link: link.by_board(link.client.watch(ask=ask).tiles))
        )

    def _reports(self, work: Callable[[LinkKeeper], list[BoardReport]]) -> list[BoardReport]:
        reports: list[BoardReport] = []
        for link, found in zip(self._links, self._each(work, lenient=True), strict=True):
            if isinstance(found, IrsError):
                found = [BoardReport("unreachable", None, str(found))] * len(link.plan.mounts)
            reports += [one._replace(detail=self._from(link, one.detail)) for one in found]
        return reports

    def _each(
        self, work: Callable[[LinkKeeper], _Result], *, lenient: bool = False
    ) -> list[_Result | IrsError]:
        """An error stands for one that is away. If all are, it is raised, unless `lenient`.

        Any other error is raised once all are done, unless the boards are relayed.
        """

        def attempt(keeper: LinkKeeper) -> _Result | IrsError:
            try:
                return work(keeper)
            except IrsError as error:
                error.args = (self._from(keeper.link, str(error)),)
                return error

        with signals_deferred(), as_board_errors():
            found = self._workers.together(attempt, self._keepers)
            errors = [one for one in found if isinstance(one, IrsError)]
            for error in errors:
                if not (isinstance(error, RequestError) or self._is_relayed):
                    raise error
            if len(errors) == len(found) and not lenient:
                raise errors[0]
        return found

    def _from(self, link: ControllerLink, detail: str) -> str:
        """Say whose words these are, where that is not plain."""
        is_plain = link.address in detail or (len(self._links) == 1 and not self._is_relayed)
        return detail if is_plain or not detail else f"{link.address}: {detail}"


class _TakenError(InUseError, BoardError):
    pass


@contextmanager
def as_board_errors() -> Iterator[None]:
    """Code for the bench knows no backhaul."""
    try:
        yield
    except InUseError as error:
        raise _TakenError(str(error)) from None
    except RunError as error:
        raise BoardError(str(error)) from None
