"""A lab's own protocol.py or controller.py lies in the working folder."""

import json
import subprocess
import sys

import numpy as np
import pytest


@pytest.fixture(params=["protocol", "controller"])
def own(request, tmp_path):
    path = tmp_path / f"{request.param}.py"
    path.write_text("open('was-run', 'w')\nMINE = True\n")
    return path


def python(folder, code):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_the_command_works_and_never_runs_it(irs, own):
    np.savez(own.parent / "c.npz", tile_user=np.ones((1, 1, 2)), bs_tile=np.ones((1, 2, 1)))
    assert json.loads(irs("solve", "c.npz", "--policy=co", "--json").stdout)["frames"] == 1
    assert "is not KEY=" in irs("solve", "c.npz", "--map=bs_tile", status=2).stderr
    assert not (own.parent / "was-run").exists()


def test_the_bench_works_beside_it(own):
    code = f"""
import {own.stem}
from irs_hw import *
from irs_measure import *
from irs_lab import tune
with emulate("native", layout=Layout(2, 2, 1, 0.02, 0.02)) as board:
    with Surface.open([board.spec]) as surface:
        print(tune(surface, SimulatedMeter(lambda: [board.table])).readings, {own.stem}.MINE)
"""
    done = python(own.parent, code)
    assert done.stdout == "64 True\n", done.stderr


@pytest.mark.parametrize(
    "code",
    [
        "import irs_lab.solution",
        "from irs_lab import solve",
        "import irs_lab.doctor",
        "import irs_lab.reproduce",
        "import training",
        "import irs_lab as irs; irs.Decider",
    ],
)
def test_where_it_hides_ours_the_error_names_it(own, code):
    assert f"{own} hides the package `{own.stem}` of IRS Lab" in python(own.parent, code).stderr
    assert not (own.parent / "was-run").exists()


def test_it_is_named_too_when_it_was_imported_first(own):
    done = python(own.parent, f"import {own.stem}, irs_lab.solution")
    assert f"{own} hides" in done.stderr


def test_a_plain_folder_of_that_name_hides_nothing(tmp_path):
    (tmp_path / "protocol").mkdir()
    assert python(tmp_path, "import bs_sim").returncode == 0
