"""The base station's run: send each frame, then beamform for what the boards hold, and score."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bs_sim.pacing import Pacing
from bs_sim.scores import Score, Summary, Tally
from irs_core.array_types import ComplexArray
from protocol.channels import Channels
from protocol.client import Client
from protocol.errors import RequestError
from protocol.messages import Answer
from protocol.radio import rates_mbps, rows


def run(
    client: Client, frames: Iterable[Channels], *, on_frame: Callable[[Score], None] | None = None
) -> Summary:
    """Play `frames` through a controller. A frame that fails is counted, and the run goes on.

    A tile that is `acknowledged` or `sent` is served, and scored as holding what it was sent.
    While a board is unreachable the frames slow down, for ten seconds at most.
    """
    tally = Tally()
    for scored, _ in play(client, frames):
        tally.add(scored)
        if on_frame:
            on_frame(scored)
    return tally.summary()


def play(client: Client, frames: Iterable[Channels]) -> Iterator[tuple[Score, ComplexArray]]:
    """Each frame's score, and the reflections (I, N) that earned it."""
    states = [np.array(tile.states) @ [1, 1j] for tile in client.tiles]
    pacing, pause_s = Pacing(), 0.0
    for number, channels in enumerate(frames):
        if pause_s:
            time.sleep(pause_s)
        scored, reflection = _exchange(client, states, number, channels)
        pause_s = pacing.pause_s(board_away="unreachable" in (scored.status or ()))
        yield scored, reflection


def _exchange(
    client: Client, states: list[ComplexArray], number: int, channels: Channels
) -> tuple[Score, ComplexArray]:
    reflection = np.zeros((channels.tiles, channels.cells), complex)
    sent = time.perf_counter()
    try:
        answer = client.exchange(channels)
    except RequestError as error:
        return score(number, channels, reflection, error=str(error)), reflection
    frame_ms = round((time.perf_counter() - sent) * 1000, 4)
    for cells, tile, known in zip(reflection, answer.tiles, states, strict=True):
        if tile.states is not None:  # A tile of unknown state reflects nothing.
            cells[: len(tile.states)] = known[tile.states]
    return score(number, channels, reflection, frame_ms=frame_ms, **_facts(answer)), reflection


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


def _facts(answer: Answer) -> dict[str, Any]:
    troubles = (
        f"tile {index}: {tile.status}. {tile.detail}".strip()
        for index, tile in enumerate(answer.tiles)
        if not tile.served
    )
    return {
        "error": next(troubles, None),
        "association": answer.association,
        "source": answer.source,
        "fallback": answer.fallback,
        "status": [tile.status for tile in answer.tiles],
        "decision_ms": answer.decision_ms,
    }
