from itertools import combinations, islice, permutations, product
from types import SimpleNamespace

import numpy as np
import pytest

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.network.model import Declined, Model, Proposal, load_model, objection
from controller.network.model_card import ProblemSize
from controller.solver.association import best_association
from controller.solver.gains import Gains, tuned_gains

SIZES = list(product(range(1, 9), repeat=2))
CROSSED = Gains(np.array([[1.0, 9.0], [8.0, 2.0]]), np.ones(2))


@pytest.fixture(scope="module")
def shipped():
    return load_model()


@pytest.fixture(scope="module")
def drawn():
    scenario = load_scenario("paper").changed(surface={"tiles": 8}, users={"count": 8})
    return [tuned_gains(channels) for channels in islice(draw_frames(scenario, seed=77), 100)]


def rate(gains, association):
    own = np.array(association)[:, None] == np.arange(len(gains.direct))
    return np.log2(1 + (gains.direct + (gains.reflected * own).sum(axis=0)) ** 2).sum()


def answering(output, *, preprocessing="assignment", threshold=0.0):
    card = SimpleNamespace(
        preprocessing=preprocessing,
        shape=(2, 2),
        serves=[ProblemSize(2, (1, 1))],
        threshold=threshold,
    )
    network = SimpleNamespace(card=card, output=lambda *_: np.array(output, np.float32))
    return Model([network], "a stub")


def reason(model, gains, quotas):
    with pytest.raises(Declined) as declined:
        model.associate(gains, np.array(quotas))
    return declined.value.reason


@pytest.mark.parametrize(("tiles", "users"), SIZES)
def test_the_shipped_networks_alone_solve_most_frames_of_every_size(shipped, drawn, tiles, users):
    quotas, exact, decided = np.full(users, tiles // users), 0, 0
    for reflected, direct in drawn:
        gains = Gains(reflected[:tiles, :users], direct[:users])
        proposal = shipped.propose(gains, quotas)
        exact += (proposal.association == best_association(gains, quotas)).all()
        decided += objection(proposal, gains, quotas) is None
    assert min(exact, decided) >= (95 if tiles == users else 80)


@pytest.mark.parametrize(("tiles", "users"), [(3, 4), (4, 4), (6, 8), (8, 8), (4, 2), (8, 3)])
@pytest.mark.parametrize(("power", "direct_share"), [(10**-1.5, 1), (10**1.5, 1), (1, 0)])
def test_fallback_keeps_the_rate_on_unlike_channels(
    shipped, drawn, tiles, users, power, direct_share
):
    quotas, ours, best = np.full(users, tiles // users), 0, 0
    for reflected, direct in drawn:
        gains = Gains(power * reflected[:tiles, :users], power * direct_share * direct[:users])
        association = best_association(gains, quotas)
        best += rate(gains, association)
        try:
            ours += rate(gains, shipped.associate(gains, quotas))
        except Declined:
            ours += rate(gains, association)
    assert ours >= 0.999 * best


@pytest.mark.parametrize(("tiles", "users"), [(4, 4), (8, 8), (3, 4), (5, 7)])
def test_renumbering_tiles_and_users_renumbers_the_answer(shipped, drawn, tiles, users):
    rng, quotas = np.random.default_rng(1), np.full(users, tiles // users)
    for reflected, direct in drawn[:10]:
        rows, columns = rng.permutation(tiles), rng.permutation(users)
        plain = shipped.propose(Gains(reflected[:tiles, :users], direct[:users]), quotas)
        mixed = shipped.propose(Gains(reflected[rows][:, columns], direct[columns]), quotas)
        assert columns[mixed.association].tolist() == plain.association[rows].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0.0, 1e-12, 3.0, 1e14])
@pytest.mark.parametrize(("tiles", "users"), [(1, 1), (1, 2), (2, 2), (4, 4), (7, 8), (8, 8)])
def test_ties_give_a_best_answer_or_a_reason(shipped, level, tiles, users):
    gains = Gains(np.full((tiles, users), level), np.full(users, level))
    quotas = np.full(users, tiles // users)
    try:
        association = shipped.associate(gains, quotas)
    except Declined as declined:
        association = best_association(gains, quotas)
        assert declined.reason in ("quota", "unsure", "improvable")  # noqa: PT017
    assert rate(gains, association) == pytest.approx(rate(gains, best_association(gains, quotas)))


def test_problems_that_no_network_serves_are_declined(shipped):
    assert reason(shipped, Gains(np.ones((9, 3)), np.ones(3)), [3, 3, 3]) == "size"
    assert reason(shipped, Gains(np.ones((9, 9)), np.ones(9)), [1] * 9) == "size"
    assert reason(shipped, CROSSED, [2, 0]) == "other_quotas"


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ([[np.nan, 1], [1, 0]], "not_finite"),
        ([[0, 1], [0, 1]], "quota"),
        ([[0, 1], [0.7, 0.3]], "unsure"),
        ([[1, 0], [0, 1]], "improvable"),
    ],
)
def test_a_doubtful_answer_is_declined_with_its_reason(output, expected):
    assert reason(answering(output, threshold=0.8), CROSSED, [1, 1]) == expected


def test_the_papers_codes_are_rounded_and_never_repaired():
    def coded(*codes):
        return answering(codes, preprocessing="log-gains")

    assert coded(2.3, 0.8).associate(CROSSED, np.array([1, 1])).tolist() == [1, 0]
    assert reason(coded(3.0, 1.0), CROSSED, [1, 1]) == "quota"
    assert reason(coded(-7.0, 1.0), CROSSED, [1, 1]) == "quota"


def test_a_tile_without_a_user_is_declined_even_without_quotas():
    assert objection(Proposal(np.array([1, -1]), 1.0, 0.0), CROSSED, np.zeros(2, int)) == "quota"


@pytest.mark.parametrize("quotas", [(0, 0, 0), (1, 1, 1), (2, 0, 1), (2, 1, 1)])
def test_improvable_means_that_one_move_or_swap_gains(quotas):
    rng = np.random.default_rng(4)

    def feasible(association):
        return (np.bincount(association, minlength=3) >= quotas).all()

    for scale in 0.1, 1, 1, 10:
        gains = Gains(scale * rng.lognormal(size=(4, 3)), scale * rng.lognormal(size=3))
        for given in filter(feasible, product(range(3), repeat=4)):
            near = [(*given[:i], user, *given[i + 1 :]) for i in range(4) for user in range(3)]
            for i, j in combinations(range(4), 2):
                near.append([given[{i: j, j: i}.get(tile, tile)] for tile in range(4)])
            gain = max(rate(gains, each) for each in near if feasible(each)) - rate(gains, given)
            found = objection(Proposal(np.array(given), 1.0, 0.0), gains, np.array(quotas))
            assert found == ("improvable" if gain > 1e-9 else None)


def test_a_misfit_names_both_sizes(shipped):
    assert [shipped.misfit(*size) for size in SIZES] == [None] * 64
    assert shipped.misfit(8) is None
    assert "not 9 tiles." in shipped.misfit(9)
    assert "serves 2 tiles and 2 users, not 2 tiles and 3 users" in answering([]).misfit(2, 3)


def test_the_smallest_network_that_serves_a_frame_decides_it():
    def network(size, output):
        card = SimpleNamespace(
            preprocessing="assignment",
            shape=(size, size),
            serves=[ProblemSize(2, (1, 1))],
            threshold=0,
        )
        return SimpleNamespace(card=card, output=lambda *_: output)

    for networks in permutations([network(2, np.eye(2)[::-1]), network(8, np.eye(8))]):
        assert Model(networks, "").propose(CROSSED, np.ones(2, int)).association.tolist() == [1, 0]


def test_far_below_the_noise_the_network_still_finds_the_best_answer(shipped, drawn):
    faint = [Gains(1e-5 * reflected[:3, :4], 1e-5 * direct[:4]) for reflected, direct in drawn]
    quotas = np.zeros(4, int)
    exact = [
        (shipped.propose(gains, quotas).association == best_association(gains, quotas)).all()
        for gains in faint
    ]
    assert sum(exact) >= 85
