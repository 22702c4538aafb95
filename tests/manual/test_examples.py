"""The examples do their jobs. Those of studies, boards and rays are tested with their subjects."""

import doctest
import runpy
from pathlib import Path

import pytest

from irs_lab import load_channels, study
from tests.released.interface import public_names

EXAMPLES = Path(__file__).parents[2] / "examples"
DOCTESTS = {
    found.name: found
    for _, thing in public_names()
    if callable(thing) and not thing.__module__.startswith("numpy")
    for found in doctest.DocTestFinder().find(thing, globs={})
    if found.examples
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def run(name):
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.manual
def test_the_first_experiment_finds_the_receiver_twice():
    found = run("first_experiment.py")
    assert found["swept"].best.target == found["meter"].receivers[0]
    assert found["tuned"].best_dbm > found["swept"].power_dbm.max() - 2
    assert Path("best.csv").exists()


@pytest.mark.manual
def test_the_weakest_of_several_users_gains():
    users = run("several_users.py")["served"].users
    assert min(user.best_dbm for user in users) > min(user.start_dbm for user in users) + 6
    assert load_channels("room.npz")[0].users == 3


@pytest.mark.manual
def test_a_codebook_plays_each_of_its_entries(capsys):
    run("play_codebook.py")
    assert capsys.readouterr().out.count("measure now") == 3


@pytest.mark.manual
def test_the_wire_costs_a_slow_walker_most_of_the_gain(monkeypatch):
    monkeypatch.setattr("irs_lab.study", lambda *args, **keys: study(*args, **keys | {"draws": 2}))
    rates = run("latency.py")["rates_mbps"]
    assert rates["paper", "co", "boards"][4] < 0.8 * rates["paper", "co", "boards"][0]
    assert Path("latency.png").exists()


@pytest.mark.manual
@pytest.mark.parametrize("name", DOCTESTS)
def test_a_docstrings_example_runs(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(DOCTESTS[name]).failed == 0


def test_every_script_is_listed():
    listed = (EXAMPLES / "README.md").read_text()
    assert [path.name for path in EXAMPLES.glob("*.py") if f"({path.name})" not in listed] == []
