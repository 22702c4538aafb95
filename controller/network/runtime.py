"""The TFLite runtime: LiteRT, or `tflite-runtime` where that is what is installed."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.extras import install_command, install_hint

Tensor = NDArray[np.float32]


class NoRuntimeError(InputError):
    """No model can run on this computer, whatever the file."""


@dataclass(frozen=True)
class Runtime:
    name: str
    version: str
    _module: Any

    def __str__(self) -> str:
        return f"{self.name} {self.version}"

    def load(self, content: bytes) -> Callable[[Tensor], Tensor]:
        """The network in `content` as a function of one sample. It is not thread-safe."""
        # The default delegate announces itself on stderr, but takes a third of the time.
        with muted_stderr():
            interpreter = self._module.Interpreter(model_content=content, num_threads=1)
            interpreter.allocate_tensors()
        (source,) = (tensor["index"] for tensor in interpreter.get_input_details())
        (result,) = (tensor["index"] for tensor in interpreter.get_output_details())

        def run(sample: Tensor) -> Tensor:
            interpreter.set_tensor(source, sample[np.newaxis])
            interpreter.invoke()
            return interpreter.get_tensor(result)[0]

        return run


def find_runtime() -> Runtime:
    """The runtime that models run on here. Raises NoRuntimeError with the remedy."""
    faults = []
    for name, package in ("ai-edge-litert", "ai_edge_litert"), ("tflite-runtime", "tflite_runtime"):
        try:
            version = str(getattr(import_module(package), "__version__", "unknown"))
            # Asked beforehand, since NumPy answers the attempt itself with a page on stderr.
            if package == "tflite_runtime" and not np.__version__.startswith("1."):
                raise NoRuntimeError(
                    f"{name} {version} cannot run with NumPy {np.__version__}. "
                    f"Run `{install_command('numpy<2')}`, or on a 64-bit system install LiteRT."
                )
            return Runtime(name, version, import_module(f"{package}.interpreter"))
        except (ImportError, OSError) as error:
            if getattr(error, "name", None) != package:
                faults.append(f"{name} does not load: {error}. ")
    if sys.version_info >= (3, 15):
        raise NoRuntimeError(
            f"no TFLite runtime was found. {''.join(faults)}LiteRT needs Python 3.14 or older."
        )
    # The machine's name would not tell: a Pi with a 32-bit system calls itself aarch64.
    remedy = install_command("ai-edge-litert") if sys.maxsize > 2**32 else install_hint("tflite")
    raise NoRuntimeError(f"no TFLite runtime was found. {''.join(faults)}Run `{remedy}`.")


@contextmanager
def muted_stderr() -> Iterator[None]:
    """Drop what native code writes to stderr, which no setting of the runtimes does."""
    with ExitStack() as undo:
        with suppress(OSError), Path(os.devnull).open("wb") as void:  # There may be no stderr.
            stderr = os.dup(2)
            undo.callback(os.close, stderr)
            undo.callback(os.dup2, stderr, 2)
            os.dup2(void.fileno(), 2)
        yield
