import subprocess
import sys

import numpy as np
import pytest

from controller.network.model import load_model
from controller.network.runtime import NoRuntimeError, find_runtime


@pytest.fixture
def without_litert(monkeypatch):
    monkeypatch.setitem(sys.modules, "ai_edge_litert", None)


@pytest.fixture
def old_runtime(tmp_path, monkeypatch):
    """A stand-in for tflite-runtime, which cannot be installed beside NumPy 2."""
    package = tmp_path / "tflite_runtime"
    package.mkdir()
    (package / "__init__.py").write_text("__version__ = '2.14.0'")
    (package / "interpreter.py").write_text("import sys; print('a page of noise', file=sys.stderr)")
    monkeypatch.syspath_prepend(tmp_path)
    yield package
    for name in "tflite_runtime", "tflite_runtime.interpreter":
        sys.modules.pop(name, None)


def test_litert_is_preferred(old_runtime):
    assert find_runtime().name == "ai-edge-litert"


def test_loading_is_silent_and_gives_stderr_back():
    code = "import os, controller.network.model as m; m.load_model(); os.write(2, b'mine')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"", b"mine")


def test_the_old_runtime_serves_where_it_is_the_only_one(without_litert, old_runtime, monkeypatch):
    monkeypatch.setattr(np, "__version__", "1.26.4")
    assert str(find_runtime()) == "tflite-runtime 2.14.0"


def test_its_clash_with_numpy_2_is_one_message(without_litert, old_runtime, monkeypatch, capfd):
    monkeypatch.setattr(np, "__version__", "2.1.0")
    with pytest.raises(NoRuntimeError, match=r"NumPy 2\.1\.0.*pip install 'numpy<2'"):
        load_model()
    assert capfd.readouterr().err == ""


def test_a_broken_runtime_is_named_with_its_fault(without_litert, old_runtime, monkeypatch):
    monkeypatch.setattr(np, "__version__", "1.26.4")
    (old_runtime / "interpreter.py").write_text("raise ImportError('GLIBC_2.99 not found')")
    with pytest.raises(NoRuntimeError, match=r"tflite-runtime does not load: GLIBC_2\.99"):
        find_runtime()


def test_no_runtime_says_what_to_install(without_litert, monkeypatch):
    monkeypatch.setitem(sys.modules, "tflite_runtime", None)
    with pytest.raises(NoRuntimeError, match=r"was found\. Run `.*pip install ai-edge-litert`"):
        find_runtime()
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    with pytest.raises(NoRuntimeError, match=r"pip install 'tflite-runtime>=2.14' 'numpy<2'`"):
        find_runtime()
