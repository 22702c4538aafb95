import functools
import itertools
import logging
import sys
from pathlib import Path
from threading import Thread

import numpy as np
import pytest

import protocol
from controller import Controller, Decider
from irs_hw import ideal_states
from protocol import Client, InputError, RequestError, RunError, user_rates_mbps
from tests.radio_world import gaussian, paper_frames, small_channels, true_rates, varactor_states


@pytest.fixture(autouse=True)
def _own_import_system(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        path = Path(name.replace("__", "/", 1) + ".py")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def decide(policy, channels=None, **options):
    return Decider(policy=policy, **options).decide(channels or small_channels())


def test_the_public_rate_is_the_formula_for_one_table_or_many_or_none():
    channels, tables = small_channels(), gaussian(np.random.default_rng(0), 3, 2, 4)
    expected = [true_rates(channels, table) for table in tables]
    assert user_rates_mbps(channels, tables) == pytest.approx(np.array(expected))
    assert user_rates_mbps(channels, tables[0].tolist()) == pytest.approx(expected[0])
    assert user_rates_mbps(channels, None) == pytest.approx(true_rates(channels, 0 * tables[0]))
    for wrong in tables[0].T, tables[0] * np.nan:
        with pytest.raises(InputError, match="the reflection"):
            user_rates_mbps(channels, wrong)


@pytest.mark.parametrize("states", [None, ideal_states(2)])
def test_an_association_is_tuned_as_ours_is_though_the_function_spoils_its_channels(states):
    (frame,), (untouched,) = paper_frames(1), paper_frames(1)
    ours = decide("co", frame, states=states)

    def vandal(channels):
        for array in channels.direct, channels.tile_user, channels.bs_tile, channels.tiles_per_user:
            array *= 0
        return ours.association.tolist()

    own = decide(vandal, frame, states=states)
    assert (own.source, own.association.tolist()) == ("vandal", ours.association.tolist())
    assert np.array_equal(own.reflection, ours.reflection)
    assert all(np.array_equal(vars(frame)[key], value) for key, value in vars(untouched).items())


def test_reflections_stay_as_they_are_or_become_each_tiles_nearest_states():
    wanted = np.exp(1j * np.arange(8.0).reshape(2, 4)) * [1, 0.1, 0.6, 1]
    free = decide(functools.partial(lambda _, answer: answer, answer=wanted))
    assert np.array_equal(free.reflection, wanted)
    assert not np.shares_memory(free.reflection, wanted)
    assert (free.association.tolist(), free.source, free.states) == ([-1, -1], "<lambda>", None)
    states = [varactor_states(5), np.array([0, 1.0])]
    fitted = decide(lambda _: wanted, states=states)
    for tile, cell in itertools.product(range(2), range(4)):
        nearest = min(states[tile], key=lambda state: abs(state - wanted[tile, cell]))
        assert fitted.reflection[tile, cell] == nearest == states[tile][fitted.states[tile, cell]]


def test_a_group_takes_its_cells_mean_phase_and_that_is_said_once(caplog):
    wanted = np.exp(1j * np.array([[0.1, 2.0, 0.5, 3.0]] * 2))
    options = {"group": (2, 1), "tile_shape": (2, 2)}
    decider = Decider(policy=lambda _: wanted, **options)
    for _ in range(2):
        reflection = decider.decide(small_channels()).reflection
    assert reflection == pytest.approx(np.exp(1j * np.array([[0.3, 2.5, 0.3, 2.5]] * 2)))
    tables = decide(lambda _: reflection, states=ideal_states(2), **options).states
    assert tables.tolist() == [[0, 2, 0, 2]] * 2
    assert caplog.text.count("each group takes their mean") == 1


def test_shared_cells_climb_from_the_functions_reflections():
    channels, start = small_channels(), np.ones((2, 4))
    shared = decide(lambda _: start, channels, share_cells=True).reflection
    assert true_rates(channels, shared).sum() > true_rates(channels, start).sum()


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "returned None, which is no array of numbers"),
        (["0", "1"], "no array of numbers"),
        (([0, 1], np.ones((2, 4))), "what is no array"),
        ([0, 1, 0], r"the shape \(3,\)"),
        (np.ones((4, 2)), r"the shape \(4, 2\).*\(2, 4\) complex"),
        ([0, 2], "gave tile 1 to user 2"),
        ([-1, 1], "gave tile 0 to user -1"),
        ([0.5, 1], "gave tile 0 to user 0.5"),
        ([True, False], "bool values"),
        ([0j, 1], "complex128 values"),
        ([1, 1], "gave user 0 0 of the tiles, but its quota is 1"),
        ([0, np.nan], r"nan at \[1\]"),
        (np.ma.masked_equal([0, 1], 1), "a masked value"),
        (np.full((2, 4), np.inf), "must be finite"),
        (np.full((2, 4), 1.001j), r"magnitude 1.001 at \[0, 0\]"),
    ],
)
def test_a_wrong_answer_is_an_input_error_that_names_the_cause(answer, words):
    with pytest.raises(InputError, match=f"the policy <lambda> .*{words}"):
        decide(lambda _: answer)


@pytest.mark.parametrize("line", ["1 / 0", "exit(3)"])
def test_an_error_shows_the_users_frames_and_none_of_ours(line):
    write(mine="import helper\ndef f(c):\n    helper.g()", helper=f"def g():\n    {line}")
    with pytest.raises(RunError, match="the policy f raised") as caught:
        decide("mine.py:f")
    text = str(caught.value)
    assert 'mine.py", line 3, in f\n    helper.g()' in text
    assert f'helper.py", line 2, in g\n    {line}' in text
    assert str(Path(protocol.__file__).parents[1] / "controller") not in text


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("gone.py:f", "cannot read the policy's file gone.py"),
        ("mine.py:g", "no function 'g'.*Its functions: f."),
        ("mine.py", "FILE.py:FUNCTION. Its functions: f."),
        ("mine:f", "there is no policy 'mine:f'"),
        ("typo.py:f", "(?s)failed to load.*line 1.*SyntaxError"),
        ("needs.py:f", "(?s)needs.py., line 1.*No module named 'absent'"),
        (["co"], "there is no policy"),
    ],
)
def test_a_policy_that_cannot_be_loaded_is_refused_at_once(policy, words):
    write(mine="from os.path import join\ndef f(c): ...", typo="def f(c)", needs="import absent")
    with pytest.raises(InputError, match=words):
        Decider(policy=policy)


def test_two_folders_keep_their_own_neighbours_also_in_late_and_nested_imports():
    for folder, users in ("a", [0, 1]), ("b", [1, 0]):
        files = {
            "mine": "def f(c):\n    import lib.inner\n    return lib.inner.USERS",
            "utils": f"USERS = {users}",
        }
        write(**{f"{folder}__{name}": text for name, text in files.items()})
        Path(folder, "lib").mkdir()
        Path(folder, "lib/inner.py").write_text("from utils import USERS")
    deciders = [Decider(policy=f"{folder}/mine.py:f") for folder in "ab"]
    found = [one.decide(small_channels()).association.tolist() for one in deciders]
    assert found == [[0, 1], [1, 0]]


def test_a_labs_protocol_and_controller_work_beside_ours():
    write(
        protocol="Tile = 1",
        controller="""
from dataclasses import dataclass
import protocol
from controller import Decider
from protocol import Tile
from protocol import user_rates_mbps
from protocol.radio import mrt_beams

@dataclass
class Settings:
    first: "int" = protocol.Tile

def f(channels):
    assert user_rates_mbps(channels, Decider(policy="co").decide(channels).reflection).all()
    return [Settings().first, 1 - Tile]
""",
    )
    assert decide("controller.py:f").association.tolist() == [1, 0]
    assert sys.modules["protocol"] is protocol


def test_a_neighbour_is_not_run_for_a_name_that_only_we_have():
    write(protocol="raise SystemExit", mine="from protocol import Channels\nf = lambda c: [0, 1]")
    assert decide("mine.py:f").source == "f"


def test_the_users_own_code_can_find_a_neighbour_by_name():
    write(
        by_name="USERS = [1, 0]",
        mine="import pickle\nf = lambda c: pickle.loads(b'cby_name\\nUSERS\\n.')",
    )
    assert decide("mine.py:f").association.tolist() == [1, 0]
    del sys.modules["by_name"]


def test_an_edited_file_counts_from_the_next_decider_and_prints_to_stderr(capsys):
    for users in [0, 1], [1, 0]:
        write(mine=f"print('loading')\ndef f(c):\n    print('deciding')\n    return {users}")
        assert decide("mine.py:f").association.tolist() == users
    assert capsys.readouterr() == ("", "loading\ndeciding\n" * 2)


def test_a_controller_logs_the_traceback_once_and_goes_on(caplog):
    answers = iter([0, 0, "wrong", -np.ones((4, 400))])

    def moody(channels):
        return answer if not isinstance(answer := next(answers), int) else 1 / answer

    (frame,) = paper_frames(1)
    with Controller(["native:emulated"], policy=moody, bind="tcp://127.0.0.1:0") as controller:
        (thread := Thread(target=controller.serve)).start()
        try:
            with Client(controller.address, timeout_s=30) as client:
                for words in "raised ZeroDivisionError", "raised Zero", "returned 'wrong'":
                    with pytest.raises(RequestError, match=f"policy_failed.*moody {words}"):
                        client.exchange(frame)
                answer = client.exchange(frame)
        finally:
            controller.stop()
            thread.join()
    assert (answer.association, answer.source) == ([-1] * 4, "moody")
    assert [(tile.status, set(tile.states)) for tile in answer.tiles] == [("confirmed", {2})] * 4
    raised, wrong = (one.message for one in caplog.records if one.levelno == logging.ERROR)
    assert "else 1 / answer" in raised
    assert wrong.startswith("frame 2: the policy moody returned")


def test_one_tile_does_not_meet_a_quota_of_two():
    channels = small_channels(tiles=4, quotas=[1, 2])
    with pytest.raises(InputError, match="gave user 1 1 of the tiles, but its quota is 2"):
        decide(lambda _: [0, 0, 0, 1], channels)
