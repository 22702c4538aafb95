import json
import os
import subprocess
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def project():
    return PROJECT


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Run a program far from the checkout, so that it can import only what was installed."""
    folder = tmp_path_factory.mktemp("elsewhere")
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command, status=0, cwd=folder, **environment):
        options = {"cwd": cwd, "env": inherited | environment, "text": True}
        done = subprocess.run(list(map(str, command)), capture_output=True, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def checkout(run, tmp_path_factory):
    """A repository of the working tree as it stands, less what git ignores."""
    folder = tmp_path_factory.mktemp("checkout")
    git = ["git", f"--git-dir={folder}/.git", f"--work-tree={PROJECT}"]
    run("git", "init", "--quiet", folder)
    run(*git, "add", "--all", PROJECT)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, *author, "-c", "commit.gpgsign=false", "commit", "--quiet", "-m", "Snapshot")
    run("git", "reset", "--quiet", "--hard", cwd=folder)
    return folder


@pytest.fixture
def drive(irs, tmp_path):
    """Play seeded frames from this computer's base station, and return the frames' log."""

    def play(address, *options, frames):
        log = tmp_path / "frames.jsonl"
        log.unlink(missing_ok=True)
        patience = ["--timeout-s", 60, "--wait-s", 60]
        irs(
            "bs",
            "--connect",
            address,
            "--frames",
            frames,
            "--seed",
            5,
            "--log",
            log,
            *patience,
            *options,
        )
        return [json.loads(line) for line in log.read_text().splitlines()]

    return play
