import json

import pytest

from controller import Decider
from irs_lab.benchmarks.decisions import plain_numpy
from irs_lab.benchmarks.figure import Figure
from tests.radio_world import paper_frames, true_rates


def test_the_baseline_solves_the_same_problem_as_we_do():
    frames, decider = paper_frames(10, bs={"antennas": 1}), Decider(policy="exhaustive")
    baseline = sum(true_rates(one, plain_numpy(one, rounds=100)).sum() for one in frames)
    ours = sum(true_rates(one, decider.decide(one).reflection).sum() for one in frames)
    assert baseline == pytest.approx(ours, rel=1e-5)


def test_a_missed_target_shows():
    assert Figure.of("time", 1, 2, at_most=0.7).met
    assert not Figure.of("time", 2, 2, at_most=0.7).met
    assert not Figure.of("rate", 1, 2, at_least=0.999).met


def test_the_command_reports_ratios(irs):
    [figure] = json.loads(irs("bench", "--only=quantizer", "--json").stdout)["figures"]
    assert figure["ratio"] == pytest.approx(figure["value"] / figure["baseline"])
