"""The mean power of the samples that GNU Radio's ZeroMQ PUB Sink sends, in dBFS."""

import threading
import time
from collections.abc import Generator
from contextlib import closing
from typing import Annotated, Literal
from urllib.parse import parse_qsl

import msgspec
import numpy as np
import zmq
from msgspec import Meta, Struct

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, RunError
from irs_measure.meters.links import host_and_port
from irs_measure.meters.meter import Meter, Value, checked

_TAGS_HEADER = b"\xf0\x5f\x01"
_USUAL_SAMPLES = 1024


class _Options(Struct, forbid_unknown_fields=True):
    items: Literal["complex", "float", "power", "db"] = "complex"
    samples: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    latency_s: Annotated[float, Meta(ge=0, le=3600)] = 0.05
    skip: Annotated[int, Meta(ge=1, le=10**6)] = 4


class GnuRadioMeter(Meter):
    """Each call connects anew: ZeroMQ queues old samples at both ends, and none has a time."""

    def __init__(self, address: str, *, name: str, timeout_s: float) -> None:
        place, _, query = address.partition("?")
        self._host, self._port = host_and_port(place)
        try:
            given = dict(parse_qsl(query, keep_blank_values=True))
            self._options = msgspec.convert(given, _Options, strict=False)
        except msgspec.ValidationError as error:
            raise InputError(
                f"{name}: {str(error).replace('`$.', '`')}.\n"
                "It takes items (complex, float, power or db), samples, latency_s and skip, as in "
                "tcp://HOST:PORT?items=power&samples=10."
            ) from None
        self._name, self._timeout_s = name, timeout_s
        self._lock = threading.Lock()  # Another thread may close it during a reading.
        self._context = zmq.Context()
        try:
            with closing(self._messages()) as messages:
                if all(next(messages).startswith(_TAGS_HEADER) for _ in range(2)):
                    raise RunError(f"the meter {name} sends tags. Set its Pass Tags to No.")
        except BaseException:
            self.close()
            raise

    def __call__(self) -> Value:
        are_samples = self._options.items in ("complex", "float")
        wanted = self._options.samples or (_USUAL_SAMPLES if are_samples else 1)
        total, count = 0.0, 0
        time.sleep(self._options.latency_s)  # For what the radio and the flowgraph still hold.
        with self._lock, closing(self._messages()) as messages, np.errstate(all="ignore"):
            # The first was being filled before we came, and a slow flowgraph holds a few more.
            for _ in range(self._options.skip):
                next(messages)
            while count < wanted:
                powers = self._powers(next(messages))
                total, count = total + powers.sum(), count + powers.size
            return checked(float(10 * np.log10(total / count)), self._name)

    def close(self) -> None:
        with self._lock:
            self._context.destroy(linger=0)

    def _messages(self) -> Generator[bytes, None, None]:
        if self._context.closed:
            raise RunError(f"the meter {self._name} is closed. Open it again.")
        deadline = time.monotonic() + self._timeout_s
        with self._context.socket(zmq.SUB) as stream:
            stream.linger, stream.ipv6 = 0, self._host.startswith("[")
            stream.subscribe(b"")
            try:
                stream.connect(f"tcp://{self._host}:{self._port}")
            except zmq.ZMQError as error:
                raise InputError(f"cannot connect to the meter {self._name}: {error}.") from None
            while (left_ms := int(1000 * (deadline - time.monotonic()))) > 0 and stream.poll(
                left_ms
            ):
                yield stream.recv_multipart()[-1]  # A sink with a key sends that first.
        raise RunError(
            f"the meter {self._name} sent too few samples within {self._timeout_s:g} s.\n"
            "Is the flowgraph running, with a ZMQ PUB Sink there? `timeout_s=` allows it longer."
        )

    def _powers(self, message: bytes) -> FloatArray:
        items = self._options.items
        kind = np.dtype(np.complex64 if items == "complex" else np.float32)
        if len(message) % kind.itemsize:
            raise RunError(
                f"the meter {self._name} sent {len(message)} bytes, which are no {kind} items.\n"
                "For floats, end its address in ?items=float, ?items=power or ?items=db."
            )
        values = np.frombuffer(message, kind)
        if items in ("complex", "float"):
            return np.abs(values).astype(float) ** 2
        return values.astype(float) if items == "power" else 10 ** (values.astype(float) / 10)
