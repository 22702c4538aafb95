"""The loop in time. `python -m tests.bs_sim.test_timeline` prints the manual's table."""

import json
from itertools import islice
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from msgspec.structs import asdict, replace

import irs_lab as irs
from bs_sim.geometry import own_tiles
from bs_sim.probing import PilotProber
from protocol import Answer, RequestError, TileResult
from protocol.messages import Applied
from tests.serving import serving
from tests.tuning_lab import InstantBoard

LAB = irs.load_scenario("lab")
SMALL = LAB.changed(surface={"tile_rows": 4, "tile_columns": 8})
STATES = irs.ideal_states(1)
CO = irs.Decider(policy="co", states=STATES)
ESTIMATE = PilotProber.estimate


class Paced:
    """A client, CO and boards of one bit, with a clock that only they move."""

    def __init__(self, scenario, wire_ms=1, decision_ms=1, write_ms=15, estimate_ms=80):
        self.tiles = [replace(one, states=((1, 0), (-1, 0))) for one in own_tiles(scenario)]
        self.scenario, self.now_s, self.history, self.lost = scenario, 0, [], ()
        self.ms = SimpleNamespace(
            wire=wire_ms, decision=decision_ms, write=write_ms, estimate=estimate_ms
        )

    def run(self, frames, seed=0, **options):
        def estimate(*arguments):
            self.sleep(self.ms.estimate / 1000)
            return ESTIMATE(*arguments)

        drawn = list(islice(irs.draw_frames(self.scenario, seed=seed), frames))
        self.first = drawn[0]
        with patch("bs_sim.playback.time", self), patch.object(PilotProber, "estimate", estimate):
            return irs.run(self, drawn, seed=seed, instant=CO, **options)

    def perf_counter(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s

    def describe(self):
        board = SimpleNamespace(group=(1, 1), tile_grid=(1, 1))
        return SimpleNamespace(boards=[board] * len(self.tiles))

    def watch(self, ask):
        return SimpleNamespace(tiles=[])

    def apply(self, tables):
        self.sleep((self.ms.wire + self.ms.write) / 1000)
        self.history.append((self.now_s, STATES[np.array(tables)]))
        return Applied("r", 0, self.ms.write, [TileResult("confirmed", list(t)) for t in tables])

    def exchange(self, channels):
        if len(self.history) in self.lost:
            self.sleep(1)
            self.history.append((self.now_s, 0 * self.history[-1][1]))
            raise RequestError("no answer")
        self.sleep(self.ms.decision / 1000)
        tiles = self.apply(CO.decide(channels).states).tiles
        return Answer("r", 0, [0] * len(tiles), "co", None, self.ms.decision, self.ms.write, tiles)

    def mean_rate_mbps(self, samples):
        """By brute force, from the first table's arrival to the end."""
        starts_s, tables = zip(*self.history, strict=True)
        times_s = np.linspace(starts_s[0], self.now_s, 2 * samples + 1)[1::2]
        held = np.searchsorted(starts_s, times_s) - 1
        later = (irs.channels_after(self.first, time_s) for time_s in times_s)
        rates = [irs.user_rates_mbps(one, tables[at]) for one, at in zip(later, held, strict=True)]
        return np.mean(rates, axis=0)


def walking(speed_m_s, scenario=SMALL):
    return scenario.changed(users={"speed_m_s": speed_m_s})


@pytest.mark.parametrize("options", [{}, {"probes": 6, "serve_s": 0.1}])
def test_the_score_is_the_mean_over_time_of_all_that_the_boards_hold(options):
    client = Paced(walking(0.3))
    summary = client.run(3, **options)
    assert summary.user_rate_mbps == pytest.approx(client.mean_rate_mbps(300), rel=0.01)
    assert summary.duration_s == pytest.approx(client.now_s - client.history[0][0])
    lost = sum(asdict(summary.loss_mbps).values())
    assert summary.instant_rate_mbps == pytest.approx(summary.sum_rate_mbps + lost)


def test_users_who_stand_lose_only_by_probing_and_less_the_longer_a_table_serves():
    best = irs.user_rates_mbps(
        one := next(irs.draw_frames(walking(0), seed=0)), CO.decide(one).reflection
    )
    given = Paced(walking(0)).run(2)
    assert given.sum_rate_mbps == pytest.approx(best.sum())
    brief, long = (Paced(walking(0)).run(2, probes=32, serve_s=each) for each in (0.1, 10))
    assert brief.instant_rate_mbps == pytest.approx(best.sum())
    assert brief.loss_mbps.probing > 0.1 * best.sum() > 2 * long.loss_mbps.probing
    assert long.loss_mbps.serving == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("slow", "cause"),
    [("wire_ms", "backhaul"), ("decision_ms", "deciding"), ("write_ms", "boards"), ("", "serving")],
)
def test_the_loss_is_put_down_to_what_took_the_time(slow, cause):
    times = {"wire_ms": 1, "decision_ms": 1, "write_ms": 1} | ({slow: 98} if slow else {})
    paper = irs.load_scenario("paper").changed(surface={"tile_rows": 8})
    summary = Paced(walking(0.1, paper), **times).run(3, serve_s=0 if slow else 0.3)
    lost = summary.instant_rate_mbps - summary.sum_rate_mbps
    assert lost > 0.1 * summary.instant_rate_mbps
    assert getattr(summary.loss_mbps, cause) == pytest.approx(0.98 * lost, rel=0.02)


def test_a_frame_without_an_answer_costs_its_time_and_is_the_backhauls_loss():
    client = Paced(walking(0))
    client.lost = (1,)
    summary = client.run(3, serve_s=0.5)
    assert summary.user_rate_mbps == pytest.approx(client.mean_rate_mbps(200), rel=0.01)
    gain = summary.instant_rate_mbps - summary.no_irs_rate_mbps
    assert summary.loss_mbps.backhaul == pytest.approx(gain * 0.517 / 2.517)
    assert summary.frames_failed == 1


def test_one_frame_that_takes_no_time_has_the_rate_of_its_moment():
    summary = Paced(walking(0)).run(1)
    assert (summary.duration_s, summary.sum_rate_mbps) == (
        0,
        pytest.approx(summary.fresh_rate_mbps),
    )


def test_eight_tables_a_frame_follow_users_whom_learning_afresh_loses():
    scenario, scores = walking(0.1, LAB), []
    following = Paced(scenario).run(6, probes=64, later_probes=8, on_frame=scores.append)
    assert [one.probes for one in scores] == [64, 8, 8, 8, 8, 8]
    assert following.fresh_rate_mbps > 0.95 * following.instant_rate_mbps
    afresh = Paced(scenario).run(1, probes=64)
    assert afresh.fresh_rate_mbps < 0.9 * afresh.instant_rate_mbps


def test_an_estimate_that_explains_nothing_is_learnt_afresh():
    scores = []
    client = Paced(walking(30).changed(surface={"tiles": 1}, users={"count": 1}), write_ms=2)
    summary = client.run(9, probes=16, later_probes=12, on_frame=scores.append)
    assert 16 in (counts := [one.probes for one in scores[1:]])
    assert summary.later_probes == pytest.approx(np.mean(counts))


def test_the_command_tells_where_the_rate_went(irs_here, tmp_path):
    (tmp_path / "s.toml").write_text('base = "lab"\nusers.speed_m_s = 0')
    mounts = [irs.Mount("native", group=(4, 1))]
    with irs.Surface(mounts, [InstantBoard(4, 2)]) as surface, serving(surface) as controller:
        line = f"bs --connect {controller.address} --timeout-s 30 --frames 2 --seed 1 --scenario"
        known = json.loads(irs_here(f"{line} s.toml --json").out)
        line += " s.toml --probes 8 --later-probes 4 --serve-s 0.01"
        learnt = json.loads(irs_here(f"{line} --json --log run.jsonl").out)
        assert "lost to      probing" in irs_here(line).out
    assert learnt["instant_rate_mbps"] == pytest.approx(known["sum_rate_mbps"], rel=0.01)
    assert learnt["loss_mbps"]["probing"] > 0
    lines = list(map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines()))
    assert sum(one["duration_s"] for one in lines) == pytest.approx(learnt["duration_s"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--serve-s 1", "--serve-s needs time to pass"),
        ("--probes 8 --later-probes 4", "--later-probes needs time to pass"),
        ("--later-probes 4", "needs --probes"),
        ("--probes 8 --later-probes 9", "to the 8 of --probes"),
        ("--probes 4 --later-probes 4", "8 or more"),
    ],
)
def test_options_that_do_not_go_together_are_refused_before_connecting(irs_here, options, words):
    with patch("irs_lab.cli.commands.bs.Client", side_effect=AssertionError):
        assert words in irs_here(f"bs --scenario lab {options}", status=2).err


if __name__ == "__main__":
    following = {"probes": 64, "later_probes": 8, "serve_s": 0.5}
    for speed_m_s, frames, options in [
        (0.1, 20, following),
        (0.1, 20, following | {"serve_s": 0}),
        (0.1, 3, following | {"later_probes": None}),
        *((each, 20, following) for each in (0.2, 0.3, 0.5, 1)),
        *((each, 20, {}) for each in (1, 10)),
    ]:
        scenario = walking(speed_m_s, LAB)
        runs = [Paced(scenario).run(frames, seed, **options) for seed in range(10, 16)]
        keys = "later_probes", "fresh_rate_mbps", "instant_rate_mbps", "sum_rate_mbps"
        tables, fresh, instant, rate = (
            np.mean([getattr(one, key) or 0 for one in runs]) for key in keys
        )
        print(speed_m_s, options, f"{tables:.1f} {fresh / instant:.1%} {rate:.0f} {instant:.0f}")
    print(irs.study(LAB, "bits", [1], ["co"]))
