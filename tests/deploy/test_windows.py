"""The command under like_windows/sitecustomize.py, and with no other program on the PATH."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import make_keys


@pytest.fixture(autouse=True)
def like_windows(monkeypatch, project):
    folders = Path(__file__).with_name("like_windows"), project
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setenv("PATH", "")


EVERYTHING = """
import importlib, os, pkgutil, sitecustomize
from irs_lab.processes import Service, end, resident_mb

for package in sitecustomize.OURS:
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        try:
            module.name.endswith("__main__") or importlib.import_module(module.name)
        except ImportError as error:
            assert error.name.split(".")[0] in ("keras", "sklearn", "tensorflow"), error

before_mb, ballast = resident_mb(os.getpid()), b"x" * 100_000_000
print(round(resident_mb(os.getpid()) - before_mb, -1))
with Service("emulate", "native") as emulator:
    print(emulator.ready.partition(":")[0], end(emulator.process))
"""


def test_every_module_loads_memory_is_measured_and_a_child_ends_in_order():
    light = "import sys; sys.modules |= dict.fromkeys(['keras', 'sklearn', 'tensorflow'])"
    done = subprocess.run([sys.executable, "-c", light + EVERYTHING], capture_output=True)
    assert done.stdout.split() == [b"100.0", b"socket", b"0"], done.stderr.decode()


def test_a_controller_with_keys_answers_logs_a_stranger_and_stops(irs, start_irs, tmp_path):
    for name, folder in ("controller", "."), ("bs", "allowed"), ("stranger", "."):
        make_keys(name, tmp_path / folder)
    keys = "--key=controller.key_secret", "--allow=allowed"
    controller = start_irs("controller", "--board=native:emulated", "--bind=127.0.0.1:0", *keys)
    bs = (
        "bs",
        f"--connect={controller.stdout.readline().strip()}",
        "--controller-key=controller.key",
    )

    done = irs(*bs, "--key=allowed/bs.key_secret", "--frames=3", "--timeout-s=60", "--json")
    assert json.loads(done.stdout)["frames_failed"] == 0
    irs(*bs, "--key=stranger.key_secret", "--timeout-s=0.3", status=1)

    controller.send_signal(signal.SIGUSR2)  # Ctrl-Break
    assert controller.wait() == 0
    assert controller.stderr.read().count("refused the key") == 1


@pytest.mark.parametrize("line", ["controller --board=native:emulated --bind", "bs --connect"])
def test_an_ipc_address_is_refused(irs, line):
    assert "Windows has no ipc://" in irs(*line.split(), "ipc://x", status=2).stderr
