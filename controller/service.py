"""The running controller: frames in from the backhaul, tables out to the boards."""

import logging
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Self

from controller.backhaul.handler import RequestHandler
from controller.decider import Decider, Decision
from controller.network.model import REASONS, Model, load_model
from controller.own_policies.calling import Policy
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.layout import Table
from irs_hw.surfaces.mount import Boards, Mount, check_hosted_states, hosted_states_hz
from irs_hw.surfaces.surface import Surface, TileReport, rack_of
from protocol.addresses import DEFAULT_ADDRESS
from protocol.channels import Channels
from protocol.server import Listener, Server

_WAKE_S = 0.1

log = logging.getLogger(__name__)


class _Abandoned(BaseException):
    """No Exception, so that it passes whatever shields the controller from a failing frame."""


class Controller:
    """Binds and opens the boards at once, and answers its clients during `serve`.

    `stop` and `reload` may be called from a signal handler or another thread. Both take effect
    between two frames, except that a signal's `stop` abandons a decision that is under way.

    Args:
        boards: As for `Surface.open`; or an open Surface, which stays the caller's to close. With
            one from `connect`, it decides for the boards of other controllers. Give that a
            `timeout_s` below the base station's, or one that goes away will fail a whole frame.
        bind: Where to listen. `address` tells which port 0 became.
        frequency_hz: The carrier that measured states are for; a frame that states another one
            is refused. None: that of other controllers' measured states, if there are any.
        policy: As for Decider. If your own fails on a frame, that frame is refused and logged.
        model: A .tflite file in place of the shipped models.
        share_cells: As for Decider.
        seed: As for Decider.
        key: The controller's NAME.key_secret.
        allow: A folder with the public keys that may connect.
        insecure: Bind beyond loopback without keys.
        decider: A ready Decider, in place of `policy`, `model`, `share_cells` and `seed`. For one
            that lacks the surface's states or groups, a copy with them decides.

    Attributes:
        address: Where it listens, with the real port.
        surface: The open boards.
        sources: How many frames each policy has decided.
        fallbacks: How often CO has decided in the network's place, by reason.

    Raises:
        InputError: An argument is wrong, or the model or the decider does not fit the surface.
        BoardError: A board cannot be opened.
    """

    def __init__(
        self,
        boards: Boards | Surface,
        *,
        bind: str = DEFAULT_ADDRESS,
        frequency_hz: float | None = None,
        policy: Policy = "fnn",
        model: StrPath | None = None,
        share_cells: bool = False,
        seed: int | None = None,
        key: StrPath | None = None,
        allow: StrPath | None = None,
        insecure: bool = False,
        decider: Decider | None = None,
        _listener: Listener | None = None,
    ) -> None:
        if decider and (policy, model, share_cells, seed) != ("fnn", None, False, None):
            raise InputError(
                "a ready decider has its own policy, model, share_cells and seed. Leave them out."
            )
        self.sources: Counter[str] = Counter()
        self.fallbacks: Counter[str] = Counter()
        self._model_path, self._owns_decider = model, decider is None
        self._stopping = self._reloading = False
        self._serving: int | None = None  # The threads that do so now.
        self._deciding: int | None = None
        loaded = None if model is None else load_model(model)
        with ExitStack() as stack:
            listener = _listener or Listener(bind, key=key, allow=allow, insecure=insecure)
            stack.callback(listener.close)
            self.address = listener.address
            if not isinstance(boards, Surface):
                boards = stack.enter_context(Surface.open(boards))
            self.surface, self._tiles = boards, boards.plan.tiles
            decider = decider or Decider(
                policy=policy,
                model=loaded and self._fitting(loaded),
                share_cells=share_cells,
                seed=seed,
            )
            self._decider = decider.for_tiles(self._tiles)
            desk = RequestHandler(self, frequency_hz or _hosted_carrier_hz(boards.plan.mounts))
            rack_of(boards).relay()
            self._server = Server(listener, desk.tiles, desk)
            self._resources = stack.pop_all()

    def decide(self, channels: Channels) -> Decision:
        """Decide one frame for this surface, and count who decided. No board is touched.

        Args:
            channels: One frame, with as many tiles as the surface has.

        Returns:
            The decision, whose `states` go to `apply`.

        Raises:
            InputError: As for `Decider.decide`.
            RunError: Your own policy raised.
        """
        try:
            self._deciding = threading.get_ident()
            self._abandon_if_stopping()
            decision = self._decider.decide(channels)
        finally:
            self._deciding = None
        self._count(decision.source, decision.fallback)
        return decision

    def apply(self, tables: Iterable[Table]) -> list[TileReport]:
        """Write a table to each tile, all boards at once.

        Args:
            tables: The state of each cell, (I, N), as in a decision's `states`. A tile with fewer
                than N cells takes the first of its row.

        Returns:
            For each tile, what its board has proved. A board that fails raises nothing.

        Raises:
            InputError: The tables do not fit the tiles.
        """
        rows = list(tables)
        if len(rows) != len(self._tiles):
            raise InputError(f"got {len(rows)} tables for {len(self._tiles)} tiles.")
        pairs = zip(rows, self._tiles, strict=True)
        return self.surface.write([table[: tile.cell_count] for table, tile in pairs])

    def serve(self) -> None:
        """Answer requests until `stop`."""
        try:
            self._serving = threading.get_ident()
            while not self._stopping:
                if self._reloading:
                    self._reloading = False
                    self._reload()
                self._server.poll(_WAKE_S)
        except _Abandoned:
            log.warning("stopped in the middle of a decision; its frame was not written")
        finally:
            self._serving = None

    def stop(self) -> None:
        """Make `serve` return. The boards stay open until `close`."""
        self._stopping = True
        self._abandon_if_stopping()

    def reload(self) -> None:
        """Read the model file again. If the new one fails its checks, the old one stays."""
        self._reloading = True

    def close(self) -> None:
        """Stop listening, and close the boards unless they came as an open Surface."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _abandon_if_stopping(self) -> None:
        """A signal's handler runs inside the decision that it interrupts, so it can end that."""
        if self._stopping and self._serving == self._deciding == threading.get_ident():
            raise _Abandoned

    def _count(self, source: str, fallback: str | None) -> None:
        self.sources[source] += 1
        if fallback:
            if fallback not in self.fallbacks:
                log.warning(
                    "the solver CO decided in the network's place, because %s. Such frames "
                    "are served as usual, and counted under fallbacks as `%s`.",
                    REASONS.get(fallback, "the network declined"),
                    fallback,
                )
            self.fallbacks[fallback] += 1

    def _reload(self) -> None:
        if not self._owns_decider:
            log.warning("nothing was reloaded: the Decider that you passed in keeps its own model")
            return
        name = self._model_path or "the shipped model"
        try:
            model = load_model(self._model_path)
            self._decider.model = self._fitting(model) if self._model_path else model
        except InputError as error:
            log.error("reload failed, keeping the old model: %s", error)
        else:
            log.warning("reloaded %s", name)

    def _fitting(self, model: Model) -> Model:
        if reason := model.misfit(len(self._tiles)):
            raise InputError(f"{self._model_path} does not fit this surface: {reason}")
        return model


def _hosted_carrier_hz(mounts: Sequence[Mount]) -> float | None:
    """Measured states hold at one carrier only, also when they come from another controller."""
    if carrier_hz := next(filter(None, map(hosted_states_hz, mounts)), None):
        for mount in mounts:
            check_hosted_states(mount, carrier_hz)
    return carrier_hz
