"""What the manual promises of every command, run in this process where it can be."""

import json
import logging
import os
import shutil
from pathlib import Path
from threading import Thread
from types import SimpleNamespace

import click
import numpy as np
import pytest

from controller import Controller
from irs_core.errors import RunError
from irs_core.journal import Journal
from irs_lab import cli
from tests.radio_world import small_channels, true_rates

STEER = "steer --board opensourceris --dry-run --frequency-hz 5.5e9 --from-az 0 --to-az 30"
STATES = "state,phase_deg\n0,10\n1,170\n"


@pytest.fixture(scope="module")
def bs():
    with Controller(["native:emulated"], policy="co", bind="tcp://127.0.0.1:0") as controller:
        (thread := Thread(target=controller.serve)).start()
        yield f"bs --connect {controller.address} --seed 1 --json"
        controller.stop()
        thread.join()


def test_the_last_value_wins_and_the_dropped_one_is_named(irs_here):
    once, twice = irs_here(STEER), irs_here(STEER.replace("--to-az", "--to-az=-17 --to-az"))
    assert twice.out == once.out
    assert "--to-az is given more than once. Using 30, and dropping -17." in twice.err
    assert (
        "more than once" not in irs_here(f"{STEER} --to-az 30 --dry-run --board opensourceris").err
    )


def test_every_command_has_verbose_and_reports_the_files_that_it_names():
    from irs_lab.cli.options.common import InputFile, OutputFile

    for name in cli.COMMANDS:
        options = cli.irs.get_command(click.Context(cli.irs), name).params
        assert sum("--verbose" in one.opts for one in options) == 1
        for one in options:
            if isinstance(one.type, click.Path) and one.type.file_okay and not one.type.dir_okay:
                assert isinstance(one.type, InputFile | OutputFile)


@pytest.mark.parametrize("line", ["keygen a", "--verbose keygen a", "keygen a --verbose"])
def test_verbose_shows_our_debug_records_and_errors_always_have_tracebacks(
    irs_here, monkeypatch, line
):
    def make_keys(*_):
        logging.getLogger("irs_hw.ports").debug("sent \x1b")
        logging.getLogger("matplotlib").debug("theirs")
        try:
            raise KeyError("the cause")
        except KeyError:
            logging.getLogger("protocol.server").exception("frame 3 failed")
        return "a", "b"

    monkeypatch.setattr("irs_lab.cli.commands.keygen.make_keys", make_keys)
    said = irs_here(line).err
    assert ("irs_hw.ports: sent \\x1b" in said) == ("--verbose" in line)
    assert "theirs" not in said
    assert "error: frame 3 failed\nTraceback" in said
    assert "KeyError: 'the cause'" in said


@pytest.mark.parametrize("name", ["s.csv", "sub/../s.csv", "soft.csv", "hard.csv", "here/s.csv"])
@pytest.mark.parametrize("line", ["--states s.csv --out {}", "--out {} --states s.csv"])
def test_an_input_is_not_overwritten_under_any_name(irs_here, name, line):
    Path("s.csv").write_text(STATES)
    Path("sub").mkdir()
    Path("soft.csv").symlink_to("s.csv")
    Path("hard.csv").hardlink_to("s.csv")
    Path("here").symlink_to(".")
    said = irs_here(f"{STEER} {line.format(name)}", status=2)
    assert f"--out {name} would overwrite the input s.csv" in said.err
    assert Path("s.csv").read_text() == STATES


@pytest.mark.parametrize(
    "line",
    [
        "tune --board native:emulated --meter none --log new.csv --out new.csv",
        "tune --board native:emulated --meter none --log dangling --out new.csv",
        "tune --board native:emulated --meter old.csv --out old.csv",
        "bs --channels old.csv --log old.csv",
        "bs --log new.png --report ./new.png",
        "demo --model old.csv --log old.csv",
        "reproduce --only fig3 --out .",
    ],
)
def test_a_clash_is_refused_before_any_work(irs_here, line):
    Path("old.csv").write_text(STATES)
    Path("dangling").symlink_to("new.csv")
    Path("fig3.png").symlink_to("fig3.csv")
    assert "they are the same file" in irs_here(line, status=2).err
    assert sorted(map(str, Path().iterdir())) == ["dangling", "fig3.png", "old.csv"]


@pytest.mark.parametrize(
    "line",
    [
        "steer --surface s.toml --dry-run --frequency-hz 5.5e9 --from-az 0 --to-az 9 --out s.csv",
        "flash t.csv --surface s.toml --play --log s.csv",
        "bs --scenario s.toml --log s.toml",
    ],
)
def test_a_file_that_another_file_names_is_an_input_even_if_unused(irs_here, line):
    surface = '[[board]]\nkind = "opensourceris"\nport = "emulated"\nstates = "alias.csv"'
    Path("s.toml").write_text(surface)
    Path("s.csv").write_text(STATES)
    Path("alias.csv").hardlink_to("s.csv")
    np.savetxt("t.csv", np.eye(16), "%d", ",")
    assert "they are the same file" in irs_here(line, status=2).err
    assert (Path("s.csv").read_text(), Path("s.toml").read_text()) == (STATES, surface)


@pytest.mark.parametrize("name", ["x", "here/x", "to-x"])
def test_an_emulators_link_is_not_its_state_file(irs_here, name):
    Path("here").symlink_to(".")
    Path("to-x").symlink_to("x")
    said = irs_here(f"emulate native --link x --state-file {name}", status=2)
    assert "both the link and the state file" in said.err
    assert not Path("x").exists()


def test_a_device_may_repeat_and_a_log_may_grow(irs_here, bs):
    Path("void.png").symlink_to(os.devnull)
    irs_here(f"{bs} --frames 1 --log {os.devnull} --report void.png")
    for _ in range(2):
        irs_here(f"{bs} --frames 2 --log run.jsonl")
    assert len(Path("run.jsonl").read_text().splitlines()) == 4


def test_a_scenario_that_fails_midway_keeps_summary_log_and_report(irs_here, bs):
    Path("s.toml").write_text(
        'tiles_per_user = "equation-5"\n[users]\ncount = 1\ndistance_m = [0.5, 4.1]'
    )
    said = irs_here(f"{bs} --scenario s.toml --frames 100 --log l --report r.png", status=2)
    summary = json.loads(said.out)
    assert 0 < summary["frames"] == len(Path("l").read_text().splitlines()) < 100
    assert "equation (5) asks for" in summary["error"]
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_a_full_disk_under_log_and_report_costs_no_frame(irs_here, bs):
    Path("r.png").symlink_to("/dev/full")
    summary = json.loads(irs_here(f"{bs} --frames 3 --log /dev/full --report r.png", status=1).out)
    assert (summary["frames"], summary["frames_failed"]) == (3, 0)
    assert summary["error"].count("/dev/full: No space left") == 1
    assert "r.png: No space left" in summary["error"]


def test_a_full_disk_under_the_log_costs_neither_a_play_nor_a_tuning(irs_here, monkeypatch):
    write = Journal._write  # The header still fitted.
    monkeypatch.setattr(Journal, "_write", lambda log, data: b"format" in data or write(log, data))
    np.save("book.npy", [np.eye(16), 1 - np.eye(16)])
    options = "--board opensourceris:emulated --log /dev/full --json"
    played = json.loads(irs_here(f"flash book.npy --play --dwell-s 0 {options}", status=1).out)
    assert (played["entries"], played["tiles"][0]["status"]) == (["0", "1"], "confirmed")
    meter = "sh -c 'while read x; do echo -40; done'"
    tuned = json.loads(
        irs_here(f"tune --readings 16 --out t.csv {options} --meter", meter, status=1).out
    )
    assert (tuned["readings"], np.loadtxt("t.csv", delimiter=",").shape) == (16, (16, 16))
    for found in played, tuned:
        assert found["error"].count("/dev/full: No space left on device. The log lacks") == 1


def test_a_picture_that_fails_costs_pattern_no_lobe(irs_here):
    np.savetxt("t.csv", np.zeros((16, 16)), "%d", ",")
    Path("p.png").symlink_to("/dev/full")
    line = "pattern t.csv --board opensourceris --frequency-hz 5.5e9 --from-az 0 --json"
    found = json.loads(irs_here(f"{line} --report p.png", status=1).out)
    assert found["lobes"][0]["az_deg"] == pytest.approx(0, abs=0.1)
    assert "p.png: No space left" in found["error"]


def test_a_late_error_leaves_reproduce_its_finished_parts(irs_here, monkeypatch):
    def fail(*_, **__):
        raise RunError("a worker died.")

    monkeypatch.setattr("irs_lab.reproduce.fig4.compute", fail)
    line = "reproduce --only fig3 --only fig4 --draws 2 --jobs 1 --out . --json"
    found = json.loads(irs_here(line, status=1).out)
    assert len(found["fig3"]) == len(Path("fig3.csv").read_text().splitlines()) - 1 > 0
    assert (found["error"], "fig4" in found) == ("a worker died.", False)


def test_closed_stdout_and_stderr_cost_no_report(start_irs, bs, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = f"{bs} --frames 9 --frames 2 --report r.png"
    station = start_irs(*line.split(), stdout=writer, stderr=writer)
    os.close(writer)
    assert station.wait() == 1
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_solve_and_steer_give_their_results_and_a_spare_copy(irs_here):
    np.savez("c.npz", **vars(frame := small_channels()))
    for name in "full.npz", "full.csv":
        Path(name).symlink_to("/dev/full")
    solved = json.loads(irs_here("solve c.npz --policy co --out full.npz --json", status=1).out)
    (spare,) = Path().glob("irs-*/full.npz")
    assert str(spare) in solved["error"]
    with np.load(spare) as saved:
        assert solved["user_rate_mbps"] == pytest.approx(true_rates(frame, saved["reflection"][0]))
    steered = irs_here(f"{STEER} --out full.csv", status=1)
    assert steered.out == next(Path().glob("irs-*/full.csv")).read_text()


def test_a_folder_that_vanishes_during_tuning_costs_neither_result_nor_table(irs_here, monkeypatch):
    from irs_lab.cli.commands import tune as command

    def tune(surface, _meter, real=command.tune, **options):
        shutil.rmtree("gone")
        return real(surface, np.random.default_rng(0).normal, **options)

    monkeypatch.setattr(command, "tune", tune)
    Path("gone").mkdir()
    line = "tune --board opensourceris:emulated --meter cat --readings 16 --out gone/t.csv --json"
    found = json.loads(irs_here(line, status=1).out)
    assert found["readings"] == 16
    assert "cannot write gone/t.csv" in found["error"]
    assert np.loadtxt(next(Path().glob("irs-*/t.csv")), delimiter=",").shape == (16, 16)


def test_one_file_that_fails_costs_reproduce_no_other(irs_here):
    Path("fig3.csv").symlink_to("/dev/full")
    said = irs_here("reproduce --only fig3 --draws 2 --jobs 1 --out .", status=1)
    assert said.out == "Wrote fig3.png\n"
    assert "fig3.csv: No space left" in said.err
    assert Path("fig3.png").read_bytes().startswith(b"\x89PNG")


def test_a_late_bad_frame_leaves_solve_the_earlier_ones_and_the_old_output(irs_here):
    frame = small_channels()
    np.savez("c.npz", **vars(frame) | {"direct": [frame.direct, frame.direct, frame.direct * 1e16]})
    Path("old.npz").write_text("earlier work")
    solved = json.loads(irs_here("solve c.npz --policy co --out old.npz --json", status=2).out)
    assert solved["frames"] == 2
    assert solved["error"].startswith("frame 2: these channels give an SNR above 300 dB")
    assert Path("old.npz").read_text() == "earlier work"
    with np.load(next(Path().glob("irs-*/old.npz"))) as saved:
        assert saved["rate_mbps"].shape == (2, 2)


def test_a_model_that_cannot_be_written_is_kept_with_its_scores(irs_here, monkeypatch):
    scores = dict.fromkeys(
        ["exact_match", "baseline_exact_match", "fallback_share", "rate_ratio"], 1
    )
    card = SimpleNamespace(scores=scores | {"samples": 7}, threshold=0.5, training={})
    monkeypatch.setattr("irs_lab.cli.commands.train.train", lambda *_, **__: (b"model", card))
    Path("m.tflite").symlink_to("/dev/full")
    said = irs_here("train --out m.tflite", status=1)
    assert said.out.startswith("Trained a model (0 kB). On 7 held-out frames")
    assert next(Path().glob("irs-*/m.tflite")).read_bytes() == b"model"
