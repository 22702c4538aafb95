import platform
import re
import shlex
import sys
from importlib import metadata
from pathlib import Path

import pytest

from irs_core import extras
from irs_core.extras import install_command, install_hint

ROOT = Path(__file__).parents[2]


@pytest.fixture(params=["checkout", "wheel"])
def installed(request, monkeypatch, tmp_path):
    if request.param == "wheel":
        # Some packages spill their own project file into site-packages.
        (stranger := tmp_path / "pyproject.toml").write_text("[project]\nname = 'other'")
        monkeypatch.setattr(extras, "_PROJECT_FILE", stranger)


def test_a_hint_names_this_python_and_the_packages_for_this_machine(installed):
    tensorflow = "tensorflow-cpu" if platform.machine() == "x86_64" else "tensorflow"
    words = shlex.split(install_hint("train"))
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    assert {word.split(">=")[0] for word in words[4:]} == {tensorflow, "keras", "scikit-learn"}


def test_copied_packages_are_sent_to_the_checkout(monkeypatch, tmp_path):
    def requires(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(extras, "_PROJECT_FILE", tmp_path / "pyproject.toml")
    monkeypatch.setattr(metadata, "requires", requires)
    assert install_hint("train").endswith("pip install '.[train]'")


def test_an_environment_of_roots_needs_sudo(monkeypatch):
    monkeypatch.setattr(sys, "prefix", "/opt/irs-lab/current")
    monkeypatch.setattr(extras.os, "access", lambda *_: False)
    assert shlex.split(install_command("a"))[:2] == ["sudo", sys.executable]


def test_an_environment_without_pip_is_left_to_uv(monkeypatch):
    monkeypatch.setitem(sys.modules, "pip", None)
    monkeypatch.setattr(extras.shutil, "which", lambda name: name)
    expected = ["uv", "pip", "install", "-p", sys.executable, "a"]
    assert shlex.split(install_command("a")) == expected


def test_windows_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "executable", r"C:\lab\python.exe")
    assert install_command("a>=1") == r'C:\lab\python.exe -m pip install "a>=1"'


def test_no_page_and_no_message_sends_pip_to_an_index_for_us():
    packages = [path.parent for path in ROOT.glob("*/py.typed")]
    texts = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    texts += [path for package in packages for path in package.rglob("*.py")]
    by_name = re.compile(r"""irs[-_]lab\[|install ["']?irs[-_]lab\b""")
    assert [path for path in texts if by_name.search(path.read_text())] == []
