import numpy as np
import pytest
from matplotlib.figure import Figure

from irs_hw import Layout, Mount, Plan, plot_tables


def drawn(rows, columns, tile_grid=(1, 1)):
    """A board of 1 cm cells, of which only the top left one is set."""
    plan = Plan.offline([Mount("native", layout=Layout(rows, columns, 1, 0.01, 0.01, tile_grid))])
    table = np.zeros((rows, columns), np.uint8)
    table[0, 0] = 1
    return plot_tables(plan, [table], ax=Figure().subplots())


def test_the_first_cell_is_at_the_top_left_and_each_tile_is_outlined():
    ax = drawn(4, 8, (1, 2))
    [mesh] = ax.collections
    [(row, column)] = np.argwhere(mesh.get_array())
    assert mesh.get_coordinates()[row, column].tolist() == pytest.approx([-0.04, 0.02])
    assert [line.get_xdata().min() for line in ax.lines] == pytest.approx([-0.04, 0])


@pytest.mark.parametrize(("rows", "columns"), [(1, 64), (64, 1), (16, 16)])
def test_any_board_is_shown_whole_on_axes_with_room_for_ticks(rows, columns):
    ax = drawn(rows, columns)
    width_m, height_m = np.diff(ax.get_xlim())[0], np.diff(ax.get_ylim())[0]
    assert min(width_m / columns, height_m / rows) == pytest.approx(0.01)
    assert 0.99 < width_m / height_m < 4.01
