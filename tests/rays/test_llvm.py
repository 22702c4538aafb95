"""A library that aborts stands in for an LLVM that is too old, since not every machine has one."""

import os
import subprocess
import sys

import pytest

from bs_sim.rays import runtime
from protocol import InputError

pytestmark = pytest.mark.rays

VARIABLE = "DRJIT_LIBLLVM_PATH"


@pytest.fixture
def unfit(tmp_path, monkeypatch):
    """It is also the library that Dr.Jit finds by itself."""
    library = tmp_path / "libLLVM.so"
    source = "void abort(void); __attribute__((constructor)) void load(void) { abort(); }"
    subprocess.run(["cc", "-shared", "-xc", "-o", library, "-"], input=source.encode(), check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    monkeypatch.setenv(VARIABLE, "")  # So that the variable is put back.
    runtime._probe.cache_clear()
    yield library
    runtime._probe.cache_clear()


def test_a_fit_library_is_found_where_drjit_would_abort(unfit):
    del os.environ[VARIABLE]
    assert subprocess.run([sys.executable, "-c", "import drjit"]).returncode < 0
    code = "from bs_sim.rays.runtime import sionna; sionna().load_scene()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_a_fit_library_the_message_says_what_to_install(unfit, monkeypatch):
    monkeypatch.setattr(runtime, "_LIBRARIES", [str(unfit)])
    with pytest.raises(InputError, match="apt install libllvm19"):
        runtime._choose_llvm()


def test_a_library_that_the_user_named_is_refused_and_not_replaced(unfit, irs, tmp_path):
    os.environ[VARIABLE] = str(unfit)
    said = irs("bench", "--only=rays", status=2).stderr
    assert f"{VARIABLE} names {unfit}" in said
    assert runtime._probe(said.split(f"Set {VARIABLE}=")[1].split(",")[0])


def test_sionna_imported_with_an_unfit_library_is_refused(monkeypatch):
    runtime.sionna()
    runtime._check_loaded_llvm()
    monkeypatch.setattr("drjit.detail.llvm_version", lambda: (15, 0, 6))
    with pytest.raises(InputError, match=f"was imported with. Set {VARIABLE}=.*start Python again"):
        runtime._check_loaded_llvm()
