"""Boards with stored beams under the commands, a controller and a room."""

import json
import shlex
import sys

import numpy as np
import pytest

import irs_lab as irs
from irs_hw.beams.choosing import beam_facts, beam_words
from protocol import Client
from tests.scripted_peers import BEAM_EXAMPLES, BeamPanel, panel_with_tables
from tests.serving import serving

PROGRAM = "command:" + shlex.join([sys.executable, "-S", str(BEAM_EXAMPLES / "program.py")])
UPLOAD, PROMPT = (f"{BEAM_EXAMPLES}/{name}.toml" for name in ("upload", "prompt"))


@pytest.mark.parametrize("lighting", ["", "--from-az 0 --frequency-hz 28e9"])
def test_steer_says_which_beam_it_took_and_how_far_off_that_is(irs_here, lighting):
    facts = json.loads(irs_here(f"steer --to-az 33 --json {lighting} --board", PROGRAM).out)
    assert (facts["beam"], facts["off_deg"]) == (6 * 25 + 19, 2)
    assert facts["tiles"][0]["status"] == "acknowledged"
    assert "gain_db" not in facts


def test_steer_refuses_what_is_out_of_reach_and_predicts_with_known_tables(irs_here):
    assert "out of reach" in irs_here("steer --to-az 80 --board", PROGRAM, status=2).err
    line = "steer --to-az 10 --from-az -30 --frequency-hz 5.5e9 --dry-run --json --board"
    assert -1 < json.loads(irs_here(line, UPLOAD).out)["gain_db"] < 0  # Two bits lose 0.9 dB.


def test_of_two_beams_with_one_table_the_first_is_sent_and_named():
    panel, target = panel_with_tables([-20, 30, 30.1]), irs.Direction(30.2)
    panel.beams = irs.StoredBeams(panel.beams.az_deg, tables=panel.beams.tables[[0, 1, 1]])
    with irs.Surface.open([panel]) as surface:
        irs.flash(surface, tables := irs.steer(surface.plan, target=target))
    [words] = beam_words(beam_facts(surface.plan, tables, target))
    assert words.startswith("beam 1, which has the table of beam 2, at azimuth 30.1, ")
    assert panel.written == [1]


def test_a_range_saves_its_stored_beams_as_a_codebook_that_plays(irs_here):
    irs_here(f"steer --to-az -20:4:20 --out book.json --board {PROMPT}")
    played = irs_here(f"flash book.json --play --dwell-s 0 --json --board {PROMPT}:emulated")
    assert json.loads(played.out)["entries"] == ["3", "4", "5", "6", "7"]


def test_a_dry_run_can_be_flashed_and_so_can_a_number_but_no_other_table(irs_here, tmp_path):
    printed = irs_here("steer --to-az 31 --dry-run --board", PROMPT).out
    assert printed.startswith("# beam 8, at azimuth 30, elevation 0: 1.0 degrees off")
    (tmp_path / "beam.csv").write_text(printed)
    (tmp_path / "table.csv").write_text("0,1\n1,0\n")
    board = "--board", f"{PROMPT}:emulated"
    assert json.loads(irs_here("flash beam.csv --json", *board).out)["beam"] == 8
    assert json.loads(irs_here("flash --beam 3 --json", *board).out)["beam"] == 3
    assert "only 0 to 10" in irs_here("flash --beam 11", *board, status=2).err
    assert "takes no table" in irs_here("flash table.csv", *board, status=2).err
    assert "only stored beams" in irs_here("wiring", *board, status=2).err
    assert "no stored beams" in irs_here("flash --beam 0 --board native:emulated", status=2).err


def test_a_controller_serves_thousands_of_beams_but_no_frame_without_their_tables(irs_here):
    panel = BeamPanel([None, *np.arange(-1500, 1500) / 20])
    panel.read = lambda: panel.written[-1] if panel.written else 0
    with serving([panel]) as controller:
        facts = json.loads(irs_here(f"steer --to-az 60 --json --connect {controller.address}").out)
        assert (facts["beam"], facts["tiles"][0]["status"]) == (2701, "confirmed")
        assert (
            json.loads(irs_here(f"read --json --connect {controller.address}").out)["beam"] == 2701
        )
        with Client(controller.address) as client:
            with pytest.raises(irs.IrsError, match="tables of the beams that tile 0 stores"):
                client.exchange(frame(client.tiles))
            # As a client would that knows nothing of beams, and steers those six cells.
            with pytest.raises(irs.InputError, match="takes only its 3,001 stored beams"):
                client.apply([[0, 0, 0, 0, 0, 0]])
    assert panel.written == [2701]


def frame(tiles, seed=0, users=2):
    cells = max(tile.rows * tile.columns for tile in tiles)
    normal = np.random.default_rng(seed).normal
    shapes = {"direct": (users, 3), "bs_tile": (len(tiles), cells, 3)}
    shapes["tile_user"] = len(tiles), users, cells
    links = {name: normal(size=(*shape, 2)) @ [1, 1j] for name, shape in shapes.items()}
    return irs.Channels(**links, power_dbm=0, noise_dbm=20, bandwidth_hz=1e6)


@pytest.mark.parametrize("share_cells", [False, True])
def test_the_controller_takes_the_best_stored_beam_of_each_frame(share_cells):
    panel = panel_with_tables(range(-60, 61, 5))
    free = irs.Mount("native", "emulated", layout=irs.Layout(4, 8, 2, 0.03, 0.03))
    with serving([panel, free], share_cells=share_cells) as controller:
        with irs.connect(controller.address) as surface:
            assert surface.plan.layouts[0].beams == panel.beams
        with Client(controller.address) as client:
            for seed in range(5):
                answer = client.exchange(channels := frame(client.tiles, seed))
                choices = [[table.ravel(), answer.tiles[1].states] for table in panel.beams.tables]
                rates = irs.user_rates_mbps(channels, 1j ** np.array(choices))
                merit = rates.sum(axis=1) if share_cells else rates[:, answer.association[0]]
                assert panel.written[-1] == merit.argmax()
                assert (
                    answer.tiles[0].states == panel.beams.table(panel.written[-1]).ravel().tolist()
                )


def test_a_policy_that_sets_cells_gets_the_closest_stored_beam():
    panel = panel_with_tables(range(-60, 61, 5))
    wanted = 1j ** panel.beams.table(7).reshape(1, -1)
    wanted[0, 3] *= -1
    tiles = irs.Plan.offline([panel]).tiles
    decision = irs.Decider(policy=lambda _: wanted).for_tiles(tiles).decide(frame(tiles))
    assert panel.beams.number(decision.states[0]) == 7


def test_a_sweep_in_a_room_finds_the_receiver_and_logs_each_beams_angles(tmp_path):
    with irs.Surface.open([f"{BEAM_EXAMPLES}/http.toml:emulated"]) as surface:
        entries = irs.steer(surface.plan, target=irs.Direction(np.arange(-60, 61, 10), 10))
        room = irs.Room(surface, receivers=[irs.Direction(-20, 10)])
        found = irs.sweep(surface, entries, room, log=tmp_path / "log.jsonl")
        beams = surface.plan.layouts[0].beams
        assert beams.number(surface.true_tables()[0]) == beams.idle
    assert (found.best.id, found.best.target) == (str(6 * 61 + 20), irs.Direction(-20, 10))
    record = irs.load_record(tmp_path / "log.jsonl")
    assert record.angles_deg["az_deg"].tolist() == list(range(-60, 61, 10))
    assert [str(record.plan.layouts[0].beams.number(one)) for one in record.tables] == list(
        record.entry
    )
    with pytest.raises(irs.InputError, match="nothing can be learnt of its cells"):
        irs.learn(record)


def test_sweep_plays_every_stored_beam_or_those_nearest_to_a_range(irs_here):
    line = f"sweep --meter emulated --json --board {UPLOAD}:emulated"
    facts = json.loads(irs_here(line + " --from-az -30 --frequency-hz 5.5e9").out)
    assert [one["az_deg"] for one in facts["entries"]] == list(range(-60, 61, 10))
    assert (facts["best"], len(facts["entries"][0]["predicted_db"])) == ("8", 1)  # At 20 degrees.
    line = f"sweep --meter emulated --json --board {BEAM_EXAMPLES}/http.toml:emulated"
    facts = json.loads(irs_here(line + " --to-az 19.5:0.4:22 --from-az 0 --frequency-hz 28e9").out)
    assert [(one["az_deg"], "predicted_db" in one) for one in facts["entries"]] == [
        (20, False),
        (22, False),
    ]
    facts = json.loads(irs_here(line + " --random 5 --seed 1").out)
    assert [int(one["entry"]) % 61 * 2 - 60 for one in facts["entries"]] == [
        one["az_deg"] for one in facts["entries"]
    ]


def test_pattern_predicts_a_stored_beam_only_from_its_table(irs_here):
    line = "pattern --from-az -30 --frequency-hz 5.5e9 --json"
    [lobe, *_] = json.loads(irs_here(f"{line} --beam 8 --board {UPLOAD}").out)["lobes"]
    assert lobe["az_deg"] == pytest.approx(20, abs=2)
    for more in ["--board", f"{PROMPT}:emulated"], ["--beam", 0, "--board", PROGRAM]:
        assert "are not known" in irs_here(line, *more, status=2).err
