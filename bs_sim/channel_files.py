"""Opening NumPy, MATLAB, Octave and HDF5 channel files."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bs_sim.axes import CHANNEL_AXES, SETTINGS, Source
from bs_sim.recording import Recording
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.arrays import read_arrays
from protocol.channels import Channels

MAX_FILE_BYTES = 4 * 2**30


def load_channels(
    path: StrPath,
    *,
    maps: Sequence[str] = (),
    tiles: int | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    bandwidth_hz: float | None = None,
    tiles_per_user: Sequence[int] | None = None,
) -> Sequence[Channels]:
    """The frames of a channel file, each of them checked.

    Args:
        path: A NumPy, MATLAB, Octave or HDF5 file.
        maps: `KEY=VARIABLE:AXES[:conj]` for each channel that has another name or other axes,
            such as `bs_tile=H:NMT`. A field of a struct is `NAME.FIELD`.
        tiles: Cuts a single cell axis into this many equal tiles.
        power_dbm: The transmit power per user. This and the rest override the file's.
        noise_dbm: The noise power.
        bandwidth_hz: The bandwidth per user.
        tiles_per_user: The least number of tiles for each user, (K,).

    Returns:
        One `Channels` per frame.
    """
    sources = [Source.parse(text) for text in maps]
    needed = {*CHANNEL_AXES, *SETTINGS, *(source.variable for source in sources)}
    mapped = {source.key: source.variable for source in sources}
    links = {"tile_user": "tile_user", "bs_tile": "bs_tile"} | mapped
    arrays = read_arrays(
        Path(path),
        max_bytes=MAX_FILE_BYTES,
        needed=needed,
        enough=lambda found: all(name in found for name in links.values()),
    )
    for name in sorted(arrays.from_cells & needed):
        logging.getLogger(__name__).warning(
            "the cells of %s are stacked along its first axis, to %s", name, arrays[name].shape
        )
    given = zip(SETTINGS, (power_dbm, noise_dbm, bandwidth_hz, tiles_per_user), strict=True)
    settings = {key: value for key, value in given if value is not None}
    try:
        return Recording(arrays, sources, tiles=tiles, settings=settings, matlab=arrays.matlab)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
