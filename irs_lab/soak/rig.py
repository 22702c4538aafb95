"""The soak run's boards and processes, and the ways to disrupt them."""

import queue
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from irs_core.errors import RunError
from irs_hw.emulation import EmulatedBoard, Faults
from irs_hw.emulation.board import ConfiguredEmulator
from irs_hw.kinds import default_layout, find_kind
from irs_hw.layout import Layout
from irs_lab.processes import Service, ask_to_stop, resident_mb
from irs_lab.soak.judge import Told
from protocol.keys import make_keys

START_S = 0.3
FAULTS = {
    "lose": 5e-5,
    "corrupt": 1e-4,
    "late": 0.002,
    "noise": 0.005,
    "no_latch": 0.005,
    "restart": 2e-4,
    "reset_on_open": 1,
    "start_s": START_S,
}
HANG_S = 30.0
BAUD = 500_000  # For every board. At its own 115200, an OpenSourceRIS takes half of the run's time.

_DESCRIPTIONS = Path(__file__).with_name("boards")


class Rig:
    """A native board of two tiles, an OpenSourceRIS, two described ones; a controller; a BS."""

    def __init__(self, folder: Path, rng: np.random.Generator, stack: ExitStack) -> None:
        self._rng = rng
        stock = default_layout("opensourceris")
        native = replace(stock, columns=2 * stock.columns, tile_grid=(1, 2), bits=2, band_hz=None)
        mix = [
            ("native", native, "confirmed"),
            ("opensourceris", stock, "confirmed"),
            (str(_DESCRIPTIONS / "readable.toml"), None, "confirmed"),
            (str(_DESCRIPTIONS / "write-only.toml"), None, "acknowledged"),
        ]
        self.boards = [stack.enter_context(self._emulate(kind, layout)) for kind, layout, _ in mix]
        self.proofs = [proof for *_, proof in mix]  # Not asked of the code that is on trial.
        self._controller_keys = make_keys("controller", folder)
        self._station_keys = make_keys("bs", folder / "allowed")
        self._address = "tcp://127.0.0.1:0"
        self._running = {name: stack.enter_context(ExitStack()) for name in ("controller", "bs")}
        self._services: dict[str, Service] = {}
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def start_controller(self) -> None:
        service = Service(
            "controller",
            f"--bind={self._address}",
            f"--key={self._controller_keys[1]}",
            f"--allow={self._station_keys[0].parent}",
            *(f"--board={board.spec}" for board in self.boards),
        )
        self._services["controller"] = self._running["controller"].enter_context(service)
        self._address = service.ready

    def start_station(self, *, guests: bool) -> None:
        arguments = self._address, self._station_keys[1], self._controller_keys[0], self._seed()
        service = Service(*arguments, guests, module="irs_lab.soak.base_station")
        self._services["bs"] = self._running["bs"].enter_context(service)
        self._reader = threading.Thread(target=self._read, args=[service], daemon=True)
        self._reader.start()

    def stop(self, name: str, *, kill: bool) -> None:
        """End a process at a random moment of a frame. One that will not end is a hang."""
        time.sleep(self._rng.uniform(0, 0.02))
        process = self._services[name].process
        process.kill() if kill else ask_to_stop(process)
        try:
            process.wait(HANG_S)
        except subprocess.TimeoutExpired:
            raise RunError(f"the {name} hung on exit.") from None
        if name == "bs":
            self._reader.join()
        self._running[name].close()

    def reports(self) -> Iterator[Told]:
        """What the BS prints, as it comes."""
        while True:
            try:
                line = self._lines.get(timeout=HANG_S)
            except queue.Empty:
                raise RunError(f"no frame for {HANG_S:g} s: {self._cause()}") from None
            with suppress(msgspec.DecodeError):  # A kill may cut the last line.
                yield msgspec.json.decode(line, type=Told)

    def memory_mb(self) -> dict[str, float]:
        return {name: resident_mb(one.process.pid) for name, one in self._services.items()}

    def _cause(self) -> str:
        for name, service in self._services.items():
            if service.process.poll() is not None:
                last_words = service.messages().splitlines()[-1:]
                return "\n".join([f"the {name} ended.", *last_words])
        return "a hang."

    def _emulate(self, kind: str, layout: Layout | None) -> EmulatedBoard:
        fast = replace(find_kind(kind), baud=BAUD)
        faults = Faults.of(FAULTS)
        return ConfiguredEmulator(kind, fast, layout=layout, faults=faults, seed=self._seed())

    def _read(self, service: Service) -> None:
        with suppress(ValueError):  # Closed under us at the end.
            for line in service.process.stdout or ():
                self._lines.put(line)

    def _seed(self) -> int:
        return int(self._rng.integers(2**32))
