"""What we add to a reading, beyond a bare exchange with the same emulated instrument."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np
import zmq

from irs_lab.benchmarks.figure import Figure, median_ms
from irs_lab.processes import Service
from irs_measure.meters.command import CommandMeter
from irs_measure.meters.description import BUILT_IN, CARRIER, is_query, load_description
from irs_measure.meters.links import host_and_port
from irs_measure.meters.meter import Meter
from irs_measure.meters.opening import GNU_RADIO, open_meter
from irs_measure.meters.together import Meters

_READINGS = 300
_LIMIT_MS = 2
_CARRIER_HZ = 5.5e9
_Exchange = Callable[[], object]


def meters() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(state := Path(folder, "state.csv"), np.eye(16), "%d", ",")
        room = "meter", f"--state-file={state}", "--board=opensourceris"
        command = [sys.executable, "-P", "-m", "irs_lab", *room]
        yield _added("command", CommandMeter(command, timeout_s=60), _bare_pipe(command))
        for kind in (*BUILT_IN, GNU_RADIO):
            served = *room, f"--frequency-hz={_CARRIER_HZ}", f"--as={kind}", "--sweep-s=0"
            # Two of them, since an instrument serves one client.
            with Service(*served) as ours, Service(*served) as twin:
                address = twin.ready.partition(":")[2]
                if kind == GNU_RADIO:
                    spec = f"{ours.ready}?latency_s=0&skip=1&samples=1"
                    yield _added(kind, open_meter(spec), _bare_stream(address))
                else:
                    meter = open_meter(ours.ready, frequency_hz=_CARRIER_HZ)
                    yield _added(kind, meter, _bare_scpi(kind, address))


def _added(name: str, meter: Meter, baseline: AbstractContextManager[_Exchange]) -> Figure:
    with Meters([meter]) as ours, baseline as bare:
        ours_ms, bare_ms = median_ms(range(_READINGS), lambda _: ours(), lambda _: bare())
    return Figure.of(f"added to a reading, {name} / limit", ours_ms - bare_ms, _LIMIT_MS, at_most=1)


@contextmanager
def _bare_pipe(command: list[str]) -> Iterator[_Exchange]:
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        requests, answers = process.stdin, process.stdout
        assert requests is not None
        assert answers is not None
        yield lambda: (print(file=requests, flush=True), answers.readline())


@contextmanager
def _bare_scpi(kind: str, address: str) -> Iterator[_Exchange]:
    """The least that gives a fresh answer, which is left unparsed. It asks for no errors."""
    description = load_description(BUILT_IN[kind])
    with socket.create_connection(host_and_port(address)) as link, link.makefile("rb") as answers:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def exchange(command: str) -> bytes:
            link.sendall(f"{command}\n".encode())
            return answers.readline() if is_query(command) else b""

        def read() -> None:
            for command in description.trigger:
                exchange(command)
            poll = description.finished
            while poll and not poll.means_finished(exchange(poll.ask).decode().strip()):
                pass
            for command in description.read:
                exchange(command)

        for step in description.setup:
            if step.send and CARRIER not in step.send:
                exchange(step.send)
        yield read


@contextmanager
def _bare_stream(address: str) -> Iterator[_Exchange]:
    """Over a standing connection: drain it, skip a message, and take the next."""
    with zmq.Context() as context, context.socket(zmq.SUB) as stream:
        stream.subscribe(b"")
        stream.connect(address)

        def read() -> None:
            while stream.poll(0):
                stream.recv()
            stream.recv()
            stream.recv()

        yield read
