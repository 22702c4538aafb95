"""The archive, installed by its own script and run by an aarch64 Python under qemu."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

from irs_hw.emulation import emulate
from tests.deploy.walkthrough import Computer, Reader, Systemd

pytestmark = [pytest.mark.emulated_cpu, pytest.mark.timeout(900)]

UNIT = "etc/systemd/system/irs-controller.service"


def files(folder):
    """Content, permissions and owner of everything under `folder`."""
    return {
        path.relative_to(folder): (path.read_bytes(), path.stat().st_mode, path.stat().st_uid)
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.fixture(scope="module")
def pi(run, checkout, tmp_path_factory):
    """As the page's first section leaves it."""
    sysroot, root, home = map(tmp_path_factory.mktemp, ["sysroot", "pi", "home"])
    run("sh", checkout / "tests/deploy/sysroot.sh", sysroot)
    python = sysroot / "usr/bin/python3"
    version = run(python, "-c", "import sys; print(sys.version[:4])").stdout.strip()
    # Compiling all of SciPy to byte code would take an emulated CPU minutes.
    settings = {"DESTDIR": str(root), "PYTHON": str(python), "PIP_COMPILE": "0"}

    computers = {
        "pc": Computer(checkout, {"PYTHON": sys.executable, "PI_PYTHON": version}),
        "pi": Computer(home, settings),
    }
    Reader(run, computers, {"3.13": version}).follow("Install from the archive")
    (archive,) = filter(Path.is_dir, home.iterdir())

    def install(archive=archive, python=python, status=0):
        return run(archive / "install.sh", status=status, **settings | {"PYTHON": str(python)})

    folders = {"root": root, "etc": root / "etc/irs-lab", "opt": root / "opt/irs-lab"}
    return SimpleNamespace(
        **folders, archive=archive, install=install, irs=root / "usr/local/bin/irs"
    )


@pytest.fixture
def etc(pi, tmp_path):
    """The settings as installed, in a copy that a test may change."""
    return shutil.copytree(pi.etc, tmp_path / "etc")


@contextmanager
def service(pi, etc):
    """The unit's own command line, with its paths moved to the staging folders."""
    command = re.search("(?m)^ExecStart=(.*)", (pi.root / UNIT).read_text())[1]
    command = command.replace("/opt/irs-lab", str(pi.opt)).replace("/etc/irs-lab", str(etc))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        shlex.split(command), cwd="/", env={"PATH": os.environ["PATH"]}, **pipes
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def name_board(etc, spec):
    text = (etc / "controller.toml").read_text().replace(":5555", ":0")
    (etc / "controller.toml").write_text(f"{text}board = [{json.dumps(spec)}]\n")


def next_line_with(word, stream):
    return next(line for line in stream if word in line)


def test_it_is_complete_on_aarch64_and_has_no_tensorflow(pi, run):
    python = pi.opt / "current/bin/python"
    assert run(python, "-c", "import os; print(os.uname().machine)").stdout == "aarch64\n"
    run(python, "-m", "pip", "check")
    assert not [*pi.archive.glob("wheels/tensorflow*"), *pi.archive.glob("wheels/keras*")]
    report = json.loads(run(pi.irs, "doctor", "--json").stdout)
    assert (report["runtime"], report["model_ok"]) == ("ai-edge-litert", True)


def test_the_walkthrough_works_word_for_word_and_the_shipped_models_decide(
    pi, etc, run, project, tmp_path_factory
):
    home, desk = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("desk")
    shutil.copy(pi.opt / "current/models/spare-4.tflite", home / "new.tflite")
    path = os.environ["PATH"]
    computers = {
        "pc": Computer(
            desk, {"PATH": f"{Path(sys.executable).parent}:{path}", "PYTHONPATH": str(project)}
        ),
        "pi": Computer(home, {"PATH": f"{pi.irs.parent}:{path}"}),
    }
    with emulate("opensourceris") as board, Systemd(lambda: service(pi, etc)) as systemd:
        places = {"/etc/irs-lab": str(etc), "/dev/ttyUSB0": board.port}
        reader = Reader(run, computers, places, systemd)
        said = reader.follow("Start the service")
        assert board.port in said["irs boards"]
        assert "on 1 tile it decides for 1 to 8 users" in said["irs doctor"]

        summary = reader.follow("Let a base station in")["irs bs"]
        assert int(re.search(r"fnn in (\d+)", summary)[1]) >= 270, summary
        assert board.table.any()

        reader.follow("Deploy a model")
        assert "reloaded" in next_line_with("reload", systemd.process.stderr)


def test_it_reads_touchstone_files_and_workbooks(pi, run, tmp_path):
    for name, phase_deg in ("off", 10), ("on", 170):
        (tmp_path / f"{name}.s1p").write_text(f"# GHz S MA R 50\n5.5 1 {phase_deg}\n")
    book, table = openpyxl.Workbook(), np.tri(16, dtype=int).tolist()
    for row in table:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")

    code = """
import irs_core, irs_hw, irs_measure, numpy, openpyxl
states = irs_hw.load_states(["off.s1p", "on.s1p"], frequency_hz=5.5e9)
print(*numpy.angle(states, deg=True).round(), openpyxl.DEFUSEDXML)
"""
    assert (
        run(pi.opt / "current/bin/python", "-c", code, cwd=tmp_path).stdout == "10.0 170.0 True\n"
    )
    flash = "flash", "table.xlsx", "--board=opensourceris", "--dry-run"
    lines = run(pi.irs, *flash, cwd=tmp_path).stdout.splitlines()
    assert np.loadtxt(lines, delimiter=",").tolist() == table


def test_it_serves_the_console(pi, run, tmp_path):
    code = """
import irs_hw, irs_lab, re, urllib.request
get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
with irs_hw.Surface.open(["native:emulated"]) as surface, irs_lab.Console(surface, port=0) as one:
    script = re.search('src="(.*?)"', get(one.url).read().decode())[1]
    print(get(one.url.partition("/?")[0] + script).status)
"""
    assert run(pi.opt / "current/bin/python", "-c", code, cwd=tmp_path).stdout == "200\n"


def test_systemd_accepts_the_unit_and_its_user_may_open_ports_and_the_key(pi, run, tmp_path):
    unit = tmp_path / "irs-controller.service"
    unit.write_text((pi.root / UNIT).read_text().replace("=/opt/", f"={pi.root}/opt/"))
    # It only warns of a misspelt setting, and exits with 0.
    assert unit.name not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    user = re.search("(?m)^User=(.*)", unit.read_text())[1]
    uid = re.search(f"(?m)^{user}:x:(\\d+)", (pi.root / "etc/passwd").read_text())[1]
    assert re.search(f"(?m)^dialout:.*:{user}$", (pi.root / "etc/group").read_text())
    secret = (pi.etc / "keys/controller.key_secret").stat()
    assert (secret.st_mode & 0o777, secret.st_uid) == (0o600, os.getuid() or int(uid))


def test_until_a_board_is_named_the_service_refuses_to_start(pi, etc):
    with service(pi, etc) as controller:
        assert controller.wait() == 2
        assert "board" in controller.stderr.read()


def test_it_decides_as_this_computer_does_with_keys_and_across_reloads(
    pi, etc, irs, start_irs, drive
):
    native = start_irs("controller", "--board", "native:emulated", "--bind", "tcp://127.0.0.1:0")
    expected = drive(native.stdout.readline().strip(), frames=200)

    irs("keygen", "bs", "--out", ".")
    shutil.copy(etc.parent / "bs.key", etc / "allowed")
    keys = ["--key", "bs.key_secret", "--controller-key", etc / "keys/controller.key"]
    config = etc / "controller.toml"
    config.write_text(re.sub("(?m)^# (key|allow|model) =", r"\1 =", config.read_text()))
    shutil.copy(pi.opt / "current/models/square-4.tflite", etc / "model.tflite")

    with emulate("native") as board:
        name_board(etc, board.spec)
        with service(pi, etc) as controller:
            address = controller.stdout.readline().strip()
            assert address, controller.stderr.read()

            def check(frames):
                log = drive(address, *keys, frames=frames)
                for key in "association", "source":
                    assert [one[key] for one in log] == [one[key] for one in expected[:frames]]
                assert sum(one["source"] == "fnn" for one in log) >= 0.9 * frames
                rates = [one["sum_rate_mbps"] for one in expected[:frames]]
                assert [one["sum_rate_mbps"] for one in log] == pytest.approx(rates, rel=1e-3)

            check(200)
            assert board.table.any()

            model = (etc / "model.tflite").read_bytes()
            for content, outcome in (model[:-100], "keeping the old model"), (model, "reloaded"):
                (etc / "model.tflite").write_bytes(content)
                controller.send_signal(signal.SIGHUP)
                assert outcome in next_line_with("reload", controller.stderr)
                check(20)

            controller.terminate()
            assert controller.wait() == 0


def test_a_wrong_python_a_damaged_archive_and_a_failing_pip_change_nothing(pi, run, tmp_path):
    before = sorted(pi.opt.iterdir()), (pi.opt / "current").readlink(), files(pi.root / "etc")

    other = tmp_path / "python"
    other.write_text("#!/bin/sh\necho Python 3.11 on 32-bit armv7l\n")
    other.chmod(0o755)
    assert "32-bit armv7l" in pi.install(python=other, status=2).stderr

    damaged = shutil.copytree(pi.archive, tmp_path / "damaged")
    (wheel,) = damaged.glob("wheels/irs_lab-*")
    wheel.write_bytes(wheel.read_bytes()[:1000])
    assert wheel.name in pi.install(damaged, status=2).stderr

    run("sh", "-c", 'cd "$0" && sha256sum wheels/* >SHA256SUMS', damaged)
    assert "Nothing was changed" in pi.install(damaged, status=1).stderr

    after = sorted(pi.opt.iterdir()), (pi.opt / "current").readlink(), files(pi.root / "etc")
    assert after == before


def test_installing_again_replaces_the_program_and_keeps_the_users_files(pi, run):
    name_board(pi.etc, "native:/dev/ttyACM7")
    (pi.etc / "model.tflite").write_bytes(b"my own model")
    (pi.etc / "allowed/bs.key").write_text("my base station")
    kept, old = files(pi.etc), (pi.opt / "current").resolve()
    (pi.archive / "wheels/numpy-1.0-py3-none-any.whl").write_text("left by an older archive")
    pi.install()
    assert files(pi.etc) == kept
    assert not old.exists()
    assert "version" in run(pi.irs, "--version").stdout
