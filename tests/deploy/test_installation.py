"""The package as users get it, each time in a new environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def wheel(run, project, tmp_path_factory):
    """Built by way of the source distribution, so that a file missing from either shows."""
    out = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", out, project)
    (path,) = out.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def git_url(run, project, tmp_path_factory):
    """A repository of the working tree as it stands, less what git ignores."""
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", f"--git-dir={folder}/.git", f"--work-tree={project}"]
    run("git", "init", "--quiet", folder)
    run(*git, "add", "--all", project)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, *author, "-c", "commit.gpgsign=false", "commit", "--quiet", "-m", "Snapshot")
    return f"git+{folder.as_uri()}"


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


# Every problem that any shipped model serves, on gains that both NumPys draw alike.
DECIDE = """
import json, numpy as np
from controller.gains import Gains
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
    wheel, install, run, drive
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

    programs = install(f"{wheel}[tflite]")
    run(programs / "pip", "uninstall", "--yes", "ai-edge-litert")  # As on a 32-bit Pi.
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


def test_the_archive_for_python_3_13_has_all_that_a_pi_needs(build_archive, run, tmp_path):
    wheels = build_archive("3.13") / "wheels"
    target = ["--python-version=3.13", "--only-binary=:all:", "--platform=manylinux2014_aarch64"]
    target += [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 42)]
    offline = ["--isolated", "--no-index", f"--find-links={wheels}", f"--dest={tmp_path}"]
    wanted = ["irs-lab", "ai-edge-litert", "pip"]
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
