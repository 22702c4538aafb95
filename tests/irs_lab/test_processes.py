import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

STUDY = """
import irs_lab as irs
irs.study("lab", "bits", [1], work, draws=32, jobs=2)
"""
REPRODUCE = """
from irs_lab.reproduce.draws import Workers
Workers(seed=0, jobs=2, progress=lambda *_: None).each("", work, range(8))
"""
WORK = """
import os, time
def work(_):
    os.write(1, b"working\\n")
    time.sleep(600)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("program", [STUDY, REPRODUCE], ids=["study", "reproduce"])
def test_workers_end_with_a_parent_that_is_killed(program):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", WORK + program], **pipes) as parent:
        try:
            assert parent.stdout.readline() == b"working\n"
            children = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
        deadline = time.monotonic() + 60
        while (left := list(filter(is_alive, children))) and time.monotonic() < deadline:
            time.sleep(0.05)
    for child in left:
        child.kill()
    assert len(children) >= 2
    assert left == []
