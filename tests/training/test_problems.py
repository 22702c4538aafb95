import numpy as np
import pytest

from irs_core.errors import InputError
from training.problems import Problems, multiply, smaller_shapes


def problems(tiles, users, quota):
    rng = np.random.default_rng(0)
    reflected, direct = rng.lognormal(size=(5, tiles, users)), rng.lognormal(size=(5, users))
    return Problems(reflected, direct, np.full((5, users), quota))


def test_smaller_sizes_are_of_the_same_kind():
    assert smaller_shapes(problems(3, 3, 1)) == [(1, 1), (2, 2), (3, 3)]
    assert smaller_shapes(problems(4, 2, 2)) == [(2, 1), (3, 1), (4, 1), (3, 2), (4, 2)]
    assert smaller_shapes(problems(2, 4, 0)) == [(1, 2), (1, 3), (2, 3), (1, 4), (2, 4)]
    for other in problems(4, 2, 1), problems(3, 3, 0):
        with pytest.raises(InputError, match="smaller=True"):
            smaller_shapes(other)


def test_new_problems_mostly_keep_each_users_gains_together():
    given = problems(3, 4, 0)
    small, large = multiply(given, [(2, 3), (3, 4)], 2000, np.random.default_rng(0))
    assert (small.shape, large.shape) == ((2, 3), (3, 4))
    assert len(small) + len(large) == pytest.approx(2000, abs=2)

    def users(batch):
        return np.concatenate([batch.reflected, batch.direct[:, None]], axis=1)

    known = np.isclose(users(large)[:, None], users(given)).all(axis=2).any(axis=1).all(axis=1)
    assert known.mean() == pytest.approx(0.9**3, abs=0.04)  # The rest were altered.
    assert len(np.unique(large.direct[known], axis=0)) > 400  # Of 5^4, from 5 frames.
