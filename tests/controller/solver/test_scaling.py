"""A frame of any magnitude within the limits gets an answer or a refusal, and no warning."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Decider
from controller.policies import POLICIES
from controller.solver.gains import tuned_gains
from irs_hw import InputError, ideal_states
from irs_lab.solution import solve
from protocol import Channels
from tests.radio_world import gaussian, small_channels, true_rates

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STATES = {"none": None, "even": ideal_states(1), "uneven": np.array([0.9, 0.5j, -0.7, 0])}
MAGNITUDES = st.integers(-46, 17).map(lambda power: 10.0**power) | st.sampled_from(
    [0, 5e-324, 1e-310, 1e-160, 1, 9.9e17]
)
LEVELS_DBM = st.sampled_from([-300, 0, 300]) | st.integers(-300, 300)


@functools.cache
def decider(policy, states, share_cells):
    return Decider(policy=policy, states=STATES[states], share_cells=share_cells, seed=0)


@st.composite
def frames(draw):
    tiles, users = draw(st.sampled_from([(1, 1), (1, 2), (2, 2), (3, 2), (4, 4), (11, 3)]))
    cells, antennas = draw(st.sampled_from([(1, 1), (1, 2), (4, 3), (48, 2)]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    kind = draw(st.sampled_from([np.complex64, complex]))

    def link(*shape):
        """Alike or random, with one magnitude, or with two that are mixed along one axis."""
        values = gaussian(rng, *shape) if draw(st.booleans()) else np.full(shape, 1 + 1j)
        values /= np.abs(values.view(float)).max()
        axis = draw(st.integers(-2, len(shape) - 1))
        mixed = [size if index == axis else 1 for index, size in enumerate(shape)]
        return (values * rng.choice([draw(MAGNITUDES), draw(MAGNITUDES)], mixed)).astype(kind)

    links = link(users, antennas), link(tiles, users, cells), link(tiles, cells, antennas)
    return Channels(*links, draw(LEVELS_DBM), draw(LEVELS_DBM), 1e6)


def most_amplitude(frame):
    """With every path of every antenna in phase."""
    direct, tile_user, bs_tile = (
        np.abs(link.astype(complex)) for link in (frame.direct, frame.tile_user, frame.bs_tile)
    )
    return (direct.sum() + (tile_user @ bs_tile).sum()) * frame.snr_amplitude


@settings(max_examples=300)
@given(frames(), st.sampled_from(list(POLICIES)), st.sampled_from(list(STATES)), st.booleans())
def test_every_frame_is_answered_or_refused_for_a_true_reason(frame, policy, states, share_cells):
    try:
        solution = solve([frame], decider(policy, states, share_cells))
    except InputError:
        assert most_amplitude(frame) > 4e14 or (policy == "exhaustive" and frame.tiles > 10)
        return
    counts = np.bincount(solution.association[0], minlength=frame.users)
    assert (counts >= frame.tiles_per_user).all()
    assert (np.abs(solution.reflection) < 1.001).all()
    assert np.linalg.norm(solution.beam, axis=-1) == pytest.approx(1)
    assert np.isfinite(solution.rate_mbps).all()


@pytest.mark.parametrize("tiles", [1, 2])
@pytest.mark.parametrize(("size", "direct"), [(1e-30, 1), (1e-20, 0), (1e-44, 1)])
def test_equal_tiny_coefficients_add_up_in_phase(tiles, size, direct):
    links = [np.full(shape, size * (1 + 1j)) for shape in [(2, 2), (tiles, 2, 4), (tiles, 4, 2)]]
    frame = Channels(direct * links[0], *links[1:], 0, 0, 1e6)
    snr = 2 * (direct * 2**0.5 * size + tiles * 4 * 2 * size**2) ** 2
    rates = solve([frame], decider("fnn", "even", True)).rate_mbps
    assert rates / snr == pytest.approx(1 / np.log(2))


@pytest.mark.parametrize("policy", ["co", "paper", "exhaustive"])
@pytest.mark.parametrize("share_cells", [False, True])
@pytest.mark.parametrize(("up", "down"), [(1e16, 1e-40), (1e-40, 1e16), (1e-14, 1e-14), (1e8, 1e8)])
def test_the_same_frame_in_other_units_gets_the_same_rate(policy, share_cells, up, down):
    frame, level_db = small_channels(3, cells=8), 10 * np.log10(up * down)
    links = frame.direct * up * down, frame.tile_user * down, frame.bs_tile * up
    rates = [
        true_rates(
            frame, Decider(policy=policy, share_cells=share_cells, seed=0).decide(each).reflection
        )
        for each in (frame, Channels(*links, -level_db, level_db, 1e6))
    ]
    assert rates[1] == pytest.approx(rates[0], rel=1e-3)


def test_far_below_the_noise_gains_follow_the_power_and_the_decision_stays():
    faint = replace(small_channels(1), power_dbm=-120)
    fainter = replace(faint, power_dbm=-300, noise_dbm=300)
    assert tuned_gains(fainter).reflected * 1e24 == pytest.approx(
        tuned_gains(faint).reflected, rel=1e-3
    )
    first, second = (decider("co", "even", True).decide(each) for each in (faint, fainter))
    assert np.array_equal(first.states, second.states)
