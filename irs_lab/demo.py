"""Emulated boards that fit a scenario, and a controller on them, each in a process of its own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from irs_core.packages import require_ours

require_ours("bs_sim")

from bs_sim.geometry import own_tiles
from bs_sim.scenario import Scenario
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
    """The arguments of `irs emulate`: OpenSourceRIS boards if they fit, else one native board."""
    tiles = own_tiles(scenario)
    tile, stock = tiles[0], default_layout("opensourceris")
    low_hz, high_hz = stock.band_hz or (0, 0)
    if (tile.rows, tile.columns) == stock.shape and low_hz <= scenario.frequency_hz <= high_hz:
        return [["opensourceris", f"--serial-number={number + 1}"] for number in range(len(tiles))]
    layout = [f"--tiles=1x{len(tiles)}", f"--cells={tile.rows}x{tile.columns}"]
    return [["native", *layout, f"--pitch-m={tile.pitch_m[0]}"]]
