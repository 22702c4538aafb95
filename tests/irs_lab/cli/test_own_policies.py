import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.radio_world import small_channels, true_rates


@pytest.fixture(autouse=True)
def _own_import_system(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))


def test_solve_decides_on_one_file_and_scores_on_another(irs_here):
    true, guess = small_channels(0), small_channels(1)
    np.savez("true.npz", **vars(true))
    np.savez("guess.npz", **vars(guess))
    irs_here("solve guess.npz --policy co --out alone.npz")
    said = irs_here("solve guess.npz --policy co --score-on true.npz --out both.npz --json")
    with np.load("alone.npz") as alone, np.load("both.npz") as both:
        reflection = both["reflection"][0]
        assert np.array_equal(reflection, alone["reflection"][0])
        rows = true.direct + np.einsum("ikn,in,inm->km", true.tile_user, reflection, true.bs_tile)
        assert both["beam"][0] == pytest.approx(rows.conj() / np.linalg.norm(rows, axis=1)[:, None])
    assert json.loads(said.out)["user_rate_mbps"] == pytest.approx(true_rates(true, reflection))


def test_the_file_to_score_on_must_match(irs_here):
    np.savez("c.npz", **vars(frame := small_channels()))
    np.savez("longer.npz", **vars(frame) | {"direct": [frame.direct] * 2})
    np.savez("other.npz", **vars(small_channels(users=1)))
    for name, words in ("longer", "has 2 frames, but there are 1"), ("other", "has (2, 4, 1, 2)"):
        said = irs_here(f"solve c.npz --policy co --score-on {name}.npz", status=2)
        assert f"--score-on {words}" in said.err


def test_solve_tells_an_error_from_a_wrong_answer_and_keeps_the_policys_file(irs_here):
    np.savez("c.npz", **vars(small_channels()))
    Path("mine.py").write_text("def bad(c):\n    return c.cels\ndef wrong(c):\n    return [0, 7]")
    said = irs_here("solve c.npz --policy mine.py:bad", status=1).err
    assert 'mine.py", line 2, in bad\n    return c.cels' in said
    assert "tile 1 to user 7" in irs_here("solve c.npz --policy mine.py:wrong", status=2).err
    Path("link.npz").symlink_to("mine.py")
    said = irs_here("solve c.npz --policy mine.py:wrong --out link.npz", status=2).err
    assert "they are the same file" in said


def test_a_configurations_policy_is_relative_to_it(irs_here):
    Path("etc").mkdir()
    Path("etc/c.toml").write_text('board = "native:emulated"\npolicy = "mine.py:f"')
    Path("mine.py").write_text("def f(c): ...")
    said = irs_here("controller --config etc/c.toml", status=2).err
    assert "c.toml: policy: cannot read the policy's file etc/mine.py" in said
    Path("etc/mine.py").write_text("def g(c): ...")
    said = irs_here("controller --config etc/c.toml --bind tcp://127.0.0.1:0", status=2).err
    assert "etc/mine.py has no function 'f'" in said


def test_the_demo_shows_the_traceback_and_goes_on(tmp_path):
    (tmp_path / "controller.py").write_text(
        "import numpy\nprint('loaded')\nsteps = [1, 0, 1]\n"
        "def mirror(c):\n    return numpy.ones((c.tiles, c.cells)) * (1 / steps.pop())"
    )
    line = "-m irs_lab demo --policy controller.py:mirror --frames 3 --report r.png --json"
    done = subprocess.run([sys.executable, *line.split()], cwd=tmp_path, capture_output=True)
    summary = json.loads(done.stdout)
    assert (summary["frames_failed"], summary["source"]) == (1, {"mirror": 2})
    assert b'controller.py", line 5, in mirror' in done.stderr
    assert (tmp_path / "r.png").exists()
