"""VISA resources. Those that are not on loopback get a stand-in for PyVISA's back end."""

import select
import socket
import struct
import sys
import threading
from types import SimpleNamespace

import pytest

from irs_core.errors import InputError, RunError
from irs_measure.emulation.room import antenna_in
from irs_measure.emulation.vnas import Pna
from tests.irs_measure.meters.instruments import assert_fresh, opened, rewire, state, unknown

HEADER = struct.Struct(">2sBBIQ")  # "HS", type, control code, parameter, length.
INITIALIZE, DATA_END, MAXIMUM_SIZE, ASYNC_INITIALIZE = 0, 7, 15, 17


class HislipServer:
    """Serves one client. Its first answer to `slow` comes only after the client's next message."""

    def __init__(self, machine, slow):
        self._machine, self._slow = machine, {slow}
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(60)
        self.resource = f"TCPIP::127.0.0.1::hislip0,{self._listener.getsockname()[1]}::INSTR"
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self):
        with self._listener, self._listener.accept()[0] as synchronous:
            self._reply(synchronous)
            with self._listener.accept()[0] as asynchronous:
                self._reply(asynchronous)
                self._reply(asynchronous)
                while self._reply(synchronous):
                    pass

    def _reply(self, channel):
        if not (header := channel.recv(HEADER.size, socket.MSG_WAITALL)):
            return False
        _, kind, _, parameter, length = HEADER.unpack(header)
        payload = channel.recv(length, socket.MSG_WAITALL) if length else b""
        if kind == DATA_END:
            payload = self._answer(payload.decode().strip(), channel)
        else:  # Each step of the handshake is answered with the next type.
            assert kind in (INITIALIZE, ASYNC_INITIALIZE, MAXIMUM_SIZE)
            kind, parameter, payload = kind + 1, 0, payload if kind == MAXIMUM_SIZE else b""
        if payload is not None:
            channel.sendall(HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)
        return True

    def _answer(self, line, channel):
        if line in self._slow:
            self._slow.clear()
            select.select([channel], [], [], 60)
            self._machine.errors.append('-410,"Query INTERRUPTED"')
        answer = self._machine.hear(line)
        return None if answer is None else f"{answer}\n".encode()


@pytest.mark.parametrize("slow", ["FORM?", "CALC1:X?"])
@pytest.mark.usefixtures("impatient")
def test_over_hislip_a_slow_answer_is_told_from_an_unknown_query(
    slow, board, room, monkeypatch, caplog
):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.setattr("irs_measure.meters.session.USUAL_WAIT_S", 60)  # For the error query.
    machine = Pna(antenna_in(room, 0), sweep_s=0)
    machine.hear("FORM REAL,32;FREQ:STAR 5.5e9")
    rewire(machine, "SENS1:AVER.*", unknown)
    before, server = state(machine), HislipServer(machine, slow)
    with opened(f"pna:{server.resource}") as meter:
        assert_fresh(meter, board, room)
    server.thread.join()
    assert state(machine) == before
    [note] = caplog.messages
    assert "knows no command of ours for averaging" in note


@pytest.mark.parametrize(
    "resource", ["TCPIP::127.0.0.1::{}::SOCKET", "tcpip0::localhost::{}::socket"]
)
def test_a_visa_socket_is_our_own_that_delays_no_query(resource, board, room, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with opened(f"pna:{resource.format(room.serve('pna', sweep_s=0).port)}") as meter:
        assert_fresh(meter, board, room)
        assert meter._session._link._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_visa_resource_without_pyvisa_names_the_packages(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r"needs PyVISA: .*install.*pyvisa-py.*pyusb"):
        opened("analyzer:TCPIP::127.0.0.1::INSTR")


@pytest.mark.parametrize(
    ("resource", "failure", "error", "message"),
    [
        ("USB0::1::2::3::INSTR", "Please install PyUSB to\nuse it", InputError, "install.*pyusb"),
        ("USB0::1::2::3::INSTR", "PyUSB is not properly installed.", InputError, "libusb-1.0-0"),
        ("USB0::1::2::3::INSTR", "No device found.", RunError, "(?s)No device found.*udev rule"),
        ("GPIB0::16::INSTR", "Please install linux-gpib.", InputError, "a driver: .*linux-gpib"),
        ("GPIB0::16::INSTR", "no listener", RunError, "(?s)cannot reach.*no listener.*Is it on"),
    ],
)
def test_a_missing_driver_is_told_from_a_missing_instrument(
    resource, failure, error, message, monkeypatch
):
    def refuse(*_, **__):
        raise ValueError(failure)

    monkeypatch.setattr("pyvisa.ResourceManager", lambda: SimpleNamespace(open_resource=refuse))
    with pytest.raises(error, match=message):
        opened(f"analyzer:{resource}")
