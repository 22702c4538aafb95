"""A scenario's random links: path loss, shadowing, a line of sight and scattering."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bs_sim import geometry, limits
from bs_sim.motion import Scattering
from bs_sim.scenario import Link, Scenario
from irs_core.array_types import ComplexArray, FloatArray
from protocol.tiles import Tile


class _Ends(NamedTuple):
    """What one kind of link joins: the span between the centres, and the elements at each end."""

    link: Link
    span: FloatArray
    one: FloatArray
    other: FloatArray

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.one.shape[:-1], self.other.shape[:-1])


class FadedLinks:
    """The links of one run, as the scenario's statistics have them."""

    def __init__(self, scenario: Scenario, tiles: Sequence[Tile], rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._surface_of = geometry.surface_numbers(scenario, len(tiles))
        self._cells = geometry.cell_positions(scenario, tiles)
        self._antennas = geometry.antenna_positions(scenario)
        self._centers = geometry.tile_centers(scenario, tiles)[:, None, None]
        lit = limits.bs_in_front(scenario)
        limits.warn_of_unlit_surfaces(scenario, lit)
        self._unlit = ~lit[self._surface_of]
        self._held: tuple[list[tuple[FloatArray, Scattering]], ComplexArray] | None = None

    def __call__(self, users: FloatArray, walked_m: float) -> list[ComplexArray]:
        """`direct`, `tile_user` and `bs_tile`, for users at (K, 3). Without a speed, all anew."""
        if self._scenario.users.speed_m_s is not None:
            return self._aged(users, walked_m)
        # Links to the back are drawn all the same, so that a seed's other links do not change.
        return self._fronts_only(users, *map(self._drawn, self._ends(users)))

    def _aged(self, users: FloatArray, walked_m: float) -> list[ComplexArray]:
        """Shadowing is drawn once, and so is the link from the BS, whose ends stand still."""
        *moving, still = self._ends(users)
        if self._held is None:
            chances = [(self._shadows(one), Scattering(one.shape, self._rng)) for one in moving]
            self._held = chances, self._drawn(still)
        chances, bs_tile = self._held
        wavelengths = walked_m / self._scenario.wavelength_m
        direct, tile_user = (
            self._link(ends, shadows, scattering.after(wavelengths))
            for ends, (shadows, scattering) in zip(moving, chances, strict=True)
        )
        return self._fronts_only(users, direct, tile_user, bs_tile.copy())

    def _ends(self, users: FloatArray) -> list[_Ends]:
        links, user, bs = self._scenario.links, users[:, None], self._antennas.mean(axis=0)
        return [
            _Ends(links.direct, user - bs, user, self._antennas),
            _Ends(links.tile_user, user - self._centers, user, self._cells[:, None]),
            _Ends(links.bs_tile, self._centers - bs, self._cells[:, :, None], self._antennas),
        ]

    def _shadows(self, ends: _Ends) -> FloatArray:
        return ends.link.shadowing_db * self._rng.standard_normal(ends.span.shape[:-1])

    def _drawn(self, ends: _Ends) -> ComplexArray:
        shadows_db = self._shadows(ends)
        parts = self._rng.standard_normal((*ends.shape, 2), np.float32)
        return self._link(ends, shadows_db, parts.view(np.complex64)[..., 0] * 0.5**0.5)

    def _link(self, ends: _Ends, shadows_db: FloatArray, fading: ComplexArray) -> ComplexArray:
        """Path loss and shadowing between the centres; fading for each pair of elements."""
        link, distance_m = ends.link, np.linalg.norm(ends.span, axis=-1)
        amplitude = limits.path_amplitude(self._scenario, link, distance_m, shadows_db)
        if link.rician_k_db is not None:
            sight = limits.sight_share(link)
            cycles = np.linalg.norm(ends.one - ends.other, axis=-1) / self._scenario.wavelength_m
            fading = np.sqrt(1 - sight) * fading + np.sqrt(sight) * np.exp(-2j * np.pi * cycles)
        return (amplitude.astype(np.float32) * fading).astype(np.complex64, copy=False)

    def _fronts_only(self, users: FloatArray, *links: ComplexArray) -> list[ComplexArray]:
        _, tile_user, bs_tile = links
        in_front = limits.users_in_front(self._scenario, users)
        tile_user[~in_front.T[self._surface_of]] = 0
        bs_tile[self._unlit] = 0
        for behind in np.flatnonzero(~in_front.any(axis=1)):
            limits.warn_once(
                self._scenario,
                f"user {behind} is behind the surface in a frame, and gets nothing from it. "
                "Check its place, and the surface's facing_deg and tilt_deg.",
            )
        return list(links)
