"""Learning frames from pilots. `python -m tests.bs_sim.test_probing` prints the manual's table."""

import json
from dataclasses import replace
from itertools import islice
from unittest.mock import Mock

import numpy as np
import pytest

from bs_sim import draw_frames, estimate_channels, load_scenario, run
from bs_sim.probing import PilotProber
from controller import Decider
from irs_hw import MismatchError, Mount, Surface, ideal_states
from protocol import Client, InputError, Tile, user_rates_mbps
from protocol.radio import rows
from tests.radio_world import small_channels
from tests.serving import serving
from tests.tuning_lab import InstantBoard

LAB = load_scenario("lab")


def boards(count, side=16, gap_m=0):
    states = (1, 0), (-1, 0)
    return [
        Tile(rows=side, columns=side, pitch_m=(0.02, 0.013), center_m=(x_m, 0), states=states)
        for x_m in np.arange(count) * (side * 0.02 + gap_m)
    ]


def share_of_rate(scenario, tiles, probes, seeds, bits=1, **options):
    """The sum rate on learnt channels over that on the true ones; the first frame of each seed."""
    states = ideal_states(bits)
    decider, rates = Decider(states=states, **{"policy": "co"} | options), np.zeros(2)
    for seed in range(seeds):
        true = next(draw_frames(scenario, seed=seed, tiles=tiles))
        learnt = estimate_channels(true, tiles or scenario, probes=probes, states=states, seed=seed)
        tables = [decider.decide(known).states for known in (learnt, true)]
        rates += user_rates_mbps(true, states[tables]).sum(axis=1)
    return rates[0] / rates[1]


@pytest.mark.parametrize("tiles", [None, boards(2, side=20, gap_m=0.03)])
def test_in_the_lab_64_tables_reach_97_percent_of_the_rate(tiles):
    assert share_of_rate(LAB, tiles, 64, seeds=4) >= 0.97


def test_pilots_have_the_noise_of_64_symbols_and_the_estimate_reads_no_link():
    true = replace(small_channels(users=8, antennas=8), power_dbm=10)
    prober = PilotProber(boards(2, side=2), [(1, 1)] * 2, 200, seed=0)
    prober.prepare(true)
    held = 1 - 2 * np.stack(prober.draw_tables(), axis=1).astype(complex)
    pilots = prober.pilots(true, held)
    assert np.var(pilots - rows(true, held)) == pytest.approx(0.1 / 64, rel=0.05)
    other = replace(small_channels(1, users=8, antennas=8), power_dbm=10)
    first, second = (prober.estimate(held, pilots, like) for like in (true, other))
    assert np.array_equal(rows(first, held), rows(second, held))
    np.testing.assert_allclose(rows(first, held), rows(true, held), atol=0.05)


class Recording(Client):
    def exchange(self, channels):
        self.sent = channels
        return super().exchange(channels)


def test_pilots_are_for_what_the_boards_hold_and_the_score_is_on_the_truth():
    stuck, grouped, away = InstantBoard(2, 2), InstantBoard(4, 3, proof="sent"), InstantBoard(2, 2)

    def write(table):
        stuck.table = table * np.uint8([[0, 1], [1, 1]])
        if table[0, 0]:
            raise MismatchError("one cell is stuck", stuck.table)

    stuck.write, away.failing = write, True
    mounts = [Mount("native"), Mount("native", group=(4, 1)), Mount("native")]
    with (
        Surface(mounts, [stuck, grouped, away]) as surface,
        serving(surface) as controller,
        Recording(controller.address, timeout_s=30, lazy=True) as client,
    ):
        true = next(draw_frames(LAB.changed(power_dbm=80), seed=0, tiles=client.tiles))
        summary = run(client, [true], probes=32, seed=0)
        assert client.watch().writes == 33

    def heard(channels, first, second):
        held = np.zeros((3, 16), complex)
        held[0, :4], held[1] = 1 - 2.0 * first.ravel(), np.exp(2j * np.pi * second.ravel() / 3)
        return held, rows(channels, held)

    held, true_rows = heard(true, stuck.table, grouped.table)
    np.testing.assert_allclose(
        heard(client.sent, stuck.table, grouped.table)[1], true_rows, rtol=0.2
    )
    assert np.abs(client.sent.tile_user[2]).max() < 1e-6 * np.abs(client.sent.tile_user).max()
    assert summary.user_rate_mbps == pytest.approx(user_rates_mbps(true, held))
    assert (summary.frames_failed, summary.probes) == (1, 32)


@pytest.mark.parametrize(
    ("proof", "stop_at", "failing", "held", "note"),
    [
        ("confirmed", 3, False, "found", ""),
        ("confirmed", 8, False, "frame", ""),
        ("sent", 8, False, "frame", ""),
        ("sent", 3, False, "zeros", "now hold state 0"),
        ("confirmed", 3, True, "probe", "before probing is not restored"),
    ],
)
def test_an_interrupted_run_leaves_no_probe_or_says_so(caplog, proof, stop_at, failing, held, note):
    board, tables = InstantBoard(4, 2, proof=proof), {"zeros": np.zeros((4, 4))}

    class Interrupted(Client):
        def apply(self, probe, **options):
            applied = super().apply(probe, **options)
            if self.watch().writes == stop_at:
                tables["probe"], board.failing = board.table, failing
                raise KeyboardInterrupt
            return applied

    def note_the_frame(_):
        tables["frame"] = board.table

    tables["found"] = board.table
    with (
        Surface([Mount("native")], [board]) as surface,
        serving(surface) as controller,
        Interrupted(controller.address, timeout_s=30, lazy=True) as client,
    ):
        frames = draw_frames(LAB, seed=0, tiles=client.tiles)
        with pytest.raises(KeyboardInterrupt):
            run(client, frames, on_frame=note_the_frame, probes=4, seed=0)
    np.testing.assert_array_equal(board.table, tables[held])
    assert note in caplog.text
    assert ("before probing" in caplog.text) == bool(note)


def test_a_seed_gives_the_same_channels_with_probes_and_the_same_run_again(irs_here):
    with (
        Surface([Mount("native")], [InstantBoard(4, 2)]) as surface,
        serving(surface) as controller,
    ):
        line = (
            f"bs --connect {controller.address} --timeout-s 30 --scenario lab --frames 2 --seed 3"
        )
        given, learnt, again = (
            json.loads(irs_here(f"{line} --json {more}").out)
            for more in ("", "--probes 4", "--probes 4")
        )
        assert "4 tables a frame" in irs_here(f"{line} --probes 4").out
    assert given["no_irs_rate_mbps"] == learnt["no_irs_rate_mbps"]
    assert given["sum_rate_mbps"] != learnt["sum_rate_mbps"] == again["sum_rate_mbps"]
    assert (given["probes"], given["probe_ms"]["p50"], learnt["probes"]) == (None, None, 4)
    assert learnt["probe_ms"]["p50"] > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"probes": 1}, "2 to 4096 tables"),
        ({"probes": 2.5}, "2 to 4096 tables"),
        ({"probes": 4096}, "too many to estimate"),
        ({"probes": 8, "group": (3, 1)}, "do not fill a tile"),
        ({"probes": 8, "states": [1]}, "two or more"),
    ],
)
def test_what_cannot_be_probed_is_refused(options, words):
    tiles = boards(9)
    [true] = islice(draw_frames(LAB, seed=0, tiles=tiles), 1)
    with pytest.raises(InputError, match=words):
        estimate_channels(true, tiles, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--probes 8 --scenario many.toml", "1 to 256 users"),
        ("--probes 4096 --scenario wide.toml", "too many to estimate"),
        ("--probes 8 --scenario quotas.toml", "asks for 4 tiles"),
        ("--probes 8 --scenario loud.toml", "more than the BS sends"),
    ],
)
def test_a_limit_is_refused_before_the_first_probe(irs_here, tmp_path, options, words):
    for name, keys in {
        "many": "users.count = 257",
        "wide": "users.count = 256\nbs.antennas = 16",
        "quotas": "tiles_per_user = [1, 1, 1, 1]",
        "loud": "links.tile_user.loss_db = -120",
    }.items():
        (tmp_path / f"{name}.toml").write_text(f'base = "lab"\n{keys}')
    board = InstantBoard(2, 2)
    with Surface([Mount("native")], [board]) as surface, serving(surface) as controller:
        board.write = Mock(wraps=board.write)
        assert words in irs_here(f"bs --connect {controller.address} {options}", status=2).err
        board.write.assert_not_called()


if __name__ == "__main__":
    for name, tiles, options in [
        ("own", None, {}),
        ("own, shared cells", None, {"share_cells": True}),
        ("1 board", boards(1), {}),
        ("10 boards", boards(10), {}),
        ("4 boards apart", boards(4, gap_m=0.05), {}),
        ("8 boards apart", boards(8, gap_m=0.05), {}),
    ]:
        shares = (share_of_rate(LAB, tiles, count, 30, **options) for count in (2, 32, 64, 128))
        print(name, *(f"{share:.1%}" for share in shares), flush=True)
    for count in 2, 64, 400, 1700:
        print(
            "paper", count, f"{share_of_rate(load_scenario(), None, count, 5, 2):.1%}", flush=True
        )


def test_a_frame_fails_if_a_board_missed_one_probe_and_took_the_decision():
    board = InstantBoard(2, 2)

    def miss_once(table):
        del board.write
        raise MismatchError("it did not latch", 1 - table)

    board.write = miss_once
    with (
        Surface([Mount("native")], [board]) as surface,
        serving(surface) as controller,
        Client(controller.address, timeout_s=30, lazy=True) as client,
    ):
        summary = run(client, [next(draw_frames(LAB, seed=0, tiles=client.tiles))], probes=4)
    assert (summary.frames_failed, summary.status) == (1, {"confirmed": 1})
    assert "while probing" in summary.first_error
