import numpy as np
import pytest

from controller.network.features import preprocess, read_answer, tile_codes
from controller.solver.gains import Gains


@pytest.mark.parametrize(
    ("kind", "size", "shape"),
    [
        ("assignment", (3, 3), (3, 3)),
        ("assignment", (3, 3), (5, 5)),
        ("shares", (2, 4), (3, 5)),
        ("log-gains", (2, 3), (2, 3)),
    ],
)
def test_a_training_batch_gets_the_same_input_as_single_frames(kind, size, shape):
    rng = np.random.default_rng(0)
    reflected, direct = rng.lognormal(size=(6, *size)), rng.lognormal(size=(6, size[1]))
    quotas = rng.integers(2, size=(6, size[1]))
    singles = [preprocess(kind, Gains(reflected[s], direct[s]), quotas[s], shape) for s in range(6)]
    batch = preprocess(kind, Gains(reflected, direct), quotas, shape)
    np.testing.assert_allclose(batch, singles, atol=1e-6)


def test_two_by_two_reduces_to_which_diagonal_is_better():
    gains = Gains(np.array([[5.0, 1.0], [4.0, 3.0]]), np.array([1.0, 2.0]))  # 37 * 26 > 10 * 26
    features = preprocess("assignment", gains, np.ones(2, int), (2, 2))
    np.testing.assert_allclose(features[..., 0], [[1, -1], [-1, 1]], atol=1e-6)


def test_a_users_code_has_one_bit_for_each_of_its_tiles():
    assert tile_codes(np.array([2, 0, 2, 2]), 3).tolist() == [0b0010, 0, 0b1101]
    association, confidence = read_answer("log-gains", np.array([2.1, -0.2, 13.0]), 4, 3)
    assert association.tolist() == [2, 0, 2, 2]
    assert confidence == pytest.approx(0.6)
