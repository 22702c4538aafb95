"""Opening .npz and MATLAB channel files."""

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
    """The frames of a channel file. `maps` are `KEY=VARIABLE:AXES[:conj]`."""
    sources = [Source.parse(text) for text in maps]
    needed = {*CHANNEL_AXES, *SETTINGS, *(source.variable for source in sources)}
    arrays = read_arrays(Path(path), max_bytes=MAX_FILE_BYTES, needed=needed)
    given = zip(SETTINGS, (power_dbm, noise_dbm, bandwidth_hz, tiles_per_user), strict=True)
    settings = {key: value for key, value in given if value is not None}
    try:
        matlab = Path(path).suffix.lower() == ".mat"
        return Recording(arrays, sources, tiles=tiles, settings=settings, matlab=matlab)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
