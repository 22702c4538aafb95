"""Writing to the boards of four controllers at once, against writing to those of one."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from controller.service import Controller
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.flashing import require_served
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure, median_ms
from irs_lab.processes import Service
from irs_lab.remote.surface import connect

_WRITES = 100
_SLOW_WRITE_S = 0.05
_TIMEOUT_S = 30  # On a busy computer the figures should be poor, not missing.


def controllers() -> Iterator[Figure]:
    for kind in "opensourceris", "native":
        with ExitStack() as stack:
            # The baseline has its own controller, since two clients would end each other's run.
            started = [_start(stack, f"--board={kind}:emulated") for _ in range(5)]
            *four, one = (service.ready for service in started)
            name = f"write to 4 controllers, {kind} / to 1"
            yield Figure.of(name, *_write_ms(four, [one]), at_most=1.3)
            above_four, above_one = (
                _start(stack, f"--timeout-s={_TIMEOUT_S}", *(f"--connect={it}" for it in addresses))
                for addresses in (four, [one])
            )
            times_ms = _write_ms([above_four.ready], [above_one.ready])
            yield Figure.of("  both through a deciding controller", *times_ms, at_most=1.3)
    with ExitStack() as stack:
        *four, one = (_serve_slow_board(stack) for _ in range(5))
        name = f"write to 4 controllers, boards of {_SLOW_WRITE_S * 1000:g} ms / to 1"
        yield Figure.of(name, *_write_ms(four, [one]), at_most=1.3)


class _SlowBoard:
    """It only waits. Emulators compete for this computer's cores, as boards on four Pis do not."""

    layout = Layout(16, 16, 1, 0.02, 0.02)

    def write(self, table: Table) -> Table:
        time.sleep(_SLOW_WRITE_S)
        return table


def _serve_slow_board(stack: ExitStack) -> str:
    controller = stack.enter_context(Controller([_SlowBoard()], bind="127.0.0.1:0", policy="co"))
    (thread := threading.Thread(target=controller.serve)).start()
    stack.callback(thread.join)
    stack.callback(controller.stop)
    return controller.address


def _start(stack: ExitStack, *options: str) -> Service:
    return stack.enter_context(Service("controller", "--bind=127.0.0.1:0", "--policy=co", *options))


def _write_ms(addresses: list[str], baseline: list[str]) -> tuple[float, float]:
    with (
        connect(addresses, timeout_s=_TIMEOUT_S) as surface,
        connect(baseline, timeout_s=_TIMEOUT_S) as other,
    ):
        layout = surface.plan.layouts[0]
        shape = _WRITES, len(surface.plan.layouts), *layout.shape
        tables = np.random.default_rng(0).integers(layout.state_count, size=shape, dtype=np.uint8)
        ms, baseline_ms = median_ms(list(tables), partial(_write, surface), partial(_write, other))
    return ms, baseline_ms


def _write(surface: Surface, tables: Table) -> None:
    require_served(surface.write(tables[: len(surface.plan.layouts)]))
