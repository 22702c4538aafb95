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
from irs_hw.emulation import emulate
from irs_hw.kinds import default_layout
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


class Rig:
    """A native board of two tiles and two OpenSourceRIS boards, a controller with keys, a BS."""

    def __init__(self, folder: Path, rng: np.random.Generator, stack: ExitStack) -> None:
        self._rng = rng
        stock = default_layout("opensourceris")
        native = replace(stock, columns=2 * stock.columns, tile_grid=(1, 2), bits=2, band_hz=None)
        self.boards = [
            stack.enter_context(emulate(kind, layout=layout, faults=FAULTS, seed=self._seed()))
            for kind, layout in (("native", native), *[("opensourceris", stock)] * 2)
        ]
        self._controller_keys = make_keys("controller", folder)
        self._station_keys = make_keys("bs", folder / "allowed")
        self._address = "tcp://127.0.0.1:0"
        self._running = {name: stack.enter_context(ExitStack()) for name in ("controller", "bs")}
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def start_controller(self) -> None:
        service = Service(
            "controller",
            f"--bind={self._address}",
            f"--key={self._controller_keys[1]}",
            f"--allow={self._station_keys[0].parent}",
            *(f"--board={board.spec}" for board in self.boards),
        )
        self._processes["controller"] = self._running["controller"].enter_context(service).process
        self._address = service.ready

    def start_station(self) -> None:
        arguments = self._address, self._station_keys[1], self._controller_keys[0], self._seed()
        service = Service(*arguments, module="irs_lab.soak.base_station")
        self._processes["bs"] = self._running["bs"].enter_context(service).process
        self._reader = threading.Thread(target=self._read, args=[service], daemon=True)
        self._reader.start()

    def stop(self, name: str, *, kill: bool) -> None:
        """End a process at a random moment of a frame. One that will not end is a hang."""
        time.sleep(self._rng.uniform(0, 0.02))
        process = self._processes[name]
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
                ended = [name for name, one in self._processes.items() if one.poll() is not None]
                cause = f"the {ended[0]} ended" if ended else "a hang"
                raise RunError(f"no frame for {HANG_S:g} s: {cause}.") from None
            with suppress(msgspec.DecodeError):  # A kill may cut the last line.
                yield msgspec.json.decode(line, type=Told)

    def memory_mb(self) -> dict[str, float]:
        return {name: resident_mb(process.pid) for name, process in self._processes.items()}

    def _read(self, service: Service) -> None:
        with suppress(ValueError):  # Closed under us at the end.
            for line in service.process.stdout or ():
                self._lines.put(line)

    def _seed(self) -> int:
        return int(self._rng.integers(2**32))
