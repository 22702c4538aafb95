import functools
import os
import signal
import subprocess
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of child processes would each compile our source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

IRS = [sys.executable, "-m", "irs_lab"]


@pytest.fixture
def irs(tmp_path):
    """Run the command as a user would, in an empty folder, and check its exit status."""

    def run(*arguments, status=0, **options):
        command = [*IRS, *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        assert "error: unexpected" not in done.stderr
        return done

    return run


@pytest.fixture
def irs_here(tmp_path, monkeypatch, capsys):
    """As `irs`, but in this process, which saves a second each time."""
    from irs_lab import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as ended:
            cli.main([*line.split(), *map(str, more)])
        said = capsys.readouterr()
        assert (ended.value.code or 0) == status, said
        return said

    return run


@pytest.fixture
def start_irs(tmp_path):
    """Start a command in the background. Whatever still runs is ended with the test."""
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*IRS, *map(str, arguments)]
        # The suite itself may run under nohup.
        pipes["preexec_fn"] = functools.partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
        processes.append(subprocess.Popen(command, cwd=tmp_path, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()
