"""One decision, from channel arrays to finished tables: associate, tune, quantize, share."""

import copy
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from controller.network.model import Declined, Model, load_model
from controller.own_policies.calling import (
    NO_USER,
    AnswerError,
    CellChoice,
    OwnPolicy,
    Policy,
    PolicyNotes,
    find_policy,
)
from controller.policies import POLICIES, Choice, Problem
from controller.solver import shared_cells
from controller.solver.alignment import inner, unit_phasors
from controller.solver.cell_groups import CellGroups, TileGroups
from controller.solver.gains import Gains
from controller.solver.joint import joint_phases, joint_states
from controller.solver.links import ScaledLinks
from controller.solver.set_rates import check_work
from controller.solver.stored_beams import choose_beams, closest_beams
from controller.solver.tile_sets import batches, cell_weights, tune, tune_thoroughly
from irs_core.array_types import ComplexArray, IntArray
from irs_core.errors import InputError
from irs_core.own_functions import name_of
from irs_hw.beams.quantizer import quantize_part, reflect
from irs_hw.beams.stored import StoredBeams, unknown_tables
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.tiles import MountedTile, Tile, group_of, reflections_of

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Decision:
    """What was decided for one frame of I tiles with N cells each.

    Attributes:
        association: The user of each tile, (I,). All -1 if your own policy set the cells, or
            `joint` in a shared band.
        reflection: Each cell's complex coefficient, (I, N).
        states: Each cell's state, (I, N); or None if phases are continuous.
        source: The policy that decided the association.
        fallback: Why the network did not, if it was asked; else None.
        decision_ms: How long deciding took, in milliseconds.
        beams: Those that your own policy returned, (K, M); or None, if the BS forms its own.
    """

    association: IntArray
    reflection: ComplexArray
    states: Table | None
    source: str
    fallback: str | None
    decision_ms: float
    beams: ComplexArray | None = None


class Decider:
    """Decides frames by one policy.

    Args:
        policy: Who gives tiles to users: fnn, co, paper, exhaustive or random. Or joint, which
            sets phases and beams together for the weighted sum rate. Or your own, as a
            function or as `FILE.py:FUNCTION`. It takes one `Channels`, and returns the user of each
            tile, (I,), or the reflection of each cell, (I, N). Or a dict with "association",
            "reflection" or "states", (I, N) state numbers, and perhaps "beams", (K, M). If it has
            an argument `states`, that gets a list of each tile's.
        model: The network of the policy fnn; by default the shipped one.
        states: The reflection coefficients that a cell can take, (S,), or a list of those for
            each tile. Without them phases are continuous.
        share_cells: Go on to raise the true sum rate, with every cell serving every user.
        seed: For the policies that draw.
        group: The rows and columns of each block of cells that switch together.
        tile_shape: The rows and columns of every tile, which `group` needs. For tiles that differ,
            leave out both and call `for_tiles`.

    Attributes:
        model: The network in use, or None.

    Raises:
        InputError: The policy is unknown or cannot be loaded, or the arguments do not go together.
    """

    def __init__(
        self,
        *,
        policy: Policy = "fnn",
        model: Model | None = None,
        states: ComplexArray | Sequence[ComplexArray] | None = None,
        share_cells: bool = False,
        seed: int | None = None,
        group: tuple[int, int] | None = None,
        tile_shape: tuple[int, int] | None = None,
    ) -> None:
        self._policy = find_policy(policy)
        if model and policy != "fnn":
            raise InputError(
                f"the policy {name_of(policy)} uses no model. Leave out `model=` or `policy=`."
            )
        if (group is None) != (tile_shape is None):
            raise InputError("`group=` and `tile_shape=` go together: channels have no rows.")
        self._every_tile = None
        if group and tile_shape and tuple(group) != (1, 1):
            self._every_tile = CellGroups([TileGroups(tile_shape, group)])
        self._groups: CellGroups | None = None
        self._beams: dict[int, StoredBeams] = {}  # By their tiles.
        self._states = None if states is None else _distinct(states)
        self._joint = policy == "joint"
        self._share_cells = share_cells or self._joint
        self._notes = PolicyNotes()
        self._rng = np.random.default_rng(seed)
        self.model = model or (_shipped_model() if policy == "fnn" else None)

    def for_tiles(self, tiles: Sequence[Tile | MountedTile]) -> Self:
        """A decider for a surface: with its groups, and with its states unless this one has some.

        A tile with stored beams gets the one that is best for its user, or with `share_cells` for
        the sum rate.

        Args:
            tiles: From `Plan.tiles`; or from `Client.tiles`, which tell no groups or beams.

        Returns:
            This decider if it lacks nothing, and else a copy.

        Raises:
            InputError: This one has other groups than the tiles, or another number of states.
        """
        tile_groups = [TileGroups((tile.rows, tile.columns), group_of(tile)) for tile in tiles]
        if self._every_tile and set(tile_groups) != set(self._every_tile.tiles):
            raise InputError(
                "the decider's tiles or groups are not the surface's. Leave out its `group=` and "
                "`tile_shape=`, and it takes the surface's."
            )
        groups = (
            CellGroups(tile_groups) if any(group_of(tile) != (1, 1) for tile in tiles) else None
        )
        own = [] if self._states is None else _per_tile(self._states, len(tiles))
        for number, states in enumerate(own):
            if states.size != (count := len(tiles[number].states)):
                raise InputError(
                    f"the decider has {states.size} states, but tile {number} has {count}. "
                    "Leave its states out, and it takes the surface's."
                )
        beams = {at: one for at, tile in enumerate(tiles) if (one := getattr(tile, "beams", None))}
        if own and not groups and not self._groups and beams == self._beams:
            return self
        fitted = copy.copy(self)
        fitted._states = self._states or _distinct(list(map(reflections_of, tiles)))
        fitted._groups, fitted._beams = groups, beams
        return fitted

    def decide(self, channels: Channels) -> Decision:
        """Give each tile to a user, and set its cells for that user.

        Args:
            channels: One frame.

        Returns:
            The association, and every cell's reflection and state.

        Raises:
            InputError: The frame does not fit the states or the groups, is too large for
                exhaustive search, or could give an SNR above 300 dB. Or your own policy
                returned no decision, or the tables of a tile's stored beams are unknown.
            RunError: Your own policy raised.
        """
        started = time.perf_counter()
        stored = {tile: _flat_tables(beams, tile) for tile, beams in self._beams.items()}
        links = ScaledLinks(channels, groups := self._groups_for(channels))
        states = None if self._states is None else _per_tile(self._states, channels.tiles)
        choice, settings = self._settle(channels, links, states)
        tables = None if states is None else settings
        reflection = settings if states is None else reflect(settings, states)
        if groups:
            reflection = groups.spread(reflection)
            tables = None if tables is None else groups.spread(tables)
        if stored and states and tables is not None:
            if isinstance(choice, CellChoice) and not self._share_cells:
                wanted = groups.spread(choice.values) if groups else choice.values
                tables = closest_beams(wanted, tables, states, stored)
            else:
                users = None if self._share_cells else choice.association
                frame = channels if self._joint else links.channels
                tables = choose_beams(frame, tables, states, stored, users, joint=self._joint)
            reflection = reflect(tables, states)
        return Decision(
            association=choice.association,
            reflection=reflection,
            states=tables,
            source=choice.source,
            fallback=choice.fallback,
            decision_ms=(time.perf_counter() - started) * 1000,
            beams=choice.beams if isinstance(self._policy, OwnPolicy) else None,
        )

    def _settle(
        self, channels: Channels, links: ScaledLinks, states: Sequence[ComplexArray] | None
    ) -> tuple[Choice | CellChoice, np.ndarray]:
        """The policy's choice, and each unit's state or else its reflection, (I, units)."""
        if self._joint and channels.access == "shared":
            found = (
                joint_states(links, channels, states) if states else joint_phases(links, channels)
            )
            return Choice(np.full(channels.tiles, NO_USER), "joint"), found
        network = self.model.associate if self.model else _no_network
        policy, problem = self._policy, Problem(channels, links, network, self._rng)
        choice = policy(problem, states) if isinstance(policy, OwnPolicy) else policy(problem)
        if not self._joint and (self._share_cells or isinstance(choice, Choice)):
            self._notes.of_what_is_ignored(channels)
        settings = _set_cells(links, choice, states)
        if not self._share_cells:
            return choice, settings
        if isinstance(policy, OwnPolicy) and choice.beams is not None:
            raise AnswerError(
                f"the policy {choice.source} returned beams, which would not suit the cells after "
                "`share_cells=`. Leave out one of the two."
            )
        weights = channels.weights if self._joint else None
        if states is None:
            return choice, shared_cells.share_phases(links, settings, weights)
        return choice, shared_cells.share_states(links, settings, states, weights)

    def _groups_for(self, channels: Channels) -> CellGroups | None:
        if self._every_tile and not (self._groups and len(self._groups.tiles) == channels.tiles):
            self._groups = CellGroups(self._every_tile.tiles * channels.tiles)
        if self._groups:
            self._groups.check(channels)
        return self._groups


def check_effort(decider: Decider, frame: Callable[[], Channels]) -> None:
    """Refuse now what `decide` would refuse for the frame's size. Only `exhaustive` has a limit."""
    if decider._policy is POLICIES["exhaustive"]:
        channels = frame()
        check_work(ScaledLinks(channels, decider._groups_for(channels)), channels.tiles_per_user)


def _set_cells(
    links: ScaledLinks, choice: Choice | CellChoice, states: Sequence[ComplexArray] | None
) -> np.ndarray:
    """Each cell's or group's state, or without states its reflection. -> (I, units)."""
    if isinstance(choice, CellChoice):
        return choice.values if choice.table is None else choice.table
    settings = np.empty((links.tiles, links.units), np.complex64 if states is None else np.uint8)
    for batch in batches(choice.association):
        if choice.beams is None:
            rows = tune_thoroughly(links, batch) if choice.thorough else tune(links, batch)
        else:  # Rotate the beams so that the direct path arrives at phase 0, as `tune` does.
            rows = choice.beams[batch.users].conj()
            rows = rows * unit_phasors(inner(rows, links.direct[batch.users]))[..., None]
        weights = cell_weights(links, batch, rows.conj())
        values: np.ndarray
        if states is None:
            values = unit_phasors(weights).conj()
        else:
            offsets = inner(rows, links.direct[batch.users])[:, 0]
            share = batch.tiles.size / links.tiles
            if all(each is states[0] for each in states):  # One call saves up to 0.3 ms.
                values = quantize_part(weights, states[0], offsets, share)
            else:
                each_set = partial(quantize_part, share=share / len(weights))
                sets = ([states[tile] for tile in own] for own in batch.tiles)
                values = np.array(list(map(each_set, weights, sets, offsets)))
        settings[batch.tiles.ravel()] = values.reshape(-1, links.units)
    return settings


def _flat_tables(beams: StoredBeams, tile: int) -> Table:
    if beams.tables is None:
        raise unknown_tables(f"tile {tile}", "no frame's channels can tell which is best")
    return beams.tables.reshape(len(beams), -1)


def _distinct(states: ComplexArray | Sequence[ComplexArray]) -> list[ComplexArray]:
    """One set of states if all tiles have the same, which is quicker; else one for each tile."""
    sets = [np.asarray(each, complex) for each in ([states] if np.ndim(states[0]) == 0 else states)]
    if not all(
        each.ndim == 1 and 0 < each.size <= 256 and np.isfinite(each).all() for each in sets
    ):
        raise InputError("states must be 1 to 256 finite reflection coefficients.")
    return sets[:1] if all(np.array_equal(each, sets[0]) for each in sets) else sets


def _per_tile(states: list[ComplexArray], tiles: int) -> list[ComplexArray]:
    if len(states) == 1:
        return states * tiles
    if len(states) != tiles:
        raise InputError(f"states are given for {len(states)} tiles, but there are {tiles}.")
    return states


def _shipped_model() -> Model | None:
    try:
        return load_model(None)
    except InputError as error:
        log.warning("the solver CO will decide every frame, since no network can run: %s", error)
        return None


def _no_network(gains: Gains, quotas: IntArray) -> IntArray:
    raise Declined("no_model")
