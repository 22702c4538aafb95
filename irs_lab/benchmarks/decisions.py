"""How quick and how good a decision is."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller import paper
from controller.association import best_association
from controller.decider import Decider
from controller.gains import tuned_gains
from controller.network.model import load_model
from irs_core.array_types import ComplexArray
from irs_hw.states import ideal_states
from irs_lab.benchmarks.figure import Figure, in_double, median_ms, paper_frames
from protocol.channels import Channels
from protocol.radio import mrt_beams, rates_mbps, rows

_ROUNDS_TO_CONVERGE = 100


def plain_numpy(channels: Channels, rounds: int = 4) -> ComplexArray:
    """The baseline: MRT and alignment for all pairs at once, then SciPy's assignment. -> (I, N)."""
    direct, tile_user, bs_tile = channels.direct, channels.tile_user, channels.bs_tile
    beams = np.broadcast_to(mrt_beams(direct), (channels.tiles, *direct.shape))
    for _ in range(rounds):
        paths = tile_user * (beams @ bs_tile.swapaxes(1, 2))
        arrival = (direct * beams).sum(axis=-1, keepdims=True)
        reflection = paths.conj() / np.abs(paths) * (arrival / np.abs(arrival))
        pairs = direct + (tile_user * reflection) @ bs_tile
        beams = mrt_beams(pairs)
    tiles, users = linear_sum_assignment(rates_mbps(channels, pairs), maximize=True)
    return reflection[tiles, users]


def decisions() -> Iterator[Figure]:
    decider = Decider()
    for size, count, at_most in (4, 500, 0.7), (8, 150, 0.3), (32, 20, 0.1):
        frames = paper_frames(count, size=size)
        doubles = list(map(in_double, frames))
        ours_ms, plain_ms = median_ms(
            list(zip(frames, doubles, strict=True)) * 3,
            lambda pair: decider.decide(pair[0]),
            lambda pair: plain_numpy(pair[1]),
        )
        yield Figure.of(
            f"decision, K = I = {size} / plain NumPy", ours_ms, plain_ms, at_most=at_most
        )
        ours = _mean_rate(frames, [decider.decide(one).reflection for one in frames])
        best = _mean_rate(frames, [plain_numpy(one, _ROUNDS_TO_CONVERGE) for one in doubles])
        yield Figure.of("  its mean rate / the optimum's", ours, best, "Mbit/s", at_least=0.999)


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


def _mean_rate(frames: Sequence[Channels], reflections: Sequence[ComplexArray]) -> float:
    pairs = zip(frames, reflections, strict=True)
    return float(np.mean([rates_mbps(one, rows(one, cells)).sum() for one, cells in pairs]))
