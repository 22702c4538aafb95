"""Opening NumPy, MATLAB, Octave and HDF5 channel files, and saving our own."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bs_sim.axes import CARRIER, CHANNEL_AXES, SETTINGS, SHARED_BAND, WEIGHTS, Source
from bs_sim.recording import Recording
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.arrays import read_arrays
from irs_core.saving import save_arrays
from protocol.channels import Access, Channels, Precoder, as_frames
from protocol.radio import precoder_of

MAX_FILE_BYTES = 4 * 2**30
_NUMBERS = (*SETTINGS, CARRIER, WEIGHTS)
_MAX_SAVED_BYTES = 2 * 2**30  # MATLAB opens no larger variable in this version of its files.


def load_channels(
    path: StrPath,
    *,
    maps: Sequence[str] = (),
    tiles: int | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    bandwidth_hz: float | None = None,
    tiles_per_user: Sequence[int] | None = None,
    access: Access | None = None,
    precoder: Precoder | None = None,
    weights: Sequence[float] | None = None,
) -> Sequence[Channels]:
    """The frames of a channel file, each of them checked.

    Without `maps`, it holds complex arrays `tile_user`, (I, K, N), `bs_tile`, (I, N, M), and
    perhaps `direct`, (K, M): for I tiles of N cells, K users and M antennas. Each may have a first
    axis of T frames. Levels that nobody gives are those of the scenario `paper`.

    Args:
        path: A NumPy, MATLAB, Octave or HDF5 file.
        maps: `KEY=VARIABLE:AXES[:conj]` for each channel that has another name or other axes,
            such as `bs_tile=H:NMT`, with the letters above. A field of a struct is `NAME.FIELD`.
        tiles: Cuts a single cell axis into this many equal tiles.
        power_dbm: The transmit power per user. This and the rest override the file's.
        noise_dbm: The noise power.
        bandwidth_hz: The bandwidth per user.
        tiles_per_user: The least number of tiles for each user, (K,).
        access: "separate" or "shared", as for `Channels`.
        precoder: The beams in a shared band: "mrt", "zf", "mmse" or "wmmse".
        weights: The factor of each user's rate, (K,).

    Returns:
        One `Channels` per frame.

    Raises:
        InputError: The file cannot be read, lacks a channel, or has shapes that do not agree or
            values that are not finite.

    Example:
        ::

            maps = ["bs_tile=H:NMT", "tile_user=G:KNT"]
            frames = irs.load_channels("mine.mat", maps=maps, tiles=4)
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
    given: dict[str, Any] = {"access": access, "precoder": precoder, WEIGHTS: weights}
    given |= zip(SETTINGS, (power_dbm, noise_dbm, bandwidth_hz, tiles_per_user), strict=True)
    settings = {key: value for key, value in given.items() if value is not None}
    try:
        return Recording(arrays, sources, tiles=tiles, settings=settings, matlab=arrays.matlab)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_channels(path: StrPath, frames: Iterable[Channels] | Channels) -> None:
    """Write frames as a channel file, for `load_channels` and every command that takes one.

    Args:
        path: A MATLAB file if it ends in .mat, and else an .npz.
        frames: One, or several with the same size, power, noise, bandwidth, carrier, quotas,
            access, precoder and weights.

    Raises:
        InputError: There are no frames, they differ in more than their coefficients, they take
            more than 2 GiB, or the folder cannot be written to.
        OSError: Writing failed. An older file then stays as it was.
    """
    if not (frames := as_frames(frames)):
        raise InputError("there are no frames to save.")
    check_frame_count(frames[0], len(frames))
    first = _shared(frames[0])
    for number, frame in enumerate(frames):
        for key, value in _shared(frame).items():
            if value != first[key]:
                raise InputError(
                    f"a channel file has one {key} for all frames, but frame 0 has {first[key]} "
                    f"and frame {number} has {value}."
                )
    arrays = {key: first[key] for key in _NUMBERS if first[key] is not None}
    if frames[0].access == "shared":
        arrays[SHARED_BAND] = get_args(Precoder).index(precoder_of(frames[0]))
    arrays |= {key: np.array([getattr(frame, key) for frame in frames]) for key in CHANNEL_AXES}
    save_arrays(path, arrays)


def check_frame_count(frame: Channels, count: int) -> None:
    """Refuse to gather more such frames than a saved file holds."""
    most = _MAX_SAVED_BYTES // sum(getattr(frame, key).nbytes for key in CHANNEL_AXES)
    if count > most:
        raise InputError(
            f"{count:,} such frames take more than {_MAX_SAVED_BYTES >> 30} GiB. "
            f"Take at most {most:,} at a time."
        )


def _shared(frame: Channels) -> dict[str, Any]:
    settings = {key: np.asarray(getattr(frame, key)).tolist() for key in _NUMBERS}
    settings |= {"access": frame.access, "precoder": precoder_of(frame)}
    return settings | {"size (I, K, N, M)": (*frame.tile_user.shape, frame.antennas)}
