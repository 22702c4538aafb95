"""Phases and beams together, for the weighted sum rate of users who share a band.

The beams follow the fields in closed form, so a step in the phases does not spoil their nulls.
Only their loading and powers are iterated, by two rounds of WMMSE after each step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.solver.alignment import unit_phasors
from controller.solver.links import ScaledLinks
from controller.solver.shared_cells import field_model, rounds_for
from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.search import FieldModel, StateSets, best_table
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.precoders import (
    Precoding,
    adjoint,
    equal_powers,
    norms,
    precode,
    received,
    sinr,
    wmmse_step,
)
from protocol.radio import precoder_of, weights_of

_ROUNDS = 100
_STEPS = 4.0 ** np.arange(2, -4, -1)[:, None, None]  # In radians, for a unit of mean gradient.
_SETTLED = 3e-4  # A round that adds less than this share to the rate is the last.
_FAVOURED = 4  # So many users get a start of their own.
_RACE_ROUNDS = 3  # Then only the best start goes on.
_OTHER_STARTS = 6
_NEARLY_REAL = 1e-6
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class SharedRate:
    """An `Objective`: the weighted sum of log(1 + SINR) under a precoding. Weights add up to 1."""

    precoding: Precoding
    weights: FloatArray

    def value(self, fields: ComplexArray) -> FloatArray:
        fields = fields.astype(complex, copy=False)
        return np.expm1(np.log1p(sinr(fields, self.precoding.beams(fields))) @ self.weights)

    def gradient(self, fields: ComplexArray) -> ComplexArray:
        """By the chain rule: through the gains, the beams' normalization, and the inverse."""
        fields = fields.astype(complex, copy=False)
        inverse = self.precoding.inverse(fields)
        directions = inverse @ fields
        lengths = norms(directions)[..., None]
        units, amplitudes = directions / lengths, np.sqrt(self.precoding.powers)[..., None]
        gains = fields @ adjoint(units * amplitudes)
        signal, disturbance = (each[..., None] for each in received(gains))
        slopes = np.where(np.eye(len(self.weights)), 1, -signal / disturbance)
        by_gains = gains * slopes * (self.weights[:, None] / (signal + disturbance))
        by_units = adjoint(by_gains) @ fields * amplitudes
        by_units -= units * (units.conj() * by_units).real.sum(axis=-1, keepdims=True)
        through = inverse @ (by_units / lengths)
        gradient = by_gains @ (units * amplitudes) + through
        if self.precoding.loading is not None:
            by_gram = through @ adjoint(directions)
            gradient -= (by_gram + adjoint(by_gram)) @ fields
        return gradient / (norms(norms(gradient))[..., None, None])


def joint_phases(links: ScaledLinks, channels: Channels) -> ComplexArray:
    """Each unit's reflection, of magnitude 1. -> (I, units)."""
    return _climb(field_model(links), links, channels)[0].reshape(links.tiles, -1)


def joint_states(links: ScaledLinks, channels: Channels, states: Sequence[ComplexArray]) -> Table:
    """Each unit's state, given each tile's states. -> (I, units)."""
    model, sets = field_model(links), StateSets(states, [links.units] * links.tiles)
    phases, objective = _climb(model, links, channels)
    # Without a direct link the common phase is free, and some round better than others.
    turns = np.exp(2j * np.pi * np.arange(4) / (4 * sets.most))[:, None]
    # Few coarse units have optima far from the continuous one, which other starts can find.
    others = np.exp(2j * np.pi * np.random.default_rng(0).random((_OTHER_STARTS, len(phases))))
    starts = sets.furthest(np.vstack([turns * phases, others]).conj())
    table = best_table(model, objective, sets, starts, rounds_for(links))
    if precoder_of(channels) == "wmmse":  # Coarse states may be better spent on other users.
        fields = model.fields(sets.reflect(table[None]))[0].astype(complex)
        beams = precode(fields, "wmmse", weights := objective.weights)
        objective = SharedRate(wmmse_step(fields, beams, weights)[0], weights)
        table = best_table(model, objective, sets, table[None], rounds_for(links))
    return table.reshape(links.tiles, -1)


def _climb(
    model: FieldModel, links: ScaledLinks, channels: Channels
) -> tuple[ComplexArray, SharedRate]:
    """Projected gradient ascent with a line search. Also returns the objective that it ended on."""
    weights, precoder = weights_of(channels) / weights_of(channels).sum(), precoder_of(channels)
    phases, favour = _starts(model, links, weights)
    fields = model.fields(phases).astype(complex)
    precoding = equal_powers(precoder, links.users)
    if precoder == "wmmse":
        precoding = Precoding(1 / favour, favour)
    rates = np.zeros(len(phases))
    for done in range(1, rounds_for(links, _ROUNDS) + 1):
        if precoder == "wmmse":
            _, beams = wmmse_step(fields, precoding.beams(fields), weights)
            precoding, _ = wmmse_step(fields, beams, weights)
        objective = SharedRate(precoding, weights)
        rising = model.weights(objective.gradient(fields)).conj()
        rising /= np.abs(rising).mean(axis=-1, keepdims=True) + _TINY
        trials = unit_phasors(np.concatenate([phases[None], phases + _STEPS * rising]))
        reached = model.fields(trials.reshape(-1, phases.shape[1])).astype(complex)
        reached = reached.reshape(len(trials), *fields.shape)
        values = np.log1p(objective.value(reached))
        best = values.argmax(axis=0), np.arange(len(phases))
        phases, fields, before, rates = trials[best], reached[best], rates, values[best]
        if (rates - before <= _SETTLED * rates).all():
            break
        if done == _RACE_ROUNDS:
            keep = rates.argmax(keepdims=True)
            phases, fields, rates = phases[keep], fields[keep], rates[keep]
            precoding = _of_start(precoding, keep)
    return phases[rates.argmax()], SharedRate(_of_start(precoding, rates.argmax()), weights)


def _starts(
    model: FieldModel, links: ScaledLinks, weights: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Phases, (C, N), and powers, (C, K): for all users alike, and for each of the strongest."""
    fields = model.fields(np.ones((1, links.tiles * links.units), complex)).astype(complex)
    lengths = norms(fields)[..., None]
    reach = links.direct_gain + links.magnitudes.sum(axis=(0, 2)) * np.abs(links.bs_tile).mean()
    strongest = np.argsort(-weights * np.log1p(reach**2))[:_FAVOURED]
    favour = np.vstack([np.ones(links.users), 1 / links.users + np.eye(links.users)[strongest] * 4])
    favour *= weights + _TINY  # At a high SNR, the best powers are in proportion to the weights.
    favour *= links.users / favour.sum(axis=1, keepdims=True)
    wanted = favour[..., None] * (fields / lengths) / lengths
    wanted /= norms(norms(wanted))[:, None, None]
    phases = unit_phasors(model.weights(wanted).conj())
    if np.abs(phases.imag).max() < _NEARLY_REAL:  # On real channels, that is a saddle.
        phases *= np.exp(1j * np.random.default_rng(0).uniform(-1, 1, phases.shape))
    return phases, favour


def _of_start(precoding: Precoding, start: np.ndarray | np.integer) -> Precoding:
    if precoding.loading is None or precoding.powers.ndim == 1:
        return precoding
    return Precoding(precoding.loading[start], precoding.powers[start])
