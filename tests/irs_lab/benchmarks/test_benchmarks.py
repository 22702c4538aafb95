import json
from functools import partial
from operator import attrgetter

import pytest

from controller import Decider
from irs_lab.benchmarks import baseline
from irs_lab.benchmarks.figure import Figure
from tests.radio_world import paper_frames


def best_rate(frames):
    decide = Decider(policy="exhaustive").decide
    return baseline.own_rate(
        frames, lambda one: attrgetter("association", "reflection")(decide(one))
    )


def test_the_baseline_solves_the_same_problem_as_we_do():
    frames = paper_frames(10, bs={"antennas": 1})
    method = partial(baseline.short_baseline, first_beam=baseline.ones, rounds=1)
    assert baseline.own_rate(frames, method) == pytest.approx(best_rate(frames), rel=1e-5)


def test_the_baseline_gets_no_more_rounds_than_it_needs():
    frames = paper_frames(5)
    near = baseline.NEAR * best_rate(frames)
    method = baseline.best_baseline(frames, best_rate(frames), sight=False)
    fewer = max(rounds for rounds in baseline.ROUNDS if rounds < method.keywords["rounds"])
    assert baseline.own_rate(frames, partial(method, rounds=fewer)) < near
    assert baseline.own_rate(frames, method) >= near


def test_a_missed_target_shows():
    assert Figure.of("time", 1, 2, at_most=0.7).met
    assert not Figure.of("time", 2, 2, at_most=0.7).met
    assert not Figure.of("rate", 1, 2, at_least=0.999).met


def test_the_command_reports_ratios(irs):
    [figure] = json.loads(irs("bench", "--only=quantizer", "--json").stdout)["figures"]
    assert figure["ratio"] == pytest.approx(figure["value"] / figure["baseline"])
