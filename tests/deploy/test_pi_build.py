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
    ("machine", "wanted"), [("aarch64", True), ("armv8l", False), ("armv7l", False)]
)
def test_litert_is_left_out_under_linux32_and_on_a_32_bit_kernel(project, machine, wanted):
    listed = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]
    (litert,) = (one for one in map(Requirement, listed) if one.name == "ai-edge-litert")
    assert litert.marker.evaluate({"sys_platform": "linux", "platform_machine": machine}) == wanted
