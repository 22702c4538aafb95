from itertools import islice, permutations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.network.model import Model, load_model
from controller.network.model_card import ProblemSize
from controller.solver.gains import tuned_gains
from training import evaluate
from training.scores import Verdict, calibrate

TINY = Path(__file__).parents[1] / "data" / "formats" / "model-v1.tflite"
SCENARIO = load_scenario("paper").changed(surface={"tiles": 3}, users={"count": 3})


def verdict(confidence, *, loss=None, fallback=None):
    return Verdict(np.zeros(1), loss is None, confidence, fallback, 1 - (loss or 0), 1)


def test_a_network_that_always_says_the_same_is_scored_as_brute_force_counts():
    card = SimpleNamespace(
        preprocessing="assignment", shape=(3, 3), serves=[ProblemSize(3, (1, 1, 1))], threshold=0
    )
    stubborn = Model([SimpleNamespace(card=card, output=lambda *_: np.eye(3))], "a stub")
    frames = list(islice(draw_frames(SCENARIO.changed(bs={"antennas": 1}), seed=3), 400))
    right = kept = 0
    for reflected, direct in map(tuned_gains, frames):
        level = 1 + (reflected + direct) ** 2
        beats = {
            p for p in permutations(range(3)) if level[range(3), p].prod() > level.diagonal().prod()
        }
        right += not beats
        kept += beats <= {(1, 2, 0), (2, 0, 1)}  # No single swap reaches these two.

    scores = evaluate(stubborn, frames)

    assert right < kept
    assert (scores.samples, scores.exact_match) == (400, right / 400)
    assert scores.fallbacks == {"improvable": 400 - kept}
    assert scores.fallback_share == (400 - kept) / 400
    assert 0.99 < scores.rate_ratio < 1


def test_a_size_that_is_not_served_scores_no_match_and_cos_rate():
    scores = evaluate(load_model(TINY), SCENARIO, samples=5, seed=0)
    assert (scores.exact_match, scores.fallbacks, scores.rate_ratio) == (0, {"size": 5}, 1)


def test_the_threshold_rises_until_few_accepted_answers_are_wrong():
    wrong = [verdict(confidence, loss=1e-9) for confidence in (0.3, 0.6, 0.7)]
    assert calibrate(wrong + [verdict(0.9)] * 400) == 0
    assert 0.6 < calibrate(wrong + [verdict(0.9)] * 150) < 0.6001


def test_the_threshold_rises_until_little_rate_is_lost():
    verdicts = [verdict(0.5, loss=0.2), verdict(0.8, loss=0.05), verdict(0.95, fallback="quota")]
    assert 0.5 < calibrate(verdicts + [verdict(0.9)] * 1000) < 0.5001


def test_a_network_that_is_never_right_is_never_believed():
    assert calibrate([verdict(1.0, loss=0.1)] * 3) > 1


@pytest.mark.parametrize("size", [2, 4])
def test_the_shipped_model_matches_on_fresh_draws(size):
    scenario = SCENARIO.changed(surface={"tiles": size}, users={"count": size})
    scores = evaluate(load_model(), scenario, samples=150, seed=1)
    assert scores.exact_match >= 0.98
    assert scores.rate_ratio >= 0.999
