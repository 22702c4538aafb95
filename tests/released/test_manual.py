"""Programs written from the manual of 1.0. They are copies, so today's manual is free to change."""

import subprocess
import sys
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[1] / "data" / "released" / "manual-1.0"


@pytest.mark.parametrize("page", sorted(MANUAL.glob("*.txt")), ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(tmp_path, page):
    (tmp_path / "test_lab.py").write_bytes(page.read_bytes())
    runner = ["-m", "pytest"] if page.stem == "testing" else []
    command = [sys.executable, *runner, "test_lab.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
