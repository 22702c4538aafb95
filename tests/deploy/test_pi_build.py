import runpy
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement


def test_requirements_are_judged_for_the_pi_and_not_for_this_computer(project, tmp_path):
    requirements_on_pi = runpy.run_path(project / "deploy/pi/build.py")["requirements_on_pi"]
    requirements = [
        "always>=1",
        "arm>=2; platform_machine == 'aarch64' and sys_platform == 'linux'",
        "pc; platform_machine == 'x86_64'",
        "new; python_version >= '3.13'",
        "old; python_full_version < '3.12'",
        "heavy; extra == 'train'",
    ]
    wheel = tmp_path / "x-1-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as files:
        files.writestr(
            "x-1.dist-info/METADATA", "".join(f"Requires-Dist: {r}\n" for r in requirements)
        )

    def needed(python, *extras):
        return list(map(str, requirements_on_pi(wheel, python, set(extras))))

    assert needed("3.11") == ["always>=1", "arm>=2", "old"]
    assert needed("3.13", "train") == ["always>=1", "arm>=2", "new", "heavy"]


@pytest.mark.parametrize(
    ("system", "machine", "python", "wanted"),
    [
        ("linux", "aarch64", "3.11", True),
        ("linux", "armv8l", "3.11", False),
        ("linux", "armv7l", "3.11", False),
        ("linux", "x86_64", "3.14", True),
        ("linux", "x86_64", "3.15", False),
        ("darwin", "arm64", "3.15", False),
        ("win32", "AMD64", "3.15", False),
    ],
)
def test_litert_is_left_out_where_it_has_no_wheel(project, system, machine, python, wanted):
    listed = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]
    (litert,) = (one for one in map(Requirement, listed) if one.name == "ai-edge-litert")
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert litert.marker.evaluate(where) == wanted


@pytest.mark.parametrize(("given", "python"), [([], "3.13"), (["PI_PYTHON=3.11"], "3.11")])
def test_make_pi_builds_for_trixie_unless_told_otherwise(project, run, given, python):
    commands = run("make", "--dry-run", "pi", *given, cwd=project).stdout
    assert f"build.py --python {python}\n" in commands
