import io
import json
from contextlib import closing

import numpy as np
import pytest
from matplotlib.image import imread

from bs_sim import Score, run
from bs_sim.frame_log import FrameLog
from bs_sim.report import Report
from bs_sim.scores import Tally
from irs_lab.cli.summary import summary_text
from protocol import Answer, RequestError, Tile, TileResult
from tests.radio_world import small_channels, true_rates

TILES = [Tile(rows=2, columns=2, pitch_m=(1, 1), center_m=(0, 0), states=((1, 0), (0, 0.5)))] * 2


def score(frame=0, **facts):
    return Score(frame=frame, rate_mbps=[1, 2], sum_rate_mbps=3, no_irs_rate_mbps=1, **facts)


class Scripted:
    tiles = TILES

    def __init__(self, *replies):
        self._replies = iter(replies)

    def exchange(self, channels):
        if not (tiles := next(self._replies)):
            raise RequestError("no answer")
        return Answer("r", 0, [0, 1], "co", "quota", 1, 1, [TileResult(*tile) for tile in tiles])


def test_the_score_is_that_of_what_the_boards_hold():
    channels, good, scores = small_channels(), ("confirmed", [0, 1, 1, 0]), []
    client = Scripted(
        [good, good], [good, ("mismatch", [0] * 4)], [good, ("unreachable", None)], None
    )
    summary = run(client, [channels] * 4, on_frame=scores.append)
    cells = [1, 0.5j, 0.5j, 1]
    held = [[cells, cells], [cells, [1] * 4], [cells, [0] * 4], np.zeros((2, 4))]
    expected = np.array([true_rates(channels, each) for each in held])
    assert np.array([each.rate_mbps for each in scores]) == pytest.approx(expected)
    assert summary.user_rate_mbps == pytest.approx(expected.mean(axis=0))
    assert summary.sum_rate_mbps == pytest.approx(expected.sum() / 4)
    assert summary.no_irs_rate_mbps == pytest.approx(expected[3].sum())
    assert (summary.frames, summary.frames_failed) == (4, 3)
    assert (summary.source, summary.fallbacks) == ({"co": 3}, {"quota": 3})
    assert summary.first_error == "frame 1: tile 1: mismatch."


def test_a_tile_is_served_by_the_best_status_that_its_board_can_give():
    channels, cells = small_channels(), [0, 1, 1, 0]
    pairs = [("confirmed", "sent"), ("acknowledged", "sent"), ("confirmed", "invented")]
    summary = run(Scripted(*[[(each, cells) for each in pair] for pair in pairs]), [channels] * 3)
    assert summary.user_rate_mbps == pytest.approx(true_rates(channels, [[1, 0.5j, 0.5j, 1]] * 2))
    assert (summary.frames_failed, summary.first_error) == (1, "frame 2: tile 1: invented.")
    assert summary.status == {"confirmed": 2, "sent": 2, "acknowledged": 1, "invented": 1}
    assert "assumed      tiles that are only acknowledged or sent" in summary_text(summary)
    assert "assumed" not in summary_text(run(Scripted([("confirmed", cells)] * 2), [channels]))


@pytest.mark.parametrize("counts", [(4, 1), (4, 3), (1, 4)])
def test_means_hold_when_the_number_of_users_changes(counts):
    frames, scores = [small_channels(users=count) for count in counts], []
    client = Scripted(*[[("confirmed", [0] * 4)] * 2] * 2)
    summary = run(client, frames, on_frame=scores.append)
    rates = [true_rates(each, np.ones((2, 4))) for each in frames]
    assert summary.sum_rate_mbps == pytest.approx((rates[0].sum() + rates[1].sum()) / 2)
    assert summary.user_rate_mbps[0] == pytest.approx((rates[0][0] + rates[1][0]) / 2)
    assert summary.user_rate_mbps[3] == pytest.approx(max(rates, key=len)[3] / 2)


@pytest.mark.parametrize(
    ("status", "outage_s", "failed", "waited_s"),
    [("unreachable", 5, 14, 5.12), ("unreachable", 1e9, 100, 10), ("mismatch", 5, 100, 0)],
)
def test_an_outage_is_waited_out_but_not_for_ever(monkeypatch, status, outage_s, failed, waited_s):
    pauses = []
    monkeypatch.setattr("time.sleep", pauses.append)
    client = Scripted()
    client._replies = (
        [(status if sum(pauses) < outage_s else "confirmed", [0] * 4)] * 2 for _ in range(100)
    )
    assert run(client, [small_channels()] * 100).frames_failed == failed
    assert sum(pauses) == pytest.approx(waited_s)


def test_percentiles_match_sorting():
    tally, times = Tally(), np.random.default_rng(0).lognormal(size=5000)
    for time_ms in times:
        tally.add(score(frame_ms=time_ms))
    found = tally.summary().frame_ms
    assert [found.p50, found.p99] == pytest.approx(np.percentile(times, [50, 99]), rel=0.01)


def test_a_log_that_was_cut_keeps_its_lines_and_takes_more(tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_text('{"frame": 0}\n{"fra')
    with closing(FrameLog(path)) as log:
        log.write(score(7, error='a "quoted"\nline'))
        first, cut, new = path.read_text().splitlines()
    assert (first, cut) == ('{"frame": 0}', '{"fra')
    assert json.loads(new)["error"] == 'a "quoted"\nline'


def test_a_long_run_draws_from_a_bounded_sample():
    report, tally = Report(TILES), Tally()
    for frame in range(5000):
        tally.add(
            scored := score(frame, error="lost") if frame == 1 else score(frame, association=[0, 1])
        )
        report.add(scored, np.ones((2, 4)))
    assert len(report._kept) <= 1000
    assert report._failed == {0}
    assert report.png(tally.summary()).startswith(b"\x89PNG")


@pytest.mark.parametrize("count", [1, 2, 20])
def test_the_reports_maps_stand_in_the_middle_and_within_the_picture(count):
    report, tally = Report(TILES[:1] * count), Tally()
    tally.add(scored := score(0, association=[0] * count))
    report.add(scored, np.full((count, 4), -1))
    pixels = imread(io.BytesIO(report.png(tally.summary())))
    inked = np.flatnonzero((pixels[-200:, :, :3] < 0.9).any(axis=(0, 2)))
    left, right = inked[0], pixels.shape[1] - 1 - inked[-1]
    assert min(left, right) > 5
    assert abs(left - right) < 50
