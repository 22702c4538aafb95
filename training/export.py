"""From a Keras model to one sealed .tflite file."""

from typing import Any

import flatbuffers
import msgspec
import numpy as np

from controller.network.model_card import METADATA_NAME, Card, seal
from training.backend import keras, silence, tf, tflite_schema


class _AlignedBuffer(tflite_schema.BufferT):  # type: ignore[misc]
    """The schema asks for 16-byte alignment, which its generated Python code leaves out."""

    def __init__(self, data: Any) -> None:
        super().__init__()
        self.data = data

    def Pack(self, builder: Any) -> Any:
        if self.data is not None:
            builder.Prep(16, len(self.data))
        return super().Pack(builder)


def convert(network: Any) -> bytes:
    """Float32, one sample, one output: what LiteRT and tflite-runtime 2.14 both run alike."""
    given = keras.Input(network.input_shape[1:], batch_size=1)
    with silence():
        single = keras.Model(given, network(given))
        converted = tf.lite.TFLiteConverter.from_keras_model(single).convert()
    model = tflite_schema.ModelT.InitFromPackedBuf(converted, 0)
    # The converter's names for inner tensors are longer than the weights, and vary between runs.
    model.signatureDefs = None
    for index, tensor in enumerate(model.subgraphs[0].tensors):
        tensor.name = f"t{index}"
    return _pack(model)


def attach(converted: bytes, card: Card) -> bytes:
    """The file with `card` in its metadata and a digest over all of it."""
    model = tflite_schema.ModelT.InitFromPackedBuf(converted, 0)
    entry = tflite_schema.MetadataT()
    entry.name, entry.buffer = METADATA_NAME, len(model.buffers)
    model.metadata.append(entry)
    model.buffers.append(_AlignedBuffer(np.frombuffer(msgspec.json.encode(card), np.uint8)))
    return seal(_pack(model))


def _pack(model: Any) -> bytes:
    model.buffers = [_AlignedBuffer(buffer.data) for buffer in model.buffers]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())
