"""The policy joint in a shared band, against the short NumPy version that a researcher writes."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from controller.decider import Decider
from irs_core.array_types import ComplexArray
from irs_lab.benchmarks.figure import Figure
from protocol.channels import Channels
from protocol.radio import user_rates_mbps

_CASES = (4, 4, 100, -6), (4, 4, 100, 15), (2, 8, 64, 5), (8, 4, 400, 0), (6, 2, 100, 10)
"""Users, antennas, cells, and the SNR in dB."""
_FRAMES, _ROUNDS = 20, 30


def joint() -> Iterator[Figure]:
    decider = Decider(policy="joint")

    def ours(frame: Channels) -> ComplexArray:
        return decider.decide(frame).reflection

    for case in _CASES:
        frames = _frames(*case)
        (rate, ms), (plain_rate, plain_ms) = (_run(one, frames) for one in (ours, _alternate))
        name = "joint, K={} M={} N={} at {} dB / plain NumPy".format(*case)
        yield Figure.of(name, rate, plain_rate, "Mbit/s", at_least=1)
        yield Figure.of("  its time / plain NumPy's", ms, plain_ms, at_most=1)
    few, many = (_run(ours, _frames(4, 4, cells, 0))[1] for cells in (2000, 16_000))
    yield Figure.of("time of joint with 16,000 cells / 2,000", many, few, at_most=10)


def _frames(users: int, antennas: int, cells: int, snr_db: float) -> list[Channels]:
    """Rayleigh links, where the surface can add about as much as the direct link has."""
    rng = np.random.default_rng(0)

    def link(*shape: int) -> ComplexArray:
        return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5

    return [
        Channels(
            link(users, antennas),
            link(1, users, cells) * 2 / cells,
            link(1, cells, antennas),
            power_dbm=snr_db,
            noise_dbm=0,
            bandwidth_hz=1e6,
            access="shared",
        )
        for _ in range(_FRAMES)
    ]


def _run(method: Callable[[Channels], ComplexArray], frames: list[Channels]) -> tuple[float, float]:
    """The mean sum rate, and the processor's milliseconds for a frame."""
    started_s = time.process_time()
    found = list(map(method, frames))
    taken_ms = (time.process_time() - started_s) * 1000 / len(frames)
    return float(np.sum(list(map(user_rates_mbps, frames, found)))) / len(frames), taken_ms


def _alternate(frame: Channels) -> ComplexArray:
    """Rounds of one WMMSE step for the beams, and one gradient step with backtracking."""
    direct, to_users = (one * frame.snr_amplitude for one in (frame.direct, frame.tile_user[0]))
    from_bs, users = frame.bs_tile[0], frame.users

    def look(phases: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = direct + (to_users * np.exp(1j * phases)) @ from_bs
        total = (np.abs(gains := rows @ beams) ** 2).sum(axis=1) + 1
        return rows, gains, total, total - np.abs(gains.diagonal()) ** 2

    phases, step = np.zeros(frame.cells), 1.0
    beams = direct.conj().T * np.sqrt(users) / np.linalg.norm(direct)
    for _ in range(_ROUNDS):
        rows, gains, total, rest = look(phases)
        uplink = 1 / rest - 1 / total
        gram = (rows.conj().T * uplink) @ rows + uplink.mean() * np.eye(frame.antennas)
        beams = np.linalg.solve(gram, rows.conj().T * gains.diagonal() / rest)
        beams *= np.sqrt(users) / np.linalg.norm(beams)
        _, gains, total, rest = look(phases)
        slopes = gains * (1 / total[:, None] - (1 - np.eye(users)) / rest[:, None])
        paths = ((slopes.conj() @ (from_bs @ beams).T) * to_users).sum(axis=0)
        rising = -(paths * np.exp(1j * phases)).imag
        rising, step = rising / np.abs(rising).max(), 2 * step
        while (
            step > 1e-4
            and np.divide(*look(phases + step * rising)[2:]).prod() < (total / rest).prod()
        ):
            step /= 2
        phases = phases + step * rising
    return np.exp(1j * phases)[None]
