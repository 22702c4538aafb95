"""Fixtures for testing a lab's own scripts against emulated boards and a real controller.

Pytest loads this wherever irs-lab is installed, and a lab may have a `protocol.py` or
`controller.py` of its own. So nothing of ours is imported until a fixture is used, and never
those two packages: the controller runs in a process of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

from irs_lab.pytest_room import irs_room as irs_room

if TYPE_CHECKING:
    from subprocess import Popen

    from irs_hw.emulation import EmulatedBoard


class RunningController(NamedTuple):
    """What the fixture `irs_controller` gives.

    Attributes:
        address: For `Client`, `connect` or `--connect`.
        process: The controller's own, to stop or signal.
    """

    address: str
    process: Popen[str]


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("irs-lab").addoption(
        "--irs-board",
        action="append",
        metavar="KIND:PORT",
        help="the board for `--pyargs irs_hw.conformance`, in place of the emulators; may repeat",
    )


def pytest_configure(config: pytest.Config) -> None:
    for marker in (
        "irs_board(kind='native', **options): what the irs_board fixture emulates",
        "irs_controller(*options): more command-line options for the irs_controller fixture",
        "irs_room(**options): the arguments of irs.Room for the irs_room fixture",
    ):
        config.addinivalue_line("markers", marker)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "_irs_named_board" in metafunc.fixturenames:
        from irs_hw.kinds import KINDS

        boards = metafunc.config.getoption("irs_board") or [f"{kind}:emulated" for kind in KINDS]
        metafunc.parametrize("_irs_named_board", boards)


@pytest.fixture
def irs_conformance_board(_irs_named_board: str) -> str:
    """The KIND:PORT that the conformance suite tests: --irs-board, or else each emulator."""
    return _irs_named_board


@pytest.fixture
def irs_emulate() -> Iterator[Callable[..., EmulatedBoard]]:
    """Call it like `emulate`, for as many boards as needed. They end with the test."""
    from irs_hw.emulation import emulate

    with ExitStack() as boards:
        yield lambda *kind, **options: boards.enter_context(emulate(*kind, **options))


@pytest.fixture
def irs_board(
    request: pytest.FixtureRequest, irs_emulate: Callable[..., EmulatedBoard]
) -> EmulatedBoard:
    """An emulated board: `.spec` to open, `.table` as it truly is, `.faults` to set.

    Args:
        request: Pytest's. The marker `irs_board(kind, ...)` takes the arguments of
            `emulate`; without it, the board is `native`.
        irs_emulate: The fixture that starts it, and ends it with the test.

    Example:
        In a test file of yours::

            @pytest.mark.irs_board("opensourceris", faults={"lose": 0.001})
            def test_my_script(irs_board):
                my_script(irs_board.spec)
                assert irs_board.table.any()
    """

    def start(kind: str = "native", **options: Any) -> EmulatedBoard:
        return irs_emulate(kind, **options)

    marker = request.node.get_closest_marker("irs_board")
    return start(*marker.args, **marker.kwargs) if marker else start()


@pytest.fixture
def irs_controller(
    request: pytest.FixtureRequest, irs_board: EmulatedBoard
) -> Iterator[RunningController]:
    """A controller process that listens on loopback at `.address`, until the test ends.

    Args:
        request: Pytest's. The marker `irs_controller("--policy=co")` adds command-line options.
        irs_board: The fixture with the emulated board that it drives.
    """
    from irs_lab.processes import Service

    marker = request.node.get_closest_marker("irs_controller")
    options = ["--bind=tcp://127.0.0.1:0", f"--board={irs_board.spec}"]
    with Service("controller", *options, *(marker.args if marker else ())) as service:
        yield RunningController(service.ready, service.process)
