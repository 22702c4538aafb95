"""Algorithms 1 and 2 as the paper prints them, with a defined outcome where it gives none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.solver.alignment import align
from controller.solver.cell_groups import CellGroups
from controller.solver.gains import Gains
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from protocol.channels import Channels
from protocol.radio import mrt_beams, rates_mbps, spectral_efficiency, tile_rows

_Claims = NDArray[np.bool_]  # The paper's alpha, (I, K).

EPSILON = 1e-4  # The paper's threshold.
MAX_ITERATIONS = 100  # A limit on time, since Algorithm 1 can cycle.
_FIXED_POINT_ITERATIONS = 4  # Our choice, for equations (13) and (15) in turn.
_FIRST_STEP = 0.25  # Our choice, as a share of the mean score; step t is 1 / sqrt(t) of it.


class DualOutcome(NamedTuple):
    association: IntArray  # (I,)
    converged: bool


class AlternationResult(NamedTuple):
    association: IntArray  # (I,)
    beams: ComplexArray  # (K, M)
    reflection: ComplexArray  # (I, N)
    history: list[float]  # The sum rate of equation (3) in Mbit/s, after each iteration.
    converged: bool


def dual_association(gains: Gains, quotas: IntArray) -> DualOutcome:
    """Algorithm 1: price the tiles until the users' own choices no longer collide.

    It can cycle. After MAX_ITERATIONS the choices with the fewest collisions stand, and their
    contested tiles are assigned greedily, like the spare tiles that the paper does not cover.
    """
    reflected = gains.reflected
    prices = np.zeros(len(reflected))  # lambda
    claims = closest = _top(reflected, quotas)
    step = _FIRST_STEP * (reflected * _inverse_c(gains, claims)).mean()
    for iteration in range(1, MAX_ITERATIONS + 1):
        for _ in range(_FIXED_POINT_ITERATIONS):
            scores = reflected * _inverse_c(gains, claims) + prices[:, None]
            before, claims = claims, _top(scores, quotas)
            if (claims == before).all():
                break
        demand = claims.sum(axis=1)
        if demand.max() <= 1:
            return DualOutcome(_settle(gains, quotas, claims), True)
        if np.count_nonzero(demand) >= np.count_nonzero(closest.any(axis=1)):
            closest = claims
        prices -= step / iteration**0.5 * (demand - 1)
    return DualOutcome(_settle(gains, quotas, closest), False)


def alternate(
    channels: Channels, rng: np.random.Generator, groups: CellGroups | None = None
) -> AlternationResult:
    """Algorithm 2, from random phases and the direct link's beam.

    It ends when the sum rate changes by less than EPSILON of itself, or after MAX_ITERATIONS.
    """
    reflection: ComplexArray = random_phases(channels, rng)
    if groups:
        reflection = groups.spread(reflection[:, : groups.per_tile])
    beams = mrt_beams(channels.direct)
    history: list[float] = []
    parts, scale = tile_rows(channels, reflection), channels.snr_amplitude
    for _ in range(MAX_ITERATIONS):
        gains = Gains(
            scale * np.abs((parts * beams).sum(axis=-1), dtype=float),
            scale * np.abs((channels.direct * beams).sum(axis=-1), dtype=float),
        )
        association = dual_association(gains, channels.tiles_per_user).association
        beams = mrt_beams(own_rows(channels, parts, association))
        reflection = aligned_phases(channels, association, beams, groups)
        parts = tile_rows(channels, reflection)
        history.append(rates_mbps(channels, own_rows(channels, parts, association), beams).sum())
        if len(history) > 1 and abs(history[-1] - history[-2]) <= EPSILON * history[-2]:
            return AlternationResult(association, beams, reflection, history, True)
    return AlternationResult(association, beams, reflection, history, False)


def random_phases(channels: Channels, rng: np.random.Generator) -> ComplexArray:
    """Uniform phases for every cell. -> (I, N)."""
    phases = np.exp(2j * np.pi * rng.random((channels.tiles, channels.cells)))
    return phases.astype(channels.tile_user.dtype)


def own_rows(channels: Channels, parts: ComplexArray, association: IntArray) -> ComplexArray:
    """Each user's row by equation (3), which counts only its own tiles. (I, K, M) -> (K, M)."""
    own = association[:, None] == np.arange(channels.users)
    return channels.direct + (parts * own[..., None]).sum(axis=0)


def aligned_phases(
    channels: Channels, association: IntArray, beams: ComplexArray, groups: CellGroups | None = None
) -> ComplexArray:
    """Every tile in phase with its user's direct path, equation (19). -> (I, N)."""
    incident = (channels.bs_tile @ beams[association, :, None])[..., 0]
    weights = channels.tile_user[np.arange(channels.tiles), association] * incident
    offsets = (channels.direct * beams).sum(axis=-1)[association]
    weights, offsets = weights * channels.snr_amplitude, offsets * channels.snr_amplitude
    return (
        groups.spread(align(groups.pool(weights), offsets)) if groups else align(weights, offsets)
    )


def _inverse_c(gains: Gains, claims: _Claims) -> FloatArray:
    """1 / c_k of equation (13), for unit bandwidth and noise. It stays finite for a silent user."""
    amplitude = (gains.reflected * claims).sum(axis=0) + gains.direct
    return 2 / np.log(2) * amplitude / (1 + amplitude * amplitude)


def _top(scores: FloatArray, quotas: IntArray) -> _Claims:
    """Each user claims its N_k tiles of the highest score, equation (15). (I, K) -> (I, K)."""
    return (-scores).argsort(axis=0).argsort(axis=0) < quotas


def _settle(gains: Gains, quotas: IntArray, claims: _Claims) -> IntArray:
    """Uncontested claims hold. Each other tile goes where it adds most, to unmet quotas first."""
    claims = claims * (claims.sum(axis=1, keepdims=True) == 1)
    while (free := ~claims.any(axis=1)).any():
        amplitude = (gains.reflected * claims).sum(axis=0) + gains.direct
        added = spectral_efficiency(amplitude + gains.reflected) - spectral_efficiency(amplitude)
        short = claims.sum(axis=0) < quotas
        open_pairs = free[:, None] & (short | ~short.any())
        claims.flat[np.where(open_pairs, added, -np.inf).argmax()] = True
    return claims.argmax(axis=1)
