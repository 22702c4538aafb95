"""What the console costs: for a table through its routes, and for a frame that it watches."""

import http.client
import itertools
import json
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from bs_sim.scenario import load_scenario
from irs_core.errors import RunError
from irs_hw.surfaces.flashing import flash
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure, median_ms, paper_frames
from irs_lab.demo import emulated_system
from irs_lab.processes import Service
from protocol.client import Client

_TABLES = 200
_LIMIT_MS = 3
_SPELLS, _FRAMES_IN_SPELL = 10, 75
_LOOK_EVERY_S, _LOOKS_PER_FIELD = 0.2, 5  # As the page does.


def console() -> Iterator[Figure]:
    yield from map(_added_to_a_table, ("opensourceris", "native"))
    yield _watched_frame()


def _request(url: str, path: str, body: Any = None) -> None:
    """Over a new connection, as MATLAB and curl do."""
    address = urlsplit(url)
    with closing(http.client.HTTPConnection(address.netloc, timeout=30)) as link:
        data = body and json.dumps(body).encode()
        link.request("POST" if body else "GET", f"{path}?{address.query}", data)
        if (answer := link.getresponse()).status != 200:
            raise RunError(f"the console refused during the benchmark: {answer.read()!r}")
        answer.read()


def _added_to_a_table(kind: str) -> Figure:
    with (
        Service("emulate", kind) as board,
        Service("emulate", kind) as twin,
        Service("console", f"--board={kind}:{board.ready}", "--port=0") as server,
        Surface.open([f"{kind}:{twin.ready}"]) as surface,
    ):
        [layout], url = surface.plan.layouts, server.ready
        tables = np.random.default_rng(0).integers(
            layout.state_count, size=(_TABLES, *layout.shape)
        )
        routed_ms, direct_ms = median_ms(
            list(tables),
            lambda table: _request(url, "/api/tables", {"tables": [table.tolist()]}),
            lambda table: flash(surface, table),
        )
    name = f"added to a table by the console, {kind} / limit"
    return Figure.of(name, routed_ms - direct_ms, _LIMIT_MS, at_most=1)


def _watched_frame() -> Figure:
    """Means over spells of about a second: a median of frames would hide the few that are hit."""
    scenario, frames = load_scenario("paper"), paper_frames(_FRAMES_IN_SPELL)
    with (
        emulated_system(scenario) as controller,
        Service("console", f"--connect={controller.ready}", "--port=0") as server,
        Client(controller.ready) as client,
        ThreadPoolExecutor(1) as page,
    ):

        def spell_ms() -> float:
            started_s = time.perf_counter()
            for frame in frames:
                client.exchange(frame)
            return (time.perf_counter() - started_s) / len(frames) * 1000

        url, spells = server.ready, []
        spell_ms()
        for _ in range(_SPELLS):
            watching = page.submit(_watch, url, done := threading.Event())
            try:
                watched_ms = spell_ms()
            finally:
                done.set()
            watching.result()
            spells.append((watched_ms, spell_ms()))
    watched_ms, alone_ms = np.median(spells, axis=0)
    return Figure.of(
        "frame, watched by the console / unwatched", watched_ms, alone_ms, at_most=1.05
    )


def _watch(url: str, done: threading.Event) -> None:
    for look in itertools.count():
        _request(url, "/page/state")
        if look % _LOOKS_PER_FIELD == 0:
            _request(url, "/page/field")
        if done.wait(_LOOK_EVERY_S):
            return
