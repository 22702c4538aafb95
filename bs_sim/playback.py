"""The base station's run: send each frame, then beamform for what the boards hold, and score."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, Protocol, TypeVar

import numpy as np

from bs_sim.draw import Seed
from bs_sim.motion import NOT_MOVING, moves, origin_of
from bs_sim.pacing import Pacing
from bs_sim.probing import PilotProber, check_probes
from bs_sim.scores import Score, Summary, Tally
from bs_sim.timeline import Cause, Timeline
from irs_core.array_types import ComplexArray
from irs_core.errors import InputError, IrsError
from irs_core.signals import signals_deferred
from protocol.channels import Channels
from protocol.client import Client
from protocol.errors import InUseError, RequestError
from protocol.messages import Answer, TileResult
from protocol.radio import rates_mbps, rows
from protocol.tiles import reflections_of

MAX_SERVE_S = 3600.0

_Sent = TypeVar("_Sent")
_Reply = TypeVar("_Reply")
_log = logging.getLogger(__name__)


class _Decision(Protocol):
    @property
    def reflection(self) -> ComplexArray: ...


class _Decider(Protocol):
    def decide(self, channels: Channels) -> _Decision: ...


def run(
    client: Client,
    frames: Iterable[Channels],
    *,
    on_frame: Callable[[Score], None] | None = None,
    probes: int | None = None,
    seed: Seed = None,
    later_probes: int | None = None,
    serve_s: float = 0.0,
    instant: _Decider | None = None,
) -> Summary:
    """Play `frames` through a controller. A frame that fails is counted, and the run goes on.

    A tile that is `acknowledged` or `sent` is served, and scored as holding what it was sent.
    While a board is unreachable the frames slow down, for ten seconds at most.

    If the frames' users have a speed, they move on from the first frame by the clock, and the
    others only count. The rates are then means over time of all that the boards hold.

    Args:
        client: A `Client` of the controller. For `probes`, make it with `lazy=True`, so
            that a controller that is too old for them is left undisturbed.
        frames: The true channels, on which every score is taken. The run ends with them.
        on_frame: Called with each frame's `Score`.
        probes: Learn each frame from pilots under so many random tables, 2 to 4,096, and send
            only the estimate. If the run ends among them, the tables from before come back.
        seed: For those tables and the pilots' noise.
        later_probes: For users with a speed: so many tables, from 4, for each frame that can build
            on those before it. One that cannot takes `probes` again.
        serve_s: For users with a speed: how long a decided table serves before the next frame.
        instant: For users with a speed: a `Decider` with the tiles' states. Its tables for the
            true channels stand for an instant controller's where a frame is learnt or fails.
            Without it, the losses leave out the estimate's error and failed writes.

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
    with closing(play(client, frames, probes, later_probes, serve_s, instant, seed)) as played:
        for scored, _ in played:
            tally.add(scored)
            if on_frame:
                on_frame(scored)
    return tally.summary()


def play(
    client: Client,
    frames: Iterable[Channels],
    probes: int | None,
    later_probes: int | None,
    serve_s: float,
    instant: _Decider | None,
    seed: Seed,
) -> Generator[tuple[Score, ComplexArray], None, None]:
    """Each frame's score, and the reflections (I, N) that it left. Close it before `client`."""
    check_options(probes, later_probes, serve_s, is_timed=True)
    prober = None
    if probes is not None:
        prober = PilotProber(client.tiles, groups_of(client), probes, seed, None, later_probes)
    station = _Station(client, prober, serve_s, instant)
    pacing, pause_s = Pacing(), 0.0
    with closing(station):
        for number, channels in enumerate(frames):
            if number == 0:
                check_options(probes, later_probes, serve_s, is_timed=moves(channels))
                station.start(channels)
            if pause_s:
                station.wait("boards", pause_s)
            scored, reflection = station.serve(number, channels)
            pause_s = pacing.pause_s(board_away="unreachable" in (scored.status or ()))
            yield scored, reflection


def check_options(
    probes: int | None, later_probes: int | None, serve_s: float, *, is_timed: bool
) -> None:
    if probes is not None or later_probes is not None:
        check_probes(probes, later_probes)
    if not 0 <= serve_s <= MAX_SERVE_S:
        raise InputError(f"`serve_s=` must be 0 to {MAX_SERVE_S:g} s, not {serve_s}.")
    for name, is_given in ("`serve_s=`", serve_s), ("`later_probes=`", later_probes):
        if is_given and not is_timed:
            raise InputError(f"{name} needs time to pass, but {NOT_MOVING}")


def groups_of(client: Client) -> list[tuple[int, int]]:
    """For each tile, the block of cells that switch together."""
    boards = client.describe().boards
    return [one.group for one in boards for _ in range(math.prod(one.tile_grid))]


class _Station:
    def __init__(
        self, client: Client, prober: PilotProber | None, serve_s: float, instant: _Decider | None
    ) -> None:
        self._client, self._prober, self._serve_s, self._instant = client, prober, serve_s, instant
        self._timeline: Timeline | None = None
        self._states = list(map(reflections_of, client.tiles))
        self._shape = len(client.tiles), max(tile.cells for tile in client.tiles)
        self._old_tables: dict[int, list[int]] | None = None  # By tile, where they are known.
        self._left_a_probe = False

    def start(self, first: Channels) -> None:
        if (origin := origin_of(first)) and origin.after:
            self._timeline = Timeline(first, origin.scenario)

    def serve(self, number: int, channels: Channels) -> tuple[Score, ComplexArray]:
        known = channels = self._now(channels)
        facts: dict[str, Any] = {"probes": self._prober and self._prober.probes}
        try:
            if self._prober:
                known, channels, probing = self._learn(self._prober, channels)
                facts |= probing
            answer, frame_ms = self._request(self._client.exchange, known)
        except InUseError:
            self._left_a_probe = False  # The boards are another client's now.
            raise
        except RequestError as error:
            facts["error"], reflection = str(error), np.zeros(self._shape, complex)
        else:
            self._spend_on(answer, frame_ms)
            self._remember(answer.tiles)
            facts |= {
                "frame_ms": frame_ms,
                "error": _trouble(answer.tiles) or facts.get("error"),
                "association": answer.association,
                "source": answer.source,
                "fallback": answer.fallback,
                "status": [tile.status for tile in answer.tiles],
                "decision_ms": answer.decision_ms,
            }
            reflection = self._reflection(answer.tiles)
        if not self._timeline:
            return score(number, channels, reflection, **facts), reflection
        ideal = None
        if self._instant and (self._prober or facts["error"]):
            ideal = self._instant.decide(channels).reflection
        flaw: Cause = "boards" if facts["error"] else "probing"
        self._timeline.hold_decided(reflection, ideal, flaw if "status" in facts else "backhaul")
        if self._serve_s:
            self.wait("serving", self._serve_s)
        return Score(frame=number, **self._timeline.end_frame(), **facts), reflection

    def wait(self, cause: Cause, duration_s: float) -> None:
        started_s = time.perf_counter()
        self._spend(cause, duration_s)
        scoring_s = time.perf_counter() - started_s if self._timeline else 0
        time.sleep(max(duration_s - scoring_s, 0))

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

    def _now(self, channels: Channels) -> Channels:
        return self._timeline.channels() if self._timeline else channels

    def _spend(self, cause: Cause, duration_s: float) -> None:
        if self._timeline:
            self._timeline.spend(cause, duration_s)

    def _spend_on(self, answer: Answer, frame_ms: float) -> None:
        self._spend("backhaul", max(frame_ms - answer.decision_ms - answer.write_ms, 0) / 1000)
        self._spend("deciding", answer.decision_ms / 1000)
        self._spend("boards", answer.write_ms / 1000)

    def _request(self, send: Callable[[_Sent], _Reply], content: _Sent) -> tuple[_Reply, float]:
        """The reply, and how many milliseconds it took."""
        started_s = time.perf_counter()
        try:
            return send(content), _ms_since(started_s)
        except RequestError:
            self._spend("backhaul", time.perf_counter() - started_s)
            raise

    def _learn(
        self, prober: PilotProber, channels: Channels
    ) -> tuple[Channels, Channels, dict[str, Any]]:
        """The estimate, the truth at its last pilot, and what a `Score` tells of the probing."""
        prober.prepare(channels)
        if self._old_tables is None:
            self._remember(self._client.watch(ask=True).tiles)
        self._left_a_probe = True
        facts: dict[str, Any] = {}
        heard = []
        for table in zip(*prober.draw_tables(), strict=True):
            applied, probe_ms = self._request(self._client.apply, table)
            if trouble := _trouble(applied.tiles):
                facts.setdefault("error", f"while probing, {trouble}")
            reflection = self._reflection(applied.tiles)
            if self._timeline:
                self._timeline.spend("probing", probe_ms / 1000)
                self._timeline.hold_probe(reflection)
            channels = self._now(channels)
            heard.append((reflection, prober.pilots(channels, reflection[None])[0], probe_ms))
        held, pilots, probes_ms = map(np.array, zip(*heard, strict=True))
        started_s = time.perf_counter()
        known = prober.estimate(held, pilots, channels, probes_ms.cumsum() / 1000)
        facts |= {"probe_ms": round(float(probes_ms.sum()), 4), "estimate_ms": _ms_since(started_s)}
        self._spend("probing", facts["estimate_ms"] / 1000)
        return known, channels, facts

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
