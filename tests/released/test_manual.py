"""Programs written from each release's manual. They are copies, so today's is free to change."""

import subprocess
import sys
from pathlib import Path

import pytest

RELEASED = Path(__file__).parents[1] / "data" / "released"
PAGES = sorted(RELEASED.glob("manual-*/*.txt"))


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_the_examples_of_a_page_run(tmp_path, page):
    (tmp_path / "test_lab.py").write_bytes(page.read_bytes())
    runner = ["-m", "pytest"] if page.stem == "testing" else []
    command = [sys.executable, *runner, "test_lab.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
