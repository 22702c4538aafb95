"""The `irs_room` fixture. As in the plugin, nothing of ours is imported until it is used."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from irs_hw.emulation import EmulatedBoard
    from irs_measure import Room


@pytest.fixture
def irs_room(request: pytest.FixtureRequest, irs_board: EmulatedBoard) -> Iterator[Room]:
    """An emulated room in front of a board: call it for a reading, or `.serve(kind)` it.

    Args:
        request: Pytest's. The marker `irs_room(...)` takes the arguments of `Room`.
        irs_board: The fixture with the emulated board.
    """
    from irs_measure import Room

    marker = request.node.get_closest_marker("irs_room")
    with Room([irs_board], **(marker.kwargs if marker else {})) as room:
        yield room
