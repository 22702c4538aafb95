"""The mean power of the samples that GNU Radio's ZeroMQ PUB Sink sends, in dBFS."""

import logging
import threading
import time
from collections.abc import Generator
from contextlib import closing
from typing import Annotated, Literal

import numpy as np
import zmq
from msgspec import Meta, Struct

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, RunError
from irs_core.readers.text import quoted
from irs_measure.meters.address import split_address
from irs_measure.meters.links import host_and_port
from irs_measure.meters.meter import MAX_DBM, Meter, Value, checked

_log = logging.getLogger(__name__)

_TAGS_HEADER = b"\xf0\x5f\x01"
_USUAL_SAMPLES = 1024
_LEAST_JUDGED_FLOATS = 32  # Fewer samples of noise would look like levels too often.
_FAR_BELOW_FULL_SCALE = -2.0  # A radio's samples lie between -1 and 1.
_FOR_FLOATS = "For floats, end its address in ?items=float, ?items=power or ?items=db."
_USAGE = (
    "It takes items (complex, float, power or db), key, samples, latency_s and skip, "
    "as in tcp://HOST:PORT?items=power&samples=10."
)


class _Options(Struct, forbid_unknown_fields=True):
    items: Literal["complex", "float", "power", "db"] | None = None
    key: str | None = None
    samples: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    latency_s: Annotated[float, Meta(ge=0, le=3600)] = 0.05
    skip: Annotated[int, Meta(ge=1, le=10**6)] = 4


class GnuRadioMeter(Meter):
    """Each call connects anew: ZeroMQ queues old samples at both ends, and none has a time."""

    def __init__(self, address: str, *, name: str, timeout_s: float) -> None:
        place, self._options = split_address(address, _Options, name=name, usage=_USAGE)
        self._host, self._port = host_and_port(place)
        self._name, self._timeout_s = name, timeout_s
        self._items = self._options.items or "complex"
        self._keys: set[str] = set()
        self._unjudged: bytes | None = b"" if self._items in ("complex", "float") else None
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
        are_samples = self._items in ("complex", "float")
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
                *key, message = stream.recv_multipart()  # A sink with a key sends that first.
                if self._is_ours(b"".join(key[:1]).decode(errors="replace")):
                    yield message
        if self._keys and self._options.key not in {None, *self._keys}:
            raise RunError(
                f"the meter {self._name} sent nothing with that key within {self._timeout_s:g} s, "
                f"only with {self._listed_keys()}. Name one of those."
            )
        raise RunError(
            f"the meter {self._name} sent too few samples within {self._timeout_s:g} s.\n"
            "Is the flowgraph running, with a ZMQ PUB Sink there? `timeout_s=` allows it longer."
        )

    def _is_ours(self, key: str) -> bool:
        """ZeroMQ's own filter would take rx10 for rx1, and hide the keys that there are."""
        self._keys.add(key)
        if self._options.key is None and len(self._keys) > 1:
            raise RunError(
                f"the meter {self._name} mixes several streams, with the keys "
                f"{self._listed_keys()}.\nChoose one: end its address in ?key={max(self._keys)}."
            )
        return self._options.key in (None, key)

    def _listed_keys(self) -> str:
        return ", ".join(map(quoted, sorted(self._keys)[:10]))

    def _powers(self, message: bytes) -> FloatArray:
        items = self._items
        kind = np.dtype(np.complex64 if items == "complex" else np.float32)
        if len(message) % kind.itemsize:
            raise RunError(
                f"the meter {self._name} sent {len(message)} bytes, which are no {kind} items.\n"
                + _FOR_FLOATS
            )
        values = np.frombuffer(message, kind)
        if items in ("complex", "float"):
            self._judge(message)
            return np.abs(values).astype(float) ** 2
        if items == "power" and values.sum() < 0:
            raise RunError(f"the meter {self._name} sent negative powers.\n{_FOR_FLOATS}")
        return values.astype(float) if items == "power" else 10 ** (values.astype(float) / 10)

    def _judge(self, message: bytes) -> None:
        """The stream does not name its type, so look once whether the samples are levels."""
        if self._unjudged is None:
            return
        self._unjudged += message
        floats = np.frombuffer(self._unjudged, np.float32).astype(float)
        if floats.size < _LEAST_JUDGED_FLOATS:
            return
        if _look_like_levels(floats):
            # Read as samples, levels in dB would rank the best table last.
            if self._options.items is None and np.median(floats) < _FAR_BELOW_FULL_SCALE:
                raise RunError(
                    f"the meter {self._name} seems to send levels in dB, not complex samples.\n"
                    "End its address in ?items=db, or in ?items=complex if they are samples."
                )
            _log.warning(
                "%s seems to send levels, but is read as %s samples. If they are levels, end its "
                "address in ?items=power or ?items=db.",
                *(self._name, self._items),
            )
        self._unjudged = None


def _look_like_levels(floats: FloatArray) -> bool:
    """Levels keep their sign. So does a carrier at 0 Hz, but its I and Q differ in their means."""
    pairs = np.nan_to_num(floats[: floats.size // 2 * 2], neginf=-MAX_DBM).reshape(-1, 2)
    standard_error = np.sqrt(pairs.var(axis=0).sum() / len(pairs))
    means_agree = np.ptp(pairs.mean(axis=0)) <= 4 * standard_error
    return bool(means_agree and abs(np.sign(pairs).mean()) > 0.8)
