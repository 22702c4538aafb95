"""How quick and how good a decision is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import Scenario, load_scenario
from controller import paper
from controller.decider import Decider
from controller.network.model import load_model
from controller.solver.association import best_association
from controller.solver.gains import tuned_gains
from irs_core.array_types import ComplexArray
from irs_hw.states import ideal_states
from irs_lab.benchmarks.figure import Figure, median_ms, paper_frames
from protocol.channels import Channels
from protocol.radio import rates_mbps, rows, tile_rows

_SCENARIOS = "paper", "lab"
_ANTENNAS = 4, 16, 64, 256
_SIDES = 4, 20
_GRID_SIZES = (4, 4), (4, 2), (2, 4)  # Tiles and users.
_LARGE_SIZES = (8, 8), (8, 3), (3, 8)
_SLOWEST_SHAPES = (4, 4, 32, 1024), (4, 2, 2000, 1024), (16, 256, 390, 1024), (64, 1, 43_000, 2)
_LIMIT_S = 10
_MIN_RATE_RATIO = 0.999


def decisions() -> Iterator[Figure]:
    """CO's time and rate against exhaustive search's, on the shipped scenarios at several sizes."""
    co, exhaustive = Decider(policy="co"), Decider(policy="exhaustive")
    for name, (tiles, users) in product(_SCENARIOS, _GRID_SIZES + _LARGE_SIZES):
        frames = _frames(load_scenario(name), tiles, users, direct=True)
        co_ms, best_ms = median_ms(frames, co.decide, exhaustive.decide)
        yield Figure.of(f"{name}, I={tiles} K={users} / exhaustive search", co_ms, best_ms)
        yield _rate_figure("  its rate / exhaustive search's", frames)


def grid() -> Iterator[Figure]:
    """CO's rate against exhaustive search's, with other tiles, antennas and direct links."""
    for name, side, direct, antennas in product(_SCENARIOS, _SIDES, (True, False), _ANTENNAS):
        scenario = load_scenario(name).changed(
            bs={"antennas": antennas}, surface={"tile_rows": side, "tile_columns": side}
        )
        label = f"{name}, {side}x{side}, M={antennas}{'' if direct else ', no direct'}"
        for tiles, users in _GRID_SIZES:
            frames = _frames(scenario, tiles, users, direct=direct)
            yield _rate_figure(f"{label}, I={tiles} K={users} / exhaustive", frames)


def _rate_figure(name: str, frames: Sequence[Channels]) -> Figure:
    co, best = (own_rate(frames, Decider(policy=policy)) for policy in ("co", "exhaustive"))
    return Figure.of(name, co, best, "Mbit/s", at_least=_MIN_RATE_RATIO)


def own_rate(frames: Sequence[Channels], decider: Decider) -> float:
    """The mean sum rate of equation (3) in Mbit/s, which counts only each user's own tiles."""
    rates = []
    for frame in frames:
        decision = decider.decide(frame)
        own = paper.own_rows(frame, tile_rows(frame, decision.reflection), decision.association)
        rates.append(rates_mbps(frame, own).sum())
    return float(np.mean(rates))


def _frames(scenario: Scenario, tiles: int, users: int, *, direct: bool) -> list[Channels]:
    """Unrelated frames, and fewer of large ones."""
    scenario = scenario.changed(surface={"tiles": tiles}, users={"count": users})
    size = tiles**2 * scenario.surface.tile_rows * scenario.surface.tile_columns
    seeds = range(min(max(2**22 // (size * scenario.bs.antennas), 10), 50))
    frames = [next(draw_frames(scenario, seed=seed)) for seed in seeds]
    return frames if direct else [replace(frame, direct=0 * frame.direct) for frame in frames]


def largest() -> Iterator[Figure]:
    """The slowest shapes that we know: rich scattering without a direct link, mostly of 64 MiB."""
    rng, decider = np.random.default_rng(0), Decider(states=ideal_states(2))

    def link(*shape: int) -> ComplexArray:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    for tiles, users, cells, antennas in _SLOWEST_SHAPES:
        tile_user = link(tiles, users, cells) / (3 * cells * tiles**0.5)
        frame = Channels(None, tile_user, link(tiles, cells, antennas), 0, 0, 1e6)
        name = f"decision, I={tiles} K={users} N={cells} M={antennas} / its limit"
        yield Figure.of(name, decider.decide(frame).decision_ms / 1000, _LIMIT_S, "s", at_most=1)


def quantizer() -> Iterator[Figure]:
    quantized, continuous = Decider(states=ideal_states(2)), Decider()
    with_ms, without_ms = median_ms(paper_frames(500), quantized.decide, continuous.decide)
    yield Figure.of("decision with 2 bits / without", with_ms, without_ms, at_most=2.5)


def sharing() -> Iterator[Figure]:
    frames = paper_frames(500)
    for name, states in ("continuous", None), ("2 bits", ideal_states(2)):
        deciders = [Decider(states=states, share_cells=share) for share in (True, False)]
        shared, own = (
            _mean_rate(frames, [decider.decide(one).reflection for one in frames])
            for decider in deciders
        )
        yield Figure.of(
            f"rate with shared cells, {name} / without", shared, own, "Mbit/s", at_least=1.12
        )
        shared, own = median_ms(frames, *(decider.decide for decider in deciders))
        yield Figure.of("  its decision / without", shared, own)


def association() -> Iterator[Figure]:
    model = load_model()
    for size in 4, 8:
        problems = [(tuned_gains(one), one.tiles_per_user) for one in paper_frames(200, size=size)]
        network_ms, dual_ms, exact_ms = median_ms(
            problems,
            lambda problem: model.propose(*problem),
            lambda problem: paper.dual_association(*problem),
            lambda problem: best_association(*problem),
        )
        yield Figure.of(f"network, K = I = {size} / exact assignment", network_ms, exact_ms)
        yield Figure.of(f"Algorithm 1, K = I = {size} / exact assignment", dual_ms, exact_ms)
    fnn, co = Decider(model=model), Decider(policy="co")
    for tiles, users in (4, 4), (8, 8), (4, 2), (8, 2), (8, 4), (8, 7):
        frames = _frames(load_scenario("paper"), tiles, users, direct=True) * 3
        fnn_ms, co_ms = median_ms(frames, fnn.decide, co.decide)
        yield Figure.of(f"decision by the network, I={tiles} K={users} / by CO", fnn_ms, co_ms)


def _mean_rate(frames: Sequence[Channels], reflections: Sequence[ComplexArray]) -> float:
    pairs = zip(frames, reflections, strict=True)
    return float(np.mean([rates_mbps(one, rows(one, cells)).sum() for one, cells in pairs]))
