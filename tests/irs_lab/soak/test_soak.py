import itertools
import re
import threading
from contextlib import closing
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec import structs

from controller import Controller, Decider
from controller.backhaul.handler import RequestHandler
from irs_hw import Surface
from irs_hw.boards.described.driver import DescribedDriver
from irs_hw.emulation import emulate
from irs_hw.layout import Layout
from irs_hw.surfaces import keeper
from irs_lab.cli import output
from irs_lab.cli.commands import soak as soak_command
from irs_lab.soak import campaign, rig
from irs_lab.soak.base_station import exchanges
from irs_lab.soak.judge import Expected, Judge, Told, focus, now
from irs_lab.soak.outcome import Counts, SoakResult
from protocol import Channels, Client, TileResult
from protocol.errors import InUseError
from protocol.messages import Applied


def test_a_short_soak_has_the_right_tables_no_false_confirmation_and_no_hang():
    outcome = campaign.soak(150, seed=1)
    assert (outcome.false_confirmations, outcome.wrong_tables) == (0, 0)
    assert outcome.focus > 0.95
    assert outcome.confirmations > 400
    assert outcome.confirmations_of_unchanged_tiles > 50
    assert outcome.calm_frames_failed < outcome.frames_failed < outcome.frames / 2
    assert outcome.dead_latch_false_confirmations > outcome.dead_latch_confirmations / 2
    assert len(outcome.disruptions) == 16
    for counts in outcome.others().values():
        assert counts.confirmations > counts.false_confirmations == counts.wrong_tables == 0
    assert outcome.acknowledgements > 100 + outcome.acknowledgements_not_held
    assert outcome.false_proofs == 0


class CalmRig:
    """A real controller, boards and BS in this process, without faults."""

    proofs = ("confirmed", "confirmed", "confirmed", "acknowledged")

    def __init__(self, folder, _rng, stack):
        kinds = ["opensourceris", "opensourceris"]
        for name in ("readable.toml", "write-only.toml"):
            text = (rig._DESCRIPTIONS / name).read_text()
            patient = re.sub("wait_s = .*", "", text).replace("timeout_s = 0.08", "timeout_s = 30")
            (folder / name).write_text(re.sub("banner = .*", "", patient))
            kinds.append(folder / name)
        self.boards = [stack.enter_context(emulate(kind)) for kind in kinds]
        specs = [board.spec for board in self.boards]
        controller = stack.enter_context(Controller(specs, bind="127.0.0.1:0"))
        (thread := threading.Thread(target=controller.serve)).start()
        stack.callback(thread.join)
        stack.callback(controller.stop)
        connect = partial(Client, controller.address, timeout_s=60)
        self._reports = stack.enter_context(closing(exchanges(connect, seed=0, guests=True)))

    def start_controller(self, **_):
        pass

    start_station = start_controller

    def reports(self):
        return self._reports

    def memory_mb(self):
        return {}


@pytest.fixture
def shortcomings(monkeypatch):
    monkeypatch.setattr(campaign, "Rig", CalmRig)
    monkeypatch.setattr(campaign._Campaign, "_disrupt", lambda *_, **__: None)
    monkeypatch.setattr(campaign, "_DEAD_LATCH_FRAMES", 3)
    return lambda frames=3: campaign.soak(frames).shortcomings()


def test_a_sound_controller_passes(shortcomings):
    assert shortcomings() == []


@pytest.mark.parametrize(
    ("spoil", "count"),
    [
        (np.zeros_like, 9),
        (lambda tables: tables[[1, 0, 2, 3]], 6),
        (lambda tables: tables ^ np.eye(4, 256, dtype="u1"), 9),
    ],
    ids=["zeros", "tiles swapped", "one cell"],
)
def test_a_controller_that_writes_other_tables_fails(shortcomings, monkeypatch, spoil, count):
    apply = Controller.apply
    monkeypatch.setattr(Controller, "apply", lambda self, tables: apply(self, spoil(tables)))
    assert shortcomings()[0] == f"{count} confirmed tables differ from the expected decision"


def test_a_controller_that_applies_other_tables_fails(shortcomings, monkeypatch):
    def backwards(self, request, tables, apply=RequestHandler.apply):
        return apply(self, request, [table[::-1] for table in tables])

    monkeypatch.setattr(RequestHandler, "apply", backwards)
    assert shortcomings() == [
        "3 confirmed tables in the BS's applies were not asked for",
        "6 confirmed tables in a guest's applies were not asked for",
        "3 tiles had a status that their board did not give",
    ]


def test_a_controller_that_only_pretends_to_apply_fails(shortcomings, monkeypatch):
    def pretend(_, request, tables):
        tiles = map(TileResult, CalmRig.proofs, (table.tolist() for table in tables))
        return Applied(request.run, request.number, 0, list(tiles))

    monkeypatch.setattr(RequestHandler, "apply", pretend)
    assert shortcomings() == [
        "3 false confirmations in the BS's applies",
        "6 false confirmations in a guest's applies",
        "3 tiles had a status that their board did not give",
        "3 of 6 acknowledged tiles did not hold their table",
    ]


def test_a_controller_that_answers_a_read_from_memory_fails(shortcomings, monkeypatch):
    look = Surface.look
    monkeypatch.setattr(Surface, "look", lambda self, ask: look(self, ask=False))
    monkeypatch.setattr(keeper, "_IDLE_S", 60)
    assert shortcomings() == ["3 false confirmations in a guest's reads"]


def test_a_yes_that_is_called_a_confirmation_fails(shortcomings, monkeypatch):
    def boast(self, *given, write=DescribedDriver.write):
        held, self.proof = write(self, *given), "confirmed"
        return held

    monkeypatch.setattr(DescribedDriver, "write", boast)
    assert shortcomings()[0] == "7 tiles had a status that their board did not give"


def test_a_guest_that_keeps_the_surface_fails(shortcomings, monkeypatch):
    monkeypatch.setattr(Client, "release", lambda _: None)
    with pytest.raises(InUseError):
        shortcomings()


def test_zeros_fail_even_if_both_ends_decide_on_them(shortcomings, monkeypatch):
    def zeros(self, channels, decide=Decider.decide):
        decision = decide(self, channels)
        return replace(decision, states=0 * decision.states, reflection=np.ones((4, 256)))

    monkeypatch.setattr(Decider, "decide", zeros)
    (found,) = shortcomings()
    assert "do not focus" in found


def test_a_controller_that_drops_every_third_frame_fails(shortcomings, monkeypatch):
    apply, divisors = Controller.apply, itertools.cycle([0, 1, 1])
    monkeypatch.setattr(Controller, "apply", lambda *given: 1 / next(divisors) and apply(*given))
    assert shortcomings(36) == ["between disruptions, 12 of 36 failed"]


SOME = Counts(requests=50, failed=15, confirmations=9, false_confirmations=0, wrong_tables=0)
GOOD = SoakResult(
    frames=212,
    frames_failed=30,
    calm_frames=170,
    calm_frames_failed=2,
    confirmations=800,
    confirmations_of_unchanged_tiles=160,
    false_confirmations=0,
    wrong_tables=0,
    focus=0.98,
    applies=SOME,
    guest_applies=SOME,
    guest_reads=SOME,
    acknowledgements=200,
    acknowledgements_not_held=20,
    false_proofs=0,
    dead_latch_confirmations=80,
    dead_latch_false_confirmations=80,
    longest_frame_s=1.0,
    disruptions={"bs killed": 1},
    longest_recovery_s={"bs killed": 1.9},
    memory_mb={"bs": (100, 104)},
)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, ""),
        ({"false_confirmations": 1}, "1 false confirmations"),
        ({"wrong_tables": 1}, "differ from the expected"),
        ({"applies": structs.replace(SOME, confirmations=0)}, "no tile was confirmed in the BS's"),
        ({"guest_applies": structs.replace(SOME, failed=16)}, "a guest's applies, 16 of 50 failed"),
        ({"guest_reads": structs.replace(SOME, wrong_tables=1)}, "reads were not asked for"),
        ({"acknowledgements": 0}, "no tile was acknowledged"),
        ({"acknowledgements_not_held": 21}, "21 of 200 acknowledged"),
        ({"frames_failed": 128}, "128 of 212 frames failed"),
        ({"calm_frames_failed": 14}, "14 of 170 failed"),
        ({"dead_latch_false_confirmations": 0}, "could not have seen"),
        ({"longest_recovery_s": {"bs killed": 2.1}}, "2.1 s to return after: bs killed"),
        ({"memory_mb": {"bs": (100, 106)}}, "grew from 100 to 106"),
    ],
)
def test_each_shortcoming_alone_fails_the_command(monkeypatch, change, said):
    monkeypatch.setattr(soak_command, "soak", lambda *_, **__: structs.replace(GOOD, **change))
    monkeypatch.setattr(output, "_errors", [])
    done = CliRunner().invoke(soak_command.command)
    assert (done.exit_code, bool(done.stderr)) == (bool(said), bool(said))
    assert said in done.stderr
    assert "answer from RAM" in done.stdout


@pytest.mark.parametrize("count", [2, 4, 8])
def test_focus_is_one_for_the_nearest_states_and_nothing_for_a_blank_tile(count):
    turns = (np.arange(1000) + 0.5) / 1000
    paths = np.exp(-2j * np.pi * turns)
    channels = Channels(np.ones((1, 1)), paths[None, None], np.ones((1, 1000, 1)), 0, 0, 1e6)
    nearest = np.exp(2j * np.pi * np.round(turns * count) / count)
    assert focus(channels, nearest[None], [count]) == pytest.approx(1, abs=1e-3)
    assert focus(channels, np.ones((1, 1000)), [count]) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("answers", "false"),
    [
        ([[1, 0]], 0),
        ([[1, 1]], 1),
        ([], 1),
        ([[1, 0], [1, 1]], 1),
        ([[1, 0], [0, 0]], 0),
        ([[0, 0]], 1),
    ],
)
def test_the_judge_catches_a_false_confirmation(answers, false):
    board = SimpleNamespace(layout=Layout(1, 2, 1, 0.1, 0.1))
    judge = Judge([board], ["confirmed"])
    board.on_answer(np.array([[1, 0]]))  # True once, but before this frame.
    sent_at = now() + 1e-9
    for table in answers:
        board.on_answer(np.array([table]))
    judge.hear(Told(sent_at, now(), [TileResult("confirmed", [1, 0])], Expected([[1, 0]], 1)))
    tally = judge.tallies["frame"]
    assert (tally.confirmations, tally.false_confirmations) == (1, false)


@pytest.mark.parametrize(
    ("proof", "status", "job", "states", "answers", "false"),
    [
        ("acknowledged", "acknowledged", "apply", [1, 0], 1, 0),
        ("acknowledged", "acknowledged", "apply", [1, 0], 0, 1),
        ("acknowledged", "acknowledged", "apply", [1, 1], 1, 1),
        ("acknowledged", "acknowledged", "guest read", [1, 0], 0, 0),
        ("acknowledged", "acknowledged", "guest read", [1, 1], 0, 1),
        ("acknowledged", "confirmed", "apply", [1, 0], 1, 1),
        ("confirmed", "acknowledged", "apply", [1, 0], 1, 1),
        ("acknowledged", "unreachable", "apply", None, 0, 0),
    ],
)
def test_the_judge_catches_a_false_proof(proof, status, job, states, answers, false):
    board = SimpleNamespace(layout=Layout(1, 2, 1, 0.1, 0.1))
    judge, sent_at = Judge([board], [proof]), now()
    for _ in range(answers):
        board.on_answer(np.array([[1, 0]]))
    judge.hear(Told(sent_at, now(), [TileResult(status, states)], Expected([[1, 0]]), job))
    assert judge.tallies[job].false_proofs == false
