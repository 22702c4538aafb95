from itertools import product

import numpy as np
import pytest

from controller import Controller, Decider
from controller.policies import POLICIES
from controller.solver.cell_groups import MAX_PATHS
from irs_hw import Layout, Mount, Plan
from irs_hw.states import even_states
from irs_hw.surfaces.plan import check_grouping
from protocol import Channels, InputError
from tests.radio_world import (
    associations,
    gaussian,
    paper_frames,
    small_channels,
    true_rates,
    varactor_states,
)

MOUNTS = [
    Mount("native", "emulated", rotation_deg=90, states=varactor_states(3)),
    Mount("native", "emulated", group=(2, 1)),
    Mount("native", "emulated"),
]
LAYOUTS = [
    Layout(3, 2, 2, 0.02, 0.02, states=3, group=(3, 1)),
    Layout(2, 2, 3, 0.02, 0.02, states=5),
    Layout(1, 2, 1, 0.02, 0.02),
]
TILES = Plan(MOUNTS, LAYOUTS).tiles
GROUP_OF_CELL = [[0, 0, 0, 1, 1, 1], [0, 1, 0, 1], [0, 1]]


def mixed_channels(seed, **sizes):
    channels = small_channels(seed, tiles=3, cells=6, **sizes)
    present = np.arange(6) < np.array([6, 4, 2])[:, None, None]
    return Channels(channels.direct, channels.tile_user * present, channels.bs_tile, 0, 0, 1e6)


def reflections(tiles):
    """Every setting that the wiring allows on these tiles, with the others dark. -> (T, I, N)."""
    pairs = [list(product(TILES[tile].states, repeat=2)) for tile in tiles]
    settings = np.zeros((np.prod([len(each) for each in pairs], dtype=int), 3, 6), complex)
    for setting, chosen in zip(settings, product(*pairs), strict=True):
        for tile, pair in zip(tiles, chosen, strict=True):
            setting[tile, : TILES[tile].cell_count] = np.take(pair, GROUP_OF_CELL[tile])
    return settings


def amplitudes(channels, user, settings):
    through = np.einsum(
        "in,...in,inm->...m", channels.tile_user[:, user], settings, channels.bs_tile
    )
    return np.linalg.norm(channels.direct[user] + through, axis=-1)


@pytest.mark.parametrize("policy", [name for name in POLICIES if name != "joint"])
def test_each_user_gets_the_best_table_that_the_wiring_allows(policy):
    decider = Decider(policy=policy, seed=0).for_tiles(TILES)
    for seed in range(6):
        channels = mixed_channels(seed, antennas=1)
        decision = decider.decide(channels)
        for user in range(2):
            own = decision.association == user
            best = amplitudes(channels, user, reflections(np.flatnonzero(own))).max()
            reached = amplitudes(channels, user, decision.reflection * own[:, None])
            assert reached == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("policy", [name for name in POLICIES if name != "joint"])
def test_shared_cells_keep_the_wiring_and_never_lose(policy):
    plan, gained = Plan(MOUNTS, LAYOUTS), 0
    for seed in range(8):
        channels = mixed_channels(seed, antennas=3)
        alone, shared = (
            Decider(policy=policy, seed=0, share_cells=share).for_tiles(TILES).decide(channels)
            for share in (False, True)
        )
        for decision in alone, shared:
            pairs = zip(decision.states, TILES, strict=True)
            check_grouping(plan, plan.join([row[: tile.cell_count] for row, tile in pairs]))
        before, after = (true_rates(channels, one.reflection).sum() for one in (alone, shared))
        assert after >= before
        gained += after > before
    assert gained


@pytest.mark.parametrize("policy", ["co", "exhaustive"])
def test_association_and_beams_reach_the_optimum_over_columns(policy):
    """With two antennas, a fine grid holds every beam, and for a beam the best phases are known."""
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 60), np.linspace(0, 2 * np.pi, 120))
    beams = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]).reshape(2, -1)
    decider = Decider(policy=policy, group=(3, 1), tile_shape=(3, 2))
    shares = []
    for seed in range(10):
        channels = small_channels(seed, tiles=3, cells=6, antennas=2)
        cells = channels.tile_user[..., None] * channels.bs_tile[:, None]
        gains = np.abs(cells.reshape(3, 2, 3, 2, 2).sum(axis=2) @ beams).sum(axis=2)
        direct = np.abs(channels.direct @ beams)
        best = max(
            sum(
                np.log2(1 + (direct[k] + gains[users == k, k].sum(axis=0)).max() ** 2)
                for k in (0, 1)
            )
            for users in associations(3, channels.tiles_per_user)
        )
        decision = decider.decide(channels)
        own = [decision.reflection * (decision.association == k)[:, None] for k in (0, 1)]
        shares.append(sum(true_rates(channels, own[k])[k] for k in (0, 1)) / best)
    assert shares == pytest.approx([1] * 10, abs=1e-3)


@pytest.mark.parametrize("policy", ["fnn", "co", "exhaustive"])
@pytest.mark.parametrize("antennas", [1, 4])
def test_a_user_off_a_tiles_plane_does_not_get_it(policy, antennas):
    """Each user hears one tile the louder, but there the rows of every column cancel."""
    rng = np.random.default_rng(0)
    off_plane = 3 * np.repeat([1, -1, 1, -1], 4)
    tile_user = np.array([[off_plane, np.ones(16)], [np.ones(16), off_plane]])
    bs_tile = np.tile(gaussian(rng, 2, 4, antennas), (1, 4, 1))
    channels = Channels(gaussian(rng, 2, antennas), tile_user, bs_tile, 0, 0, 1e6)
    free = Decider(policy=policy).decide(channels)
    wired = Decider(policy=policy, group=(4, 1), tile_shape=(4, 4)).decide(channels)
    assert (free.association.tolist(), wired.association.tolist()) == ([0, 1], [1, 0])
    assert wired.source == policy


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-17, 1e-6, 1e6])
def test_only_the_product_of_a_cells_links_counts(scale):
    usual = small_channels(cells=6, antennas=3)
    scaled = Channels(
        usual.direct, usual.tile_user / scale / 10, usual.bs_tile * scale * 10, 0, 0, 1e6
    )
    decider = Decider(policy="co", states=even_states(5), group=(3, 1), tile_shape=(3, 2))
    assert np.array_equal(decider.decide(scaled).states, decider.decide(usual).states)


def test_a_ready_decider_with_states_still_takes_the_surfaces_groups():
    mount = Mount("native", "emulated", group=(20, 1))
    decider = Decider(policy="co", states=even_states(4))
    with Controller([mount], decider=decider, bind="tcp://127.0.0.1:0") as controller:
        reports = controller.apply(controller.decide(paper_frames(1)[0]).states)
    assert [report.status for report in reports] == ["confirmed"] * 4


def test_groups_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="go together"):
        Decider(group=(2, 1))
    with pytest.raises(InputError, match="do not fill 3 x 2 cells"):
        Decider(group=(2, 1), tile_shape=(3, 2))
    decider = Decider(policy="co", group=(3, 1), tile_shape=(3, 2))
    with pytest.raises(InputError, match="2 tiles of 4 cells, but the groups are for 2 tiles of 6"):
        decider.decide(small_channels())
    with pytest.raises(InputError, match="not the surface's"):
        decider.for_tiles(TILES)
    crowd = small_channels(tiles=1, users=256, cells=1024, antennas=512, quotas=[1] + [0] * 255)
    with pytest.raises(InputError, match=f"may be {MAX_PATHS:,}"):
        Decider(policy="co", group=(2, 1), tile_shape=(32, 32)).decide(crowd)
