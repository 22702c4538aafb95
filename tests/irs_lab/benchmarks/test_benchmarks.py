import json

import numpy as np
import pytest

from controller import Decider
from irs_lab.benchmarks.decisions import own_rate
from irs_lab.benchmarks.figure import Figure
from tests.radio_world import associations, paper_frames


def test_the_rate_counts_only_each_users_own_tiles():
    """With one antenna, all paths of a user's tile arrive in phase with its direct path."""
    [frame] = paper_frames(1, bs={"antennas": 1})
    tiles = np.abs(frame.tile_user * frame.bs_tile.swapaxes(1, 2)).sum(axis=2)
    snr = ((tiles + np.abs(frame.direct[:, 0])) * frame.snr_amplitude) ** 2
    best = max(np.log2(1 + snr[range(4), users]).sum() for users in associations(4, [1] * 4))
    assert own_rate([frame], Decider(policy="co")) == pytest.approx(20 * best, rel=1e-5)


def test_a_missed_target_shows():
    assert Figure.of("time", 1, 2, at_most=0.7).met
    assert not Figure.of("time", 2, 2, at_most=0.7).met
    assert not Figure.of("rate", 1, 2, at_least=0.999).met


def test_the_command_reports_ratios(irs):
    [figure] = json.loads(irs("bench", "--only=quantizer", "--json").stdout)["figures"]
    assert figure["ratio"] == pytest.approx(figure["value"] / figure["baseline"])
