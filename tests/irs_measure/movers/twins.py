"""Emulated rotctld, Grbl, generator and positioner, with the habits that mislead a driver."""

import math
import re
import socket
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np

from irs_hw.ports.waiting import readable
from irs_measure.emulation.scpi_machine import ScpiError, ScpiMachine, one_of, switch


class Motor:
    """Runs at a constant speed, after `delay_s`, and first to `overshoot` past its target."""

    def __init__(self, at=0.0, speed=2000.0):
        self.speed, self.delay_s, self.overshoot = speed, 0.0, 0.0
        self._times, self._places = [0.0], [at]

    @property
    def at(self):
        return float(np.interp(time.monotonic(), self._times, self._places))

    @property
    def is_moving(self):
        return time.monotonic() < self._times[-1]

    def go(self, target):
        start = self.at
        self._places = [start, target + math.copysign(self.overshoot, target - start), target]
        distances = np.cumsum([0, *abs(np.diff(self._places))])
        self._times = time.monotonic() + self.delay_s + distances / self.speed

    def stop(self):
        self._times, self._places = [0.0], [self.at]


class LineTwin:
    def __init__(self):
        self.heard, self.connections, self.is_mute = [], 0, False
        self.on_line = lambda line: None
        self._rest = b""

    def connect(self):
        self.connections += 1

    def feed(self, data):
        *lines, self._rest = (self._rest + data).split(b"\n")
        answers = ""
        for line in map(bytes.decode, lines):
            self.heard.append(line)
            self.on_line(line)
            answers += "" if self.is_mute else self.answer(line)
        return answers


class Rotctld(LineTwin):
    """It accepts a target at once."""

    def __init__(self, azimuths=(-180, 450)):
        super().__init__()
        self.azimuths, self.azimuth, self.elevation = azimuths, Motor(), Motor()
        self.reported, self.status = lambda angle: angle, 0

    def answer(self, line):
        command, *arguments = line.removeprefix("+\\").split()
        body, status = "", self.status
        if command == "dump_state":
            body = "Minimum Azimuth: {:f}\nMaximum Azimuth: {:f}\n".format(*self.azimuths)
            body += "Minimum Elevation: 0.000000\nMaximum Elevation: 90.000000\ndone\n"
        elif command == "get_pos":
            body = f"Azimuth: {self.reported(self.azimuth.at):.2f}\n"
            body += f"Elevation: {self.elevation.at:.2f}\n"
        elif command == "set_pos":
            azimuth, elevation = map(float, arguments)
            if self.azimuths[0] <= azimuth <= self.azimuths[1] and 0 <= elevation <= 90:
                self.azimuth.go(azimuth)
                self.elevation.go(elevation)
            else:
                status = -1
        elif command == "stop":
            self.azimuth.stop()
            self.elevation.stop()
        return f"{' '.join([command + ':', *arguments])}\n{body}RPRT {status}\n"


class Grbl(LineTwin):
    """A connection restarts it: it is deaf for a while, and forgets its position."""

    def __init__(self, settings=None, *, restarts=True):
        super().__init__()
        self.settings = {10: 1, 13: 0, 20: 0, 22: 0, 23: 0}
        for index in range(3):
            self.settings |= {100 + index: 80, 110 + index: 120_000, 130 + index: 200}
        self.settings |= settings or {}
        self.restarts, self.state, self.unasked, self.options = restarts, "Idle", "", "V"
        self.motors, self.offsets = [Motor(), Motor(), Motor()], [0.0, 0.0, 0.0]
        self._boots_at, self._reports = None, 0

    def connect(self):
        super().connect()
        if self.restarts:
            self.restart()

    def restart(self):
        self.motors, self._boots_at = [Motor(), Motor(), Motor()], time.monotonic() + 0.02
        self.state = "Alarm" if self.settings[22] else "Idle"

    def halt(self):
        for motor in self.motors:
            motor.stop()

    def feed(self, data):
        if self._boots_at:
            if time.monotonic() < self._boots_at:
                return ""
            self._boots_at = None
            return "\xff\r\nGrbl 1.1h ['$' for help]\r\n"
        answers, self.unasked = self.unasked, ""
        for piece in re.split(rb"([?\x85])", data):
            if piece == b"\x85":
                self.halt()
            elif piece == b"?":
                answers += "" if self.is_mute else self._report()
            else:
                answers += super().feed(piece)
        return answers

    def answer(self, line):
        if line == "$$":
            return "".join(f"${key}={value}\r\n" for key, value in self.settings.items()) + "ok\r\n"
        if line == "$I":
            return f"[VER:1.1h.20190825:]\r\n[OPT:{self.options},15,128]\r\nok\r\n"
        if line == "$H" and not self.settings[22]:
            return "error:5\r\n"
        if line in ("$H", "$X"):
            self.state = "Idle"
            return "ok\r\n"
        if not (jog := re.fullmatch(r"\$J=G90 G21 ([XYZ])(-?[\d.]+) F([\d.]+)", line)):
            return "error:16\r\n"
        if self.state != "Idle":
            return "error:8\r\n"
        index = "XYZ".index(jog[1])
        steps = self.settings[100 + index]
        self.motors[index].speed = min(float(jog[3]), self.settings[110 + index]) / 60
        self.motors[index].go(round((float(jog[2]) + self.offsets[index]) * steps) / steps)
        return "ok\r\n"

    def _report(self):
        def shown(numbers):
            inches = self.settings[13]
            return ",".join(f"{one / 25.4:.4f}" if inches else f"{one:.3f}" for one in numbers)

        state = "Jog" if any(motor.is_moving for motor in self.motors) else self.state
        at = np.array([motor.at for motor in self.motors])
        place = f"MPos:{shown(at)}" if self.settings[10] else f"WPos:{shown(at - self.offsets)}"
        self._reports += 1
        offset = "" if self._reports % 10 else f"|WCO:{shown(self.offsets)}"
        return f"<{state}|{place}|FS:0,0{offset}>\r\n"


class Generator(ScpiMachine):
    """Its level takes time to settle, and is clipped without a word. It also has a positioner."""

    MODEL = "signal generator"

    def __init__(self):
        self.limit_dbm, self.motor, self.emitted = 10.0, Motor(), []
        super().__init__(SimpleNamespace(carrier=None, measure=lambda *_, **__: np.zeros(0)), 0.02)

    def define(self):
        super().define()
        self.setting("power", "[SOURce:]POWer", 7.5, self._power)
        self.setting("frequency", "[SOURce:]FREQuency", 5.5e9, self._frequency)
        self.setting("unit", "UNIT:POWer", "DBUV", one_of("DBM", "DBUV"))
        self.setting("output", "OUTPut[:STATe]", "OFF", switch)
        self.on("POSition", lambda argument: self.motor.go(float(argument)))
        self.on("POSition?", lambda _: f"{self.motor.at:.2f} DEG")
        self.on("ABORt", lambda _: self.motor.stop())

    def is_free_running(self):
        return False

    def hear(self, line):
        answer = super().hear(line)
        signal = (float(self.settings["power"]), float(self.settings["frequency"]))
        if self.settings["output"] == "1" and [signal] != self.emitted[-1:]:
            self.emitted.append(signal)
        return answer

    def _power(self, argument):
        self.start_sweep()
        return f"{min(round(float(argument), 2), self.limit_dbm):+.8E}"

    def _frequency(self, argument):
        if float(argument) > 5.8e9:
            raise ScpiError('-222,"Data out of range"')
        return f"{float(argument):+.11E}"


@contextmanager
def served(twin):
    """Serves one client at a time on a loopback port, and gives HOST:PORT."""
    done = threading.Event()

    def serve():
        while not done.is_set():
            if readable([listener.fileno()], 0.005):
                with listener.accept()[0] as client, suppress(ConnectionError):
                    twin.connect()
                    converse(twin, client.fileno(), client.recv, client.sendall, done)

    with socket.create_server(("127.0.0.1", 0)) as listener, running(serve, done):
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def converse(twin, descriptor, read, write, done):
    while not done.is_set():
        data = b""
        if readable([descriptor], 0.005) and not (data := read(4096)):
            return
        write(twin.feed(data).encode("latin-1"))


@contextmanager
def running(job, done):
    thread = threading.Thread(target=job)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
