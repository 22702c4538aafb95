import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import quantize
from irs_hw import InputError
from irs_hw.beams.quantizer import furthest, quantize_part, reflect
from irs_hw.states import even_states, ideal_states
from tests.radio_world import gaussian, varactor_states

# Small whole numbers make ties, repeated states and states on a line common.
POINTS = st.builds(complex, st.integers(-3, 3), st.integers(-3, 3))
STATES = st.lists(POINTS, min_size=1, max_size=5).map(np.array) | st.integers(1, 3).map(
    ideal_states
)


def brute_force(weights, states_per_cell, offset):
    return np.abs(offset + np.array(list(itertools.product(*states_per_cell))) @ weights).max()


@given(st.lists(POINTS, min_size=1, max_size=4).map(np.array), STATES, POINTS)
def test_it_equals_brute_force_on_awkward_input(weights, states, offset):
    reached = abs(offset + weights @ states[quantize(weights, states, offset)])
    assert reached == pytest.approx(brute_force(weights, [states] * len(weights), offset), abs=1e-9)


@pytest.mark.parametrize(
    "states",
    [
        ideal_states(1),
        0.7j * ideal_states(2),
        np.array([0.84, 0.56 * np.exp(1.6j)]),
        np.array([1, 0.2j, -0.8 + 0.1j, -0.5j]),
    ],
)
def test_it_equals_brute_force_for_a_batch(states):
    rng = np.random.default_rng(0)
    weights, offsets = gaussian(rng, 40, 6), gaussian(rng, 40) * rng.choice([0, 1, 10], 40)
    reached = np.abs(offsets + (weights * states[quantize(weights, states, offsets)]).sum(axis=1))
    best = [brute_force(row, [states] * 6, at) for row, at in zip(weights, offsets, strict=True)]
    assert reached == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_runs_of_cells_may_have_states_of_their_own(seed):
    rng = np.random.default_rng(seed)
    sets, weights = [ideal_states(1), gaussian(rng, 4)], gaussian(rng, 6)
    per_cell = [sets[0]] * 3 + [sets[1]] * 3
    chosen = [states[s] for states, s in zip(per_cell, quantize(weights, sets, 1j), strict=True)]
    assert abs(1j + weights @ chosen) == pytest.approx(brute_force(weights, per_cell, 1j))


def test_256_states_come_within_half_a_step_of_continuous_phases():
    weights, states = gaussian(np.random.default_rng(0), 300), ideal_states(8)
    reached = abs(weights @ states[quantize(weights, states)])
    assert reached >= np.cos(np.pi / 256) * np.abs(weights).sum()


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("states", [ideal_states(1), np.array([1, 0.5j, -0.3])])
def test_what_is_not_finite_is_refused(bad, states):
    for arguments in ([1, bad], states, 0), ([1, 1j], states, bad), ([1, 1j], [*states, bad], 0):
        with pytest.raises(InputError, match="must be finite"):
            quantize(*arguments)


def test_more_states_than_a_table_can_number_are_refused():
    circle = np.exp(2j * np.pi * np.arange(1024) / 1024)
    assert quantize(circle[[4]], circle[::4], 1).tolist() == [255]
    with pytest.raises(InputError, match="1 to 256 states, not 1,024"):
        quantize(np.ones(3), circle)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("states", [ideal_states(2), np.array([1, 0.5j, -0.3])])
@pytest.mark.parametrize(
    ("kind", "scale"), [("c16", 5e-324), ("c16", 2.0**1021), ("c8", 2.0**-149), ("c8", 2.0**125)]
)
def test_the_best_table_is_the_same_at_the_ends_of_the_number_range(states, kind, scale):
    weights, offset = np.array([3 + 1j, -2 + 3j, 1 - 3j, 3, -3j]), 1 + 2j
    table = quantize((weights * scale).astype(kind), states, offset * scale)
    best = brute_force(weights, [states] * 5, offset)
    assert abs(offset + weights @ states[table]) == pytest.approx(best)


@pytest.mark.parametrize("count", [3, 5, 17, 64, 256])
@pytest.mark.parametrize("make", [even_states, varactor_states])
def test_any_number_of_states_equals_brute_force(count, make):
    rng, states = np.random.default_rng(count), make(count)
    cells = 2 if count > 17 else 3
    for scale in [0, 0, 0.3, 1, 10]:
        weights, offset = gaussian(rng, cells), scale * gaussian(rng, 1)[0]
        sums = functools.reduce(np.add.outer, weights[:, None] * states)
        reached = abs(offset + weights @ states[quantize(weights, states, offset)])
        assert reached == pytest.approx(np.abs(offset + sums).max(), rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_no_direction_beats_the_table_of_many_cells_with_many_states(seed):
    rng = np.random.default_rng(seed)
    sets, weights = [varactor_states(200), even_states(5)], gaussian(rng, 2, 15)
    offset = [0, 1, 30][seed % 3] * gaussian(rng, 1)[0]
    table = quantize(weights.ravel(), sets, offset).reshape(2, 15)
    back = np.exp(-1j * np.linspace(0, 2 * np.pi, 720))
    reached, reach = offset, (offset * back).real
    for run, states, chosen in zip(weights, sets, table, strict=True):
        reached += run @ states[chosen]
        reach += np.multiply.outer(back, run[:, None] * states).real.max(axis=2).sum(axis=1)
    assert abs(reached) >= reach.max()


def test_cells_that_carry_nothing_still_get_one_of_many_states():
    assert quantize(np.zeros(3), varactor_states(256)).shape == (3,)


@pytest.mark.parametrize("offset", [0, 30j])
def test_pooled_cells_come_near_the_exact_table(offset):
    rng = np.random.default_rng(0)
    weights, sets = gaussian(rng, 2000), [varactor_states(64), varactor_states(9)]

    def reached(table):
        return abs(offset + weights @ reflect(table.reshape(2, -1), sets).ravel())

    exact, pooled = quantize(weights, sets, offset), quantize_part(weights, sets, offset, 0.005)
    assert reached(pooled) == pytest.approx(reached(exact), rel=1e-4)


def test_each_cell_by_itself_reaches_furthest():
    rng = np.random.default_rng(0)
    weights, states = gaussian(rng, 200), gaussian(rng, 30)
    assert np.array_equal(
        furthest(weights, states), (weights[:, None] * states).real.argmax(axis=1)
    )
