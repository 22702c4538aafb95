import numpy as np
import pytest

from irs_hw.conformance import TestBoardConformance  # noqa: F401
from irs_hw.emulation import emulate
from irs_hw.layout import Layout
from irs_hw.opening import open_board

# Tiles that end in mid-byte, and a table that takes two frames.
ODD = Layout(22, 57, bits=3, pitch_x_m=0.01, pitch_y_m=0.02, tile_grid=(2, 3))


@pytest.fixture(params=["opensourceris", "native", "native, odd"])
def irs_conformance_board(request):
    kind, _, odd = request.param.partition(", ")
    with emulate(kind, layout=ODD if odd else None) as emulator:
        found = np.eye(*emulator.layout.shape, dtype=np.uint8)
        with open_board(emulator.spec) as board:
            board.write(found)
        yield emulator.spec
        np.testing.assert_array_equal(emulator.table, found)
