"""The console's life: a port on loopback, a token, and the threads that serve them."""

import logging
import os
import secrets
import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any, Self

from waitress.server import create_server
from waitress.wasyncore import close_all, loop

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from irs_hw.beams.places import Place
from irs_hw.surfaces.surface import Surface
from irs_lab.console import DEFAULT_PORT
from irs_lab.console.app import make_app
from irs_lab.console.bench import Bench
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import MAX_BODY_BYTES
from irs_lab.console.power import PowerLog
from irs_lab.console.scene import SharedScene
from irs_lab.console.view import PageState
from irs_measure.meters.meter import MeterFunction

_THREADS = 8
# Waitress takes a body in before we see the request. Past this it refuses unread, in plain text.
_MAX_BUFFERED_BYTES = 2 * MAX_BODY_BYTES


class Console:
    """A web page that shows and sets open boards, with routes for MATLAB, Octave and curl.

    It serves on 127.0.0.1, from threads of its own, until it is closed.

    Args:
        surface: From `Surface.open`, or from `connect` with `take_over` off. It stays yours to
            close, and the page shows what you write to it meanwhile.
        meter: Gives dBm or a complex amplitude for each user. With it the page charts the power,
            and runs experiments. Do not call it yourself meanwhile. If it is a `Room`, its
            receivers can be dragged.
        port: The TCP port. 0 picks a free one.
        frequency_hz: The carrier that the page starts with, and at which measured states hold.
        seed: For the random tables of each run.
        frame_log: A file that `irs bs --log` is writing. The page charts the rates added to it.
        transmitter: The source that the page starts with. By default that of an emulated room, or
            else azimuth 0.
        receivers: Where each user stands, as for `diagnose`. By default those of an emulated room.

    Attributes:
        url: The page's address, with the token that every request needs.

    Raises:
        RunError: The port is taken.
        InputError: The carrier is outside a board's band.

    Example:
        ::

            boards = ["opensourceris:emulated"]
            with irs.Surface.open(boards) as surface, irs.Console(surface) as console:
                input(f"Open {console.url}, and press Enter to stop.")
    """

    url: str

    def __init__(
        self,
        surface: Surface,
        meter: MeterFunction | None = None,
        *,
        port: int = DEFAULT_PORT,
        frequency_hz: float | None = None,
        seed: int | None = None,
        frame_log: StrPath | None = None,
        transmitter: Place | None = None,
        receivers: Sequence[Place] = (),
    ) -> None:
        token = secrets.token_hex(24)
        with ExitStack() as running:
            listener = running.enter_context(_listen(port))
            scene = SharedScene(surface, meter, frequency_hz, transmitter, receivers)
            bench = running.enter_context(closing(Bench(surface, scene)))
            power = None
            if meter is not None:
                power = running.enter_context(closing(PowerLog(meter)))
            jobs = running.enter_context(closing(Jobs(bench, power, seed)))
            view = running.enter_context(closing(PageState(bench, jobs, frame_log)))
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
            _keep_from_log(token, running)
            _serve(make_app(token, bench, jobs, view), listener, running)
            self._running = running.pop_all()

    def close(self) -> None:
        """Stop serving. A run is stopped, as by the page's button."""
        self._running.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"`port=` must lie from 0 to 65535, not {port}.")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise RunError(
            f"the console cannot listen on port {port}: {os.strerror(error.errno or 0)}.\n"
            "Is another console running? Give another `port=`, or 0 for any that is free."
        ) from None


def _keep_from_log(token: str, running: ExitStack) -> None:
    """Waitress names the path of a request whose client went away, and a script's has the token."""

    def is_harmless(record: logging.LogRecord) -> bool:
        return token not in record.getMessage()

    (log := logging.getLogger("waitress")).addFilter(is_harmless)
    running.callback(log.removeFilter, is_harmless)


def _serve(app: Any, listener: socket.socket, running: ExitStack) -> None:
    sockets: dict[int, Any] = {}
    server: Any = create_server(
        app,
        sockets,
        sockets=[listener],
        threads=_THREADS,
        max_request_body_size=_MAX_BUFFERED_BYTES,
        log_socket_errors=False,
    )
    stopping = threading.Event()

    # Waitress's own loop ends only when it has closed its sockets, perhaps under whoever wakes it.
    def run() -> None:
        while not stopping.is_set():
            loop(server.adj.asyncore_loop_timeout, use_poll=True, map=sockets, count=1)

    def stop() -> None:
        server.task_dispatcher.shutdown()
        stopping.set()
        server.pull_trigger()
        thread.join()
        close_all(sockets)

    (thread := threading.Thread(target=run, name="console", daemon=True)).start()
    running.callback(stop)
