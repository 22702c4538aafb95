"""Emulated instruments on loopback ports."""

import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from io import BufferedIOBase
from typing import Protocol, Self

import numpy as np

from irs_core.errors import InputError, RunError
from irs_hw.ports.waiting import readable
from irs_measure.emulation.analyzer import Analyzer, FieldFox, Rigol
from irs_measure.emulation.antenna import Antenna
from irs_measure.emulation.librevna import LibreVna
from irs_measure.emulation.pluto import PlutoMachine
from irs_measure.emulation.reporter import ReporterMachine
from irs_measure.emulation.scpi_machine import ScpiMachine
from irs_measure.emulation.usrp import UsrpMachine
from irs_measure.emulation.vnas import Ena, Pna, RsVna
from irs_measure.meters.opening import GNU_RADIO, LINES, METER_KINDS
from irs_measure.meters.radios.meter import PLUTO, USRP


class ReceiverMachine(Protocol):
    address: str
    """What follows its kind in a meter's name, with {port} in it."""

    def talk(self, incoming: BufferedIOBase, send: Callable[[bytes], None], /) -> None:
        """Serve one connection to its end."""


MACHINES: dict[str, Callable[[Antenna, float], ScpiMachine]] = {
    "analyzer": Analyzer,
    "fieldfox": FieldFox,
    "rigol": Rigol,
    "pna": Pna,
    "ena": Ena,
    "rs-vna": RsVna,
    "librevna": LibreVna,
}
RECEIVER_MACHINES: dict[str, Callable[[Antenna, float], ReceiverMachine]] = {
    USRP: UsrpMachine,
    PLUTO: PlutoMachine,
    LINES: ReporterMachine,
}
_HOST = "127.0.0.1"
_TICK_S, _IDLE_S = 0.002, 0.05
_MAX_LINE_BYTES = 1 << 16
_MAX_SWEEP_S = 60
_TONE = np.exp(2j * np.pi * np.arange(512) / 16)


class EmulatedInstrument(ABC):
    """A running instrument; `Room.serve` starts one.

    Attributes:
        port: Its TCP port on 127.0.0.1.
        spec: What `open_meter` and `irs tune --meter` take.
    """

    port: int
    spec: str

    def _start(self, kind: str, port: int, held: ExitStack) -> None:
        self.port, self.spec = port, f"{kind}:tcp://{_HOST}:{port}"
        self._held, self._running = held, True
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name=f"emulated {kind}", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """False once it is closed, or has stopped for an error."""
        return self._thread.is_alive()

    def close(self) -> None:
        """Stop it, and free its port.

        Raises:
            RunError: It had stopped by itself, for the reason that the message gives.
        """
        self._running = False
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure:
            raise RunError(f"the emulated instrument stopped: {failure}") from failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        try:
            with self._held:
                while self._running:
                    self._step()
        except Exception as error:
            self._failure = error

    @abstractmethod
    def _step(self) -> None: ...


class ScpiServer(EmulatedInstrument):
    """Serves one client. A new one takes its place, and finds the settings as they were left."""

    def __init__(self, kind: str, machine: ScpiMachine, port: int = 0) -> None:
        self.machine = machine
        self._client: socket.socket | None = None
        self._heard = b""
        held = ExitStack()
        self._listener = held.enter_context(socket.create_server((_HOST, port)))
        held.callback(self._hang_up)
        self._start(kind, self._listener.getsockname()[1], held)

    def _step(self) -> None:
        self.machine.advance()
        wait_s = np.clip(self.machine.sweep_ends_at - time.monotonic(), _TICK_S, _IDLE_S)
        waited_on = [one.fileno() for one in (self._listener, self._client) if one]
        ready = readable(waited_on, float(wait_s))
        if self._client and self._client.fileno() in ready:
            self._answer(self._client)
        elif ready:
            self._hang_up()
            self._client, _ = self._listener.accept()
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.settimeout(1)  # One that reads nothing must not hold the thread.
            with suppress(ConnectionError):
                self._client.sendall(self.machine.greeting.encode("latin-1"))

    def _answer(self, client: socket.socket) -> None:
        machine = self.machine
        if machine.READS_ONE_LINE:
            time.sleep(_TICK_S)  # Its event loop is slower than a client's next line.
        with suppress(ConnectionError, TimeoutError):
            received = client.recv(_MAX_LINE_BYTES)
            most_lines = 1 if machine.READS_ONE_LINE else -1
            *lines, self._heard = (self._heard + received).split(b"\n", most_lines)
            for line in lines:
                if (answer := machine.hear(line.decode("latin-1"))) is not None:
                    client.sendall((answer + machine.line_end).encode("latin-1"))
            if received and len(self._heard) <= _MAX_LINE_BYTES:
                return
        self._hang_up()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._heard = None, b""


class ReceiverServer(EmulatedInstrument):
    """Serves each connection from a thread of its own: libiio opens one more for each buffer."""

    def __init__(self, kind: str, machine: ReceiverMachine, port: int = 0) -> None:
        self.machine = machine
        self._clients: dict[socket.socket, threading.Thread] = {}
        held = ExitStack()
        self._listener = held.enter_context(socket.create_server((_HOST, port)))
        held.callback(self._hang_up)
        self._start(kind, self._listener.getsockname()[1], held)
        self.spec = f"{kind}:{machine.address.format(port=self.port)}"

    def _step(self) -> None:
        if readable([self._listener.fileno()], _IDLE_S):
            client, _ = self._listener.accept()
            self._clients[client] = threading.Thread(target=self._talk, args=[client], daemon=True)
            self._clients[client].start()

    def _talk(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), client, client.makefile("rb") as incoming:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.machine.talk(incoming, client.sendall)
        except Exception as error:
            self._failure, self._running = error, False
        finally:
            del self._clients[client]

    def _hang_up(self) -> None:
        for client, thread in self._clients.copy().items():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join()


class Flowgraph(EmulatedInstrument):
    """A radio and a ZMQ PUB Sink: a tone in complex64, where 0 dBm is full scale."""

    def __init__(self, antenna: Antenna, port: int, latency_s: float) -> None:
        import zmq

        self._antenna, self._latency_s = antenna, latency_s
        self._buffered: deque[tuple[float, complex]] = deque()
        with ExitStack() as held:
            self._sink = held.enter_context(held.enter_context(zmq.Context()).socket(zmq.PUB))
            self._sink.linger = 0
            try:
                self._sink.bind(f"tcp://{_HOST}:{port or '*'}")
            except zmq.ZMQError as error:
                raise OSError(error.errno, error.strerror) from None
            port = int(self._sink.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
            self._start(GNU_RADIO, port, held.pop_all())

    def _step(self) -> None:
        [tone] = self._antenna.measure(self._antenna.carrier)
        self._buffered.append((time.monotonic() + self._latency_s, tone))
        while self._buffered and (late_s := time.monotonic() - self._buffered[0][0]) >= 0:
            _, amplitude = self._buffered.popleft()
            if late_s < 5 * _TICK_S:  # A busy computer loses samples, as in a radio's overflow.
                self._sink.send((amplitude * _TONE).astype(np.complex64).tobytes())
        time.sleep(_TICK_S)


def serve(kind: str, antenna: Antenna, *, port: int, sweep_s: float) -> EmulatedInstrument:
    if kind not in METER_KINDS:
        raise InputError(f"there is no emulated {kind}. The kinds are {', '.join(METER_KINDS)}.")
    if not 0 <= sweep_s <= _MAX_SWEEP_S:
        raise InputError(f"`sweep_s=` must be 0 to {_MAX_SWEEP_S}, not {sweep_s}.")
    try:
        if kind == GNU_RADIO:
            return Flowgraph(antenna, port, sweep_s)
        if kind in RECEIVER_MACHINES:
            return ReceiverServer(kind, RECEIVER_MACHINES[kind](antenna, sweep_s), port)
        return ScpiServer(kind, MACHINES[kind](antenna, sweep_s), port)
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot listen on port {port}: {reason}. Change `port=`.") from None
