"""The base station's run: send each frame, then beamform for what the boards hold, and score."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any

import numpy as np

from bs_sim.draw import Seed
from bs_sim.pacing import Pacing
from bs_sim.probing import PilotProber
from bs_sim.scores import Score, Summary, Tally
from irs_core.array_types import ComplexArray
from irs_core.errors import IrsError
from irs_core.signals import signals_deferred
from protocol.channels import Channels
from protocol.client import Client
from protocol.errors import InUseError, RequestError
from protocol.messages import TileResult
from protocol.radio import rates_mbps, rows
from protocol.tiles import reflections_of

_log = logging.getLogger(__name__)


def run(
    client: Client,
    frames: Iterable[Channels],
    *,
    on_frame: Callable[[Score], None] | None = None,
    probes: int | None = None,
    seed: Seed = None,
) -> Summary:
    """Play `frames` through a controller. A frame that fails is counted, and the run goes on.

    A tile that is `acknowledged` or `sent` is served, and scored as holding what it was sent.
    While a board is unreachable the frames slow down, for ten seconds at most.

    Args:
        client: A `Client` of the controller. For `probes`, make it with `lazy=True`, so
            that a controller that is too old for them is left undisturbed.
        frames: The true channels, on which every score is taken. The run ends with them.
        on_frame: Called with each frame's `Score`.
        probes: Learn each frame from pilots under so many random tables, 2 to 4,096, and send
            only the estimate. If the run ends among them, the tables from before come back.
        seed: For those tables and the pilots' noise.

    Returns:
        The mean rates, the failures, and the times.

    Raises:
        InputError: A frame does not fit the controller's tiles, or a limit is passed.
        RunError: Another client took over, or the controller came back with another surface.

    Example:
        ::

            with irs.Client("tcp://127.0.0.1:5555") as client:
                frames = irs.draw_frames(irs.load_scenario("lab"), tiles=client.tiles, seed=1)
                print(irs.run(client, itertools.islice(frames, 100)).sum_rate_mbps)
    """
    tally = Tally()
    with closing(play(client, frames, probes=probes, seed=seed)) as played:
        for scored, _ in played:
            tally.add(scored)
            if on_frame:
                on_frame(scored)
    return tally.summary()


def play(
    client: Client, frames: Iterable[Channels], *, probes: int | None = None, seed: Seed = None
) -> Generator[tuple[Score, ComplexArray], None, None]:
    """Each frame's score, and the reflections (I, N) that earned it. Close it before `client`."""
    station = _Station(client, probes, seed)
    pacing, pause_s = Pacing(), 0.0
    with closing(station):
        for number, channels in enumerate(frames):
            if pause_s:
                time.sleep(pause_s)
            scored, reflection = station.serve(number, channels)
            pause_s = pacing.pause_s(board_away="unreachable" in (scored.status or ()))
            yield scored, reflection


class _Station:
    def __init__(self, client: Client, probes: int | None, seed: Seed) -> None:
        self._client, self._prober = client, None
        self._states = list(map(reflections_of, client.tiles))
        self._shape = len(client.tiles), max(tile.cells for tile in client.tiles)
        self._old_tables: dict[int, list[int]] | None = None  # By tile, where they are known.
        self._left_a_probe = False
        if probes is not None:
            boards = client.describe().boards
            groups = [one.group for one in boards for _ in range(math.prod(one.tile_grid))]
            self._prober = PilotProber(client.tiles, groups, probes, seed)

    def serve(self, number: int, channels: Channels) -> tuple[Score, ComplexArray]:
        known = channels
        facts: dict[str, Any] = {"probes": self._prober and self._prober.probes}
        try:
            if self._prober:
                known, probing = self._learn(self._prober, channels)
                facts |= probing
            sent_s = time.perf_counter()
            answer = self._client.exchange(known)
        except InUseError:
            self._left_a_probe = False  # The boards are another client's now.
            raise
        except RequestError as error:
            nothing = np.zeros(self._shape, complex)
            return score(number, channels, nothing, **facts | {"error": str(error)}), nothing
        self._remember(answer.tiles)
        facts |= {
            "frame_ms": _ms_since(sent_s),
            "error": _trouble(answer.tiles) or facts.get("error"),
            "association": answer.association,
            "source": answer.source,
            "fallback": answer.fallback,
            "status": [tile.status for tile in answer.tiles],
            "decision_ms": answer.decision_ms,
        }
        reflection = self._reflection(answer.tiles)
        return score(number, channels, reflection, **facts), reflection

    def close(self) -> None:
        """Leave no probe on the boards: put back the last frame's tables, or those found."""
        if not self._left_a_probe:
            return
        tiles, old = self._client.tiles, self._old_tables or {}
        tables = [old.get(index, [0] * tile.cells) for index, tile in enumerate(tiles)]
        with signals_deferred():
            try:
                trouble = _trouble(self._client.apply(tables, restore=True).tiles)
            except IrsError as error:
                trouble = str(error)
            if trouble:
                _log.warning("the table from before probing is not restored: %s", trouble)
            elif len(old) < len(tiles):
                _log.warning("tiles whose table from before probing is unknown now hold state 0.")

    def _remember(self, tiles: list[TileResult]) -> None:
        known = {index: one.states for index, one in enumerate(tiles) if one.states is not None}
        self._old_tables, self._left_a_probe = (self._old_tables or {}) | known, False

    def _learn(self, prober: PilotProber, channels: Channels) -> tuple[Channels, dict[str, Any]]:
        prober.check(channels)
        if self._old_tables is None:
            self._remember(self._client.watch(ask=True).tiles)
        self._left_a_probe = True
        tables = zip(*prober.draw_tables(), strict=True)
        started_s = time.perf_counter()
        results = [self._client.apply(table).tiles for table in tables]
        facts: dict[str, Any] = {"probe_ms": _ms_since(started_s)}
        if trouble := next(filter(None, map(_trouble, results)), None):
            facts["error"] = f"while probing, {trouble}"
        held = np.array([self._reflection(tiles) for tiles in results])
        pilots = prober.pilots(channels, held)
        started_s = time.perf_counter()
        known = prober.estimate(held, pilots, like=channels)
        return known, facts | {"estimate_ms": _ms_since(started_s)}

    def _reflection(self, tiles: list[TileResult]) -> ComplexArray:
        reflection = np.zeros(self._shape, complex)
        for cells, tile, known in zip(reflection, tiles, self._states, strict=True):
            if tile.states is not None:  # A tile of unknown state reflects nothing.
                cells[: len(tile.states)] = known[tile.states]
        return reflection


def score(frame: int, channels: Channels, reflection: ComplexArray, **facts: Any) -> Score:
    """The rates under MRT, with every tile reflecting to every user."""
    rates = rates_mbps(channels, rows(channels, reflection))
    return Score(
        frame=frame,
        rate_mbps=rates.tolist(),
        sum_rate_mbps=float(rates.sum()),
        no_irs_rate_mbps=float(rates_mbps(channels, channels.direct).sum()),
        **facts,
    )


def _trouble(tiles: list[TileResult]) -> str | None:
    troubles = (
        f"tile {index}: {tile.status}. {tile.detail}".strip()
        for index, tile in enumerate(tiles)
        if not tile.served
    )
    return next(troubles, None)


def _ms_since(started_s: float) -> float:
    return round((time.perf_counter() - started_s) * 1000, 4)
