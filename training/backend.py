"""TensorFlow and Keras, imported without their banners. Import them from here alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from io import StringIO

from controller.network.runtime import muted_stderr

__all__ = ["keras", "silence", "tf", "tflite_schema"]


@contextmanager
def silence() -> Iterator[None]:
    """Drop what TensorFlow prints, including what its C++ writes before any setting is read."""
    with muted_stderr(), redirect_stdout(StringIO()):
        yield


os.environ["KERAS_BACKEND"] = "tensorflow"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
with silence():
    import keras
    import tensorflow as tf
    from tensorflow.lite.python import schema_py_generated as tflite_schema

    # The tensors are too small to gain from more threads, and one thread repeats exactly.
    with suppress(RuntimeError):  # Too late if the caller has used TensorFlow already.
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    tf.get_logger().setLevel("ERROR")
    tf.config.list_logical_devices()  # Starts the devices now, while their report is dropped.
