"""Pilots of earlier frames, carried forward for users who move. `pilots.py` estimates from them.

A step turns all of a user's paths over one surface by a common phase, and tilts and bends their
wavefront a little. A few new pilots show those few numbers. With them, each earlier table is
rewritten as the one that would give its pilot now, so that old and new pilots count alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_measure.learning.panels import Panel
from irs_measure.learning.pilots import estimate_paths

_REPEAT_EVERY = 4
_SMOOTHING = 0.15  # Of the first frame. With one Doppler shift for all of it, 0.2 m/s loses 5%.
# How far a frame's change strays from the last: standard deviations of the phase at a surface's
# edge by the terms x, y, x^2 and y^2, and of that between the frame's first and last pilot.
_SHAPE_RAD = (1.2, 1.2, 0.4, 0.4)  # With twice these, false jumps cost 1% of the rate.
_DOPPLER_RAD = 0.7
_GRID = np.linspace(-3, 3, 25)  # In standard deviations.
_MEMORY = 0.85  # The share of a frame's change, and of its fit, that carries over to the next.
_USUAL_SHARE = 0.75  # Of the pilots' power, what a good estimate explains in `lab`.
_LOST_SHARE = 0.4  # By chance, the search explains about 0.3.


@dataclass
class _User:
    rows: ComplexArray  # (W, U) The tables, as they would act now, less each frame's mean.
    pilots: ComplexArray  # (W, M) Likewise less each frame's mean, which holds the direct link.
    paths: ComplexArray  # (U, M)
    change: FloatArray  # (S, 5) The last frame's: each term's in rad, and the Doppler in rad/s.
    explained: float = _USUAL_SHARE


class PilotWindow:
    """The latest pilots: as many as the first frame had."""

    def __init__(self, panels: Sequence[Panel], places_m: FloatArray, surfaces: IntArray) -> None:
        """Each unit's place on its surface, (U, 2), and that surface's number, (U,)."""
        self._panels, self._users = panels, list[_User]()
        self._members = [np.flatnonzero(surfaces == one) for one in np.unique(surfaces)]
        self._terms = [_terms(places_m[units]) for units in self._members]

    @property
    def is_lost(self) -> bool:
        """Whether the next frame must start afresh."""
        return not self._users or min(one.explained for one in self._users) < _LOST_SHARE

    @staticmethod
    def first_order(count: int) -> IntArray:
        """The order of a first frame's tables. Some come again, to show the Doppler shift."""
        order = np.arange(count)
        order[2::_REPEAT_EVERY] -= 2
        return order

    def estimate(
        self, design: ComplexArray, pilots: ComplexArray, times_s: FloatArray, noise_power: float
    ) -> tuple[ComplexArray, ComplexArray]:
        """As `estimate_paths`, for the time of the last pilot, and with the earlier frames'.

        While it `is_lost`, the tables must come in the `first_order`.
        """
        ago_s, afresh = times_s - times_s[-1], self.is_lost
        if afresh:
            nothing = np.zeros((design.shape[1], pilots.shape[2]), complex)
            self._users = [
                _User(design, own, nothing, np.zeros((len(self._members), len(_SHAPE_RAD) + 1)))
                for own in pilots.swapaxes(0, 1)
            ]
        direct = []
        for user, own in zip(self._users, pilots.swapaxes(0, 1), strict=True):
            rows = (self._first_rows if afresh else self._later_rows)(user, design, own, ago_s)
            user.rows = np.vstack([user.rows[len(rows) :], rows - rows.mean(axis=0)])
            user.pilots = np.vstack([user.pilots[len(rows) :], own - own.mean(axis=0)])
            _, paths = estimate_paths(user.rows, user.pilots[:, None], noise_power, self._panels)
            user.paths = paths[:, 0]
            direct.append((own - rows @ user.paths).mean(axis=0))
        return np.array(direct), np.stack([user.paths for user in self._users], axis=1)

    def _first_rows(
        self, user: _User, design: ComplexArray, pilots: ComplexArray, ago_s: FloatArray
    ) -> ComplexArray:
        """With no estimate yet, the Doppler shift comes from the tables that came twice."""
        order, centred = self.first_order(len(pilots)), pilots - pilots.mean(axis=0)
        again = np.flatnonzero(order != np.arange(len(order)))
        products = (centred[order[again]].conj() * centred[again]).sum(axis=1)
        apart = (ago_s[:, None] - ago_s[again - 1]) / (_SMOOTHING * ago_s[0])
        doppler = np.angle(np.exp(-(apart**2) / 2) @ products)
        doppler /= np.mean(ago_s[again] - ago_s[order[again]])
        user.change[:, -1] = doppler[-1]
        phases = np.cumsum(doppler * np.diff(ago_s, prepend=ago_s[0]))
        return np.asarray(design * np.exp(1j * (phases - phases[-1]))[:, None], complex)

    def _later_rows(
        self, user: _User, design: ComplexArray, pilots: ComplexArray, ago_s: FloatArray
    ) -> ComplexArray:
        """Find how the paths have changed on each surface, the strongest first."""
        residual, rows = pilots - pilots.mean(axis=0), design.astype(complex)
        heard = np.vdot(residual, residual).real
        powers = [np.linalg.norm(user.paths[units]) for units in self._members]
        for surface in np.argsort(powers)[::-1]:
            units, change = self._members[surface], user.change[surface]
            change *= _MEMORY
            turns, residual = _best_change(
                design[:, units], user.paths[units], self._terms[surface], residual, ago_s, change
            )
            user.rows[:, units] *= turns.conj()
            rows[:, units] *= np.exp(1j * change[-1] * ago_s)[:, None]
        explained = 1 - np.vdot(residual, residual).real / heard
        user.explained += (1 - _MEMORY) * (explained - user.explained)
        return rows


def _best_change(
    design: ComplexArray,
    paths: ComplexArray,
    terms: FloatArray,
    pilots: ComplexArray,
    ago_s: FloatArray,
    change: FloatArray,
) -> tuple[ComplexArray, ComplexArray]:
    """The likeliest factor on each path, and what that leaves of the pilots: equation (15).

    `change` comes as expected, and is corrected in place, each term with the Doppler shift.
    """
    dopplers = change[-1] + _GRID * _DOPPLER_RAD / -ago_s[0]
    spins = np.exp(1j * dopplers[:, None, None] * ago_s[:, None])
    turns, heard = np.exp(1j * terms @ change[:-1]), np.vdot(pilots, pilots).real
    for index, (term, deviation) in enumerate(zip(terms.T, _SHAPE_RAD, strict=True)):
        trials = turns * np.exp(1j * deviation * _GRID[:, None] * term)
        expected = (design @ (trials[:, :, None] * paths))[:, None] * spins  # (shape, spin, P, M)
        expected -= expected.mean(axis=2, keepdims=True)
        products = np.einsum("abpm,pm->ab", expected.conj(), pilots)
        gains = products / np.maximum((np.abs(expected) ** 2).sum(axis=(2, 3)), 1e-300)
        left = np.maximum(1 - (gains * products.conj()).real / heard, 1e-9)
        cost = (len(pilots) - 2) * np.log(left) + (_GRID[:, None] ** 2 + _GRID**2) / 2
        best = np.unravel_index(cost.argmin(), cost.shape)
        turns = trials[best[0]]
        change[index] += deviation * _GRID[best[0]]
    gain, change[-1] = gains[best], dopplers[best[1]]
    return turns * np.exp(1j * np.angle(gain)), pilots - gain * expected[best]


def _terms(places_m: FloatArray) -> FloatArray:
    """x, y, x^2 and y^2, of which the largest reaches 1. (U, 2) -> (U, 4)."""
    centred = places_m - places_m.mean(axis=0)
    scaled = centred / (np.abs(centred).max() or 1)
    terms = np.hstack([scaled, scaled**2])
    return terms - terms.mean(axis=0)
