"""An emulated board on a port that any program can open, served by one thread."""

import os
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Self

import numpy as np

from irs_core.errors import InputError
from irs_core.files import StrPath, write_whole
from irs_hw.boards.kind import FullKind
from irs_hw.emulation.connectors import Connector, connector
from irs_hw.emulation.faults import Faults
from irs_hw.emulation.link import linked
from irs_hw.emulation.machine import Machine
from irs_hw.errors import BoardError
from irs_hw.kinds import find_kind
from irs_hw.layout import Layout, Table
from irs_hw.ports import devices
from irs_hw.ports.waiting import readable

_DEFAULT_SERIAL_NUMBER = "1"
_LOOK_FOR_OPEN_S = 0.01
_IDLE_S = 1.0
_CATCH_UP_S = 2.0
# A long sleep overshoots more than a short one, so each ends with a short one.
_LAST_SLEEP_S = 0.0003


class EmulatedBoard:
    """A running emulator, from `emulate`. Close it, or use it in a `with` block.

    Args:
        kind: A kind's name, or the path of a description.
        layout: In place of the kind's usual one, if it can have another.
        link: Becomes a lasting name for its serial port.
        state_file: Holds its true table as plain CSV, renewed before each answer.
        faults: How it fails. None: it does not.
        seed: Makes the faults repeatable.
        serial_number: What it reports, and is found by. If absent, it reports "1".
        listed: Whether `list_boards` and `irs boards` show it.
        port_number: Listen on this loopback port, even for a serial board; 0 picks a free one.

    Attributes:
        on_answer: If you set it, it is called with the true table whenever the board answers: on
            the emulator's thread, before the answer's first byte leaves.
    """

    def __init__(
        self,
        kind: str,
        *,
        layout: Layout | None = None,
        link: StrPath | None = None,
        state_file: StrPath | None = None,
        faults: Faults | None = None,
        seed: int | None = None,
        serial_number: str | None = None,
        listed: bool = True,
        port_number: int | None = None,
    ) -> None:
        found = self._find_kind(kind)
        if found.firmware is None or (layout := layout or found.layout) is None:
            raise InputError(f"the kind {kind} has no emulator.")
        self.kind, self.layout = kind, layout
        self.states = found.states
        self._kind, self._port_number = found, port_number
        self._is_silent = found.driver is not None and found.driver().proof == "sent"
        self.serial_number = _DEFAULT_SERIAL_NUMBER if serial_number is None else serial_number
        self.on_answer: Callable[[Table], None] | None = None
        self._machine = Machine(found, self.layout, self.serial_number, faults or Faults(), seed)
        self._machine.on_answer = self._answering
        self._link = None if link is None else _located(link)
        self._state_file = None if state_file is None else _located(state_file)
        self._saved: Table | None = None
        # Only a serial number that was asked for lets a search by serial number end here.
        self._listed, self._listed_serial_number = listed, serial_number
        self._identity = f"{kind} emulator {self._link or serial_number or os.urandom(8).hex()}"
        self._check_paths()

        self._connector: Connector | None = None
        self._device: str | None = None
        self._plug = ExitStack()
        self._jobs: SimpleQueue[tuple[Callable[[], None], threading.Event]] = SimpleQueue()
        self._running, self._is_calm = True, True
        self._failure: Exception | None = None
        self._save()
        with self._plug:
            self._follow_plug()
            self._plug = self._plug.pop_all()
        self._bell, self._bell_pull = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name=f"emulated {kind}", daemon=True)
        self._thread.start()

    @property
    def port(self) -> str:
        """The port to open. It is the `link` if there is one, and otherwise its present name."""
        return str(self._link or self._device)

    @property
    def spec(self) -> str:
        """Its kind and port, for `open_board`, `Surface.open` and `--board`."""
        return f"{self.kind}:{self.port}"

    @property
    def table(self) -> Table:
        """What the cells truly hold, (rows, columns), whatever the board says."""
        self._catch_up()
        return self._machine.cells.outputs.copy()

    @property
    def faults(self) -> Faults:
        """How it fails. Change them while it runs, as in `board.faults.lose = 0.01`."""
        return self._machine.faults

    def restart(self) -> None:
        """Cut the power for an instant: the table is lost, and the port stays."""
        self._do(lambda: self._machine.restart(time.monotonic()))

    def unplug(self) -> None:
        """Pull the cable: the port and the table are gone."""
        self._do(self._machine.unplug)

    def replug(self) -> None:
        """Return under another port name. The link follows."""
        self._do(lambda: self._machine.replug(time.monotonic()))

    def wait(self) -> None:
        """Block until the emulator is closed, and raise what stopped it if it failed."""
        while self._thread.is_alive():
            time.sleep(0.1)  # Unlike a join, this is safe to interrupt on every system.
        self.close()

    def close(self) -> None:
        """Stop it, and remove its port and its link.

        Raises:
            BoardError: It had stopped by itself, as when its state file cannot be written.
        """
        self._running = False
        self._ring()
        self._thread.join()
        self._bell.close()
        self._bell_pull.close()
        failure, self._failure = self._failure, None
        if failure:
            raise BoardError(f"the emulator stopped: {failure}") from failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find_kind(self, name: str) -> FullKind:
        return find_kind(name)

    def _check_paths(self) -> None:
        if self._link is None:
            return
        if self._state_file and os.path.realpath(self._link) == os.path.realpath(self._state_file):
            raise InputError(f"{self._link} cannot be both the link and the state file.")
        if any(one.description == _description(self._link) for one in devices.emulators()):
            raise InputError(f"{self._link} belongs to a running emulator. Choose another link.")

    def _catch_up(self) -> None:
        """Wait for a board that never answers to take in what was sent. Its host cannot."""
        if not self._is_silent or threading.current_thread() is self._thread:
            return
        deadline = time.monotonic() + _CATCH_UP_S
        with suppress(BoardError):
            while time.monotonic() < deadline:
                self._do(self._note_whether_calm)
                if self._is_calm:
                    return
                time.sleep(0.001)

    def _do(self, job: Callable[[], None]) -> None:
        """Run `job` on the emulator's thread, which alone touches the machine and the port."""
        done = threading.Event()
        self._jobs.put((job, done))
        self._ring()
        while threading.current_thread() is not self._thread and not done.wait(0.1):
            if not self._thread.is_alive():
                raise BoardError("the emulator has stopped.")

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell_pull.send(b"!")

    def _serve(self) -> None:
        try:
            while self._running:
                self._step()
        except Exception as error:
            self._failure = error
        finally:
            self._plug.close()

    def _step(self) -> None:
        machine, port = self._machine, self._connector
        fileno = port.fileno() if port and machine.has_room else None
        left_s = machine.next_event - time.monotonic()
        wait_s = left_s - _LAST_SLEEP_S if left_s > 2 * _LAST_SLEEP_S else max(left_s, 0)
        wait_s = min(wait_s, _LOOK_FOR_OPEN_S if fileno is None else _IDLE_S)
        waited_on = [self._bell.fileno()] if fileno is None else [self._bell.fileno(), fileno]
        ready = readable(waited_on, wait_s)

        now = time.monotonic()
        if port and machine.has_room and (fileno is None or fileno in ready):
            self._listen(port, now)
        arrived = machine.advance(now)
        if arrived and port:
            port.write(arrived)
        if machine.hangs_up() and port:
            port.hang_up()
        self._follow_plug()
        self._save()

        if self._bell.fileno() in ready:
            self._bell.recv(4096)
            while not self._jobs.empty():
                job, done = self._jobs.get()
                job()
                self._follow_plug()
                self._save()
                done.set()

    def _listen(self, port: Connector, now: float) -> bool:
        """Take in what a program has done to the port, and return whether it did anything."""
        opens, fileno, data = port.opens, port.fileno(), port.read()
        if port.opens > opens:
            self._machine.connect(now)
        self._machine.hear(now, data)
        return bool(data) or port.fileno() != fileno

    def _note_whether_calm(self) -> None:
        has_news = self._connector is not None and self._listen(self._connector, time.monotonic())
        self._is_calm = self._machine.has_heard_all and not has_news

    def _follow_plug(self) -> None:
        if self._connector and not self._machine.plugged:
            self._connector = None
            self._plug.close()
        elif self._machine.plugged and not self._connector:
            self._connector = self._plug.enter_context(
                closing(connector(self._kind, self._device, self._port_number))
            )
            self._device = self._connector.port
            if self._listed:
                self._plug.enter_context(devices.announced(self._as_device(self._device)))
            if self._link:
                self._plug.enter_context(linked(self._link, self._device))

    def _as_device(self, port: str) -> devices.Device:
        return devices.Device(
            port,
            _description(self._link),
            identity=self._identity,
            emulated=True,
            kind=self.kind,
            serial_number=self._listed_serial_number,
        )

    def _answering(self, table: Table) -> None:
        self._save()
        if on_answer := self.on_answer:
            on_answer(table)

    def _save(self) -> None:
        table, saved = self._machine.cells.outputs, self._saved
        if self._state_file is None or table is saved:
            return
        if saved is None or not np.array_equal(table, saved):
            text = "".join(",".join(map(str, row)) + "\n" for row in table.tolist())
            write_whole(self._state_file, text.encode(), durable=False)
        self._saved = table


class ConfiguredEmulator(EmulatedBoard):
    """For a kind that has been found already, and perhaps set by `PORT?NAME=VALUE`."""

    def __init__(self, name: str, kind: FullKind, **options: Any) -> None:
        self._found = kind
        super().__init__(name, **options)

    def _find_kind(self, name: str) -> FullKind:
        return self._found


def emulate(
    kind: StrPath,
    *,
    layout: Layout | None = None,
    link: StrPath | None = None,
    state_file: StrPath | None = None,
    faults: Faults | Mapping[str, float | str] | None = None,
    seed: int | None = None,
    serial_number: str | None = None,
    port_number: int | None = None,
) -> EmulatedBoard:
    """Start an emulated board, with all cells at 0. Close it, or use it in a `with` block.

    Args:
        kind: A kind's name, or the path of a description.
        layout: In place of the kind's usual one, if it can have another.
        link: Becomes a lasting name for its serial port.
        state_file: Holds its true table as plain CSV, renewed before each answer.
        faults: A Faults, or its values by name.
        seed: Makes the faults repeatable.
        serial_number: What it reports, and is found by.
        port_number: Listen on this loopback port, even for a serial board; 0 picks a free one.

    Returns:
        The running emulator. Any program can open its `spec` or `port`.

    Raises:
        InputError: The kind has no emulator or cannot have this layout, or a fault is wrong.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> with irs.emulate("opensourceris") as emulated, irs.open_board(emulated.spec) as board:
        ...     board.write(np.ones((16, 16)))
        ...     emulated.restart()
        ...     print(emulated.table.sum())
        0
    """
    return EmulatedBoard(
        os.fspath(kind),
        port_number=port_number,
        layout=layout,
        link=link,
        state_file=state_file,
        faults=Faults.of(faults) if isinstance(faults, Mapping) else faults,
        seed=seed,
        serial_number=None if serial_number is None else str(serial_number),
    )


def _located(path: StrPath) -> Path:
    """Proof against a change of folder, without following the last part if it is a link."""
    return Path(path).absolute()


def _description(link: Path | None) -> str:
    return "emulator" if link is None else f"emulator, linked as {link}"
