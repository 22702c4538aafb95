"""The package as users get it, each time in a new environment outside the checkout."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys

import pytest

from tests.deploy.walkthrough import blocks

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def wheel(run, project, tmp_path_factory):
    """Built by way of the source distribution, so that a file missing from either shows."""
    out = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", out, project)
    (path,) = out.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def git_url(checkout):
    return f"git+{checkout.as_uri()}"


@pytest.fixture
def install(run, tmp_path):
    """Install in a new environment, and return its folder of programs."""
    environment = tmp_path / "environment"

    def install(requirement):
        run(sys.executable, "-m", "venv", environment)
        run(environment / "bin/pip", "install", "--no-compile", requirement)
        return environment / "bin"

    yield install
    shutil.rmtree(environment)


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_demo_runs_with_its_model_and_scenarios_and_without_tensorflow(
    source, request, install, run, tmp_path
):
    programs = install(request.getfixturevalue(source))
    assert "tensorflow" not in run(programs / "pip", "freeze").stdout
    run(programs / "python", "-c", "from irs_measure import tune; import irs_core.readers.arrays")
    for scenario in "paper", "lab":
        demo = ["demo", "--scenario", scenario, "--frames", 40, "--seed", 1, "--json"]
        summary = json.loads(run(programs / "irs", *demo).stdout)
        assert (summary["frames"], summary["frames_failed"]) == (40, 0)
        assert summary["sum_rate_mbps"] > summary["no_irs_rate_mbps"]
        assert summary["source"]["fnn"] > 20
    run(programs / "irs", "firmware", "--out", tmp_path)
    assert len(list((tmp_path / "irs_board").iterdir())) == 4

    (state := tmp_path / "state.s1p").write_text("# GHz S MA R 50\n5.5 1 10\n")
    read = f"import irs_hw; print(irs_hw.load_states([{str(state)!r}], frequency_hz=5.5e9))"
    complaint = run(programs / "python", "-c", f"try: {read}\nexcept ValueError as e: print(e)")
    run("sh", "-c", re.search("Run `(.*)`", complaint.stdout)[1], PIP_COMPILE="0")
    run(programs / "python", "-c", "import skrf")


# Every problem that any shipped model serves, on gains that both NumPys draw alike.
DECIDE = """
import json, numpy as np
from controller.solver.gains import Gains
from controller.network.model import Declined, load_model

model, rng, answers = load_model(), np.random.RandomState(0), []
for problem in (problem for card in model.cards for problem in card.serves):
    users = len(problem.quotas)
    for _ in range(100):
        gains = Gains(rng.lognormal(3, 1, (problem.tiles, users)), rng.lognormal(1, 1, users))
        try:
            answers.append(model.associate(gains, np.array(problem.quotas)).tolist())
        except Declined as declined:
            answers.append(declined.reason)
print(json.dumps(answers))
"""


def test_tflite_runtime_decides_as_litert_does_and_its_clash_with_numpy_2_falls_back_to_co(
    checkout, run, drive, tmp_path
):
    def decisions(*irs):
        command = [*irs, "controller", "--board", "native:emulated", "--bind", "tcp://127.0.0.1:0"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as controller:
            try:
                log = drive(controller.stdout.readline().strip(), frames=200)
            finally:
                controller.terminate()
            return [(one["source"], one["association"]) for one in log], controller.stderr.read()

    # Under linux32 this machine's name changes as a Pi's does. Its wheels must stay its own.
    wheels = {"_PYTHON_HOST_PLATFORM": f"linux-{platform.machine()}", "PIP_COMPILE": "0"}
    (commands,) = (text for label, text in blocks() if label == "sh 32-bit")
    commands = commands.replace("~", str(tmp_path)).replace("python3", sys.executable)
    run("sh", "-ec", commands, cwd=checkout, **wheels)
    programs = tmp_path / "irs/bin"
    assert "litert" not in run(programs / "pip", "freeze").stdout
    tags = run(programs / "pip", "debug", "--verbose", _PYTHON_HOST_PLATFORM="linux-armv8l").stdout
    assert "linux_armv7l" in tags
    report = json.loads(run(programs / "irs", "doctor", "--json").stdout)
    assert (report["runtime"], report["model_ok"]) == ("tflite-runtime", True)

    ours, theirs = (
        json.loads(run(python, "-c", DECIDE).stdout)
        for python in (sys.executable, programs / "python")
    )
    assert theirs == ours
    assert sum(isinstance(answer, list) for answer in ours) > len(ours) / 2
    expected, _ = decisions(sys.executable, "-m", "irs_lab")
    assert decisions(programs / "irs")[0] == expected

    run(programs / "pip", "install", "--no-compile", "--upgrade", "numpy>=2")
    done = run(programs / "irs", "doctor", "--json", status=1)
    assert json.loads(done.stdout)["runtime"] is None
    assert "numpy<2" in done.stderr
    fallen_back, notices = decisions(programs / "irs")
    assert {source for source, _ in fallen_back} == {"co"}
    assert "numpy<2" in notices
    assert "Traceback" not in notices


def test_the_archive_for_python_3_13_has_all_that_a_pi_needs(project, run, tmp_path_factory):
    out, tmp_path = tmp_path_factory.mktemp("dist"), tmp_path_factory.mktemp("wheels")
    run(sys.executable, project / "deploy/pi/build.py", "--python", "3.13", "--out", out)
    run("tar", "-xf", *out.iterdir(), "-C", out)
    (wheels,) = out.glob("*/wheels")
    target = ["--python-version=3.13", "--only-binary=:all:", "--platform=manylinux2014_aarch64"]
    target += [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 42)]
    offline = ["--isolated", "--no-index", f"--find-links={wheels}", f"--dest={tmp_path}"]
    wanted = ["irs-lab[touchstone]", "ai-edge-litert", "pip"]
    run(
        sys.executable,
        "-m",
        "pip",
        "download",
        *offline,
        *target,
        *wanted,
        PIP_CONFIG_FILE=os.devnull,
    )
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in wheels.iterdir()}


def test_the_example_plug_in_installs_and_conforms(project, run, tmp_path):
    plug_in = ["--target", tmp_path / "site", project / "examples/board-plugin"]
    run(sys.executable, "-m", "pip", "install", *plug_in)
    suite = ["--pyargs", "irs_hw.conformance", "--irs-board", "summing:emulated"]
    path = os.pathsep.join([str(tmp_path / "site"), str(project)])
    done = run(sys.executable, "-m", "pytest", *suite, cwd=tmp_path, PYTHONPATH=path)
    assert re.search(r"= 11 passed in", done.stdout), done.stdout
