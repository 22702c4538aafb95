"""Emulated boards that fit a scenario, and a controller on them, each in a process of its own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from irs_core.packages import require_ours

require_ours("bs_sim")

from bs_sim.geometry import own_tiles
from bs_sim.scenario import Scenario, surfaces_of
from irs_hw.kinds import default_layout
from irs_lab.processes import Service


@contextmanager
def emulated_system(scenario: Scenario, *controller_options: object) -> Iterator[Service]:
    """Yield the controller; its `ready` is the address to connect to."""
    with emulated_boards(scenario) as boards:
        options = "--bind=tcp://127.0.0.1:0", *(f"--board={board}" for board in boards)
        with Service("controller", *options, *controller_options) as controller:
            yield controller


@contextmanager
def emulated_boards(scenario: Scenario) -> Iterator[list[str]]:
    """Yield each board's KIND:PORT."""
    with ExitStack() as stack:
        started = [
            (kind, stack.enter_context(Service("emulate", kind, *options)))
            for kind, *options in _boards(scenario)
        ]
        yield [f"{kind}:{emulator.ready}" for kind, emulator in started]


def _boards(scenario: Scenario) -> list[list[str]]:
    """The arguments of `irs emulate`.

    Each surface is of OpenSourceRIS boards if they fit, and else one native board.
    """
    tiles, stock = own_tiles(scenario), default_layout("opensourceris")
    low_hz, high_hz = stock.band_hz or (0, 0)
    boards, first = [], 0
    for surface in surfaces_of(scenario):
        tile, numbers = tiles[first], range(first, first + surface.tiles)
        if (tile.rows, tile.columns) == stock.shape and low_hz <= scenario.frequency_hz <= high_hz:
            boards += [["opensourceris", f"--serial-number={number + 1}"] for number in numbers]
        else:
            layout = [f"--tiles=1x{surface.tiles}", f"--cells={tile.rows}x{tile.columns}"]
            boards.append(["native", *layout, f"--pitch-m={tile.pitch_m[0]}"])
        first = numbers.stop
    return boards
