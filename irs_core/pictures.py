"""Figures as files and in notebooks. Matplotlib is slow to load, so import this late."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from irs_core.files import StrPath, write_whole


def as_bytes(figure: Figure, form: str = "png", *, dpi: int = 110) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # In a user's label: a box is drawn.
        figure.savefig(picture, format=form, dpi=dpi)
    return picture.getvalue()


def save_figure(path: StrPath, figure: Figure) -> None:
    """The format follows the file's ending: .png, .pdf or .svg."""
    write_whole(path, as_bytes(figure, Path(path).suffix[1:].lower()))


def legend_below(ax: Axes, handles: Sequence[Artist], columns: int, ticks_in: float = 0) -> Legend:
    """Under the x axis's label, whatever the axes' height. `ticks_in` is for tall tick labels."""
    below = ScaledTranslation(0, -0.5 - ticks_in, ax.figure.dpi_scale_trans)
    return ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=columns,
        frameon=False,
    )


def axes_or_new(ax: Axes | None) -> Axes:
    """New axes are pyplot's, so that a notebook or `pyplot.show` displays them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
