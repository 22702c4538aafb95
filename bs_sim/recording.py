"""Recorded channels: a file's named arrays as a sequence of frames."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from typing import Any, get_args, overload

import numpy as np
from numpy.typing import NDArray

from bs_sim.axes import CARRIER, CHANNEL_AXES, SETTINGS, SHARED_BAND, WEIGHTS, Source
from bs_sim.scenario import load_scenario
from irs_core.errors import InputError
from irs_core.readers.arrays import Arrays
from irs_core.readers.text import printable
from protocol.channels import MAX_FREQUENCY_HZ, Channels, Precoder, check_weights

log = logging.getLogger(__name__)


class Recording(Sequence[Channels]):
    """Every frame is checked up front, so that a bad one cannot end a replay half way.

    `settings` override the file's. `matlab` says that trailing axes of length 1 may be missing.
    """

    def __init__(
        self,
        arrays: Arrays,
        sources: Sequence[Source],
        *,
        tiles: int | None,
        settings: Mapping[str, Any],
        matlab: bool,
    ) -> None:
        mapped = _by_key(sources, arrays)
        self._links, self._frames = _find_links(arrays, mapped, matlab)
        if tiles is not None:
            self._links |= _cut(self._links["tile_user"], self._links["bs_tile"], tiles)
        names = {key: mapped[key].variable if key in mapped else key for key in SETTINGS}
        if CARRIER in mapped:
            names[CARRIER] = mapped[CARRIER].variable
        elif CARRIER in arrays and _is_carrier(arrays[CARRIER]):
            names[CARRIER] = CARRIER
        if WEIGHTS in mapped:
            names[WEIGHTS] = mapped[WEIGHTS].variable
        elif WEIGHTS not in settings and _has_weights(arrays, self._links["tile_user"].shape[2]):
            names[WEIGHTS] = WEIGHTS
        settings = _shared_band(arrays) | dict(settings)
        self._settings = {
            key: _setting(key, arrays[name])
            for key, name in names.items()
            if name in arrays and key not in settings
        } | dict(settings)
        paper = load_scenario("paper")
        assumed = {key: getattr(paper, key) for key in SETTINGS[:3] if key not in self._settings}
        self._settings |= assumed
        for frame in range(self._frames):
            try:
                self[frame]
            except InputError as error:
                raise InputError(f"frame {frame}: {error}" if frame else str(error)) from None
        if assumed:
            values = ", ".join(f"{key} = {value:.4g}" for key, value in assumed.items())
            log.warning("the file does not say, so the `paper` scenario's hold: %s", values)
        if "direct" not in self._links:
            log.warning("there is no `direct` among the channels, so the direct link is zero")

    def __len__(self) -> int:
        return self._frames

    @overload
    def __getitem__(self, index: int) -> Channels: ...
    @overload
    def __getitem__(self, index: slice) -> list[Channels]: ...
    def __getitem__(self, index: int | slice) -> Channels | list[Channels]:
        if isinstance(index, slice):
            return [self[frame] for frame in range(self._frames)[index]]
        frame = range(self._frames)[index]
        links = {key: array[frame % len(array)] for key, array in self._links.items()}
        return Channels(**{"direct": None, **links, **self._settings})


def _is_carrier(array: NDArray[Any]) -> bool:
    """A sweep's axis, or a 0 that stands for baseband, must not keep a file from opening."""
    return array.size == 1 and np.isreal(array).all() and 0 < array.real.item() <= MAX_FREQUENCY_HZ


def _has_weights(arrays: Arrays, users: int) -> bool:
    """A beamformer's weights, say, must not keep a file from opening."""
    if WEIGHTS not in arrays:
        return False
    try:
        check_weights(arrays[WEIGHTS].ravel(), users)
    except InputError as error:
        log.warning("the file's weights are not used as the users': %.200s", error)
        return False
    return True


def _shared_band(arrays: Arrays) -> dict[str, Any]:
    if SHARED_BAND not in arrays:
        return {}
    names = dict(enumerate(get_args(Precoder)))
    if (number := _setting(SHARED_BAND, arrays[SHARED_BAND])) not in names:
        raise InputError(f"{SHARED_BAND} must be one of {names}, not {number:g}.")
    return {"access": "shared", "precoder": names[number]}


def _by_key(sources: Sequence[Source], arrays: Arrays) -> dict[str, Source]:
    mapped: dict[str, Source] = {}
    for source in sources:
        if source.key in mapped:
            raise InputError(f"`maps=` names {source.key} twice.")
        if source.variable not in arrays:
            raise InputError(f"there is no variable {source.variable}. {_inventory(arrays)}")
        mapped[source.key] = source
    return mapped


def _find_links(
    arrays: Arrays, mapped: dict[str, Source], matlab: bool
) -> tuple[dict[str, NDArray[Any]], int]:
    """Our own names leave the frame axis optional: take the one reading in which all agree."""
    choices = []
    for key, axes in CHANNEL_AXES.items():
        variable = mapped[key].variable if key in mapped else key
        if key == "direct" and (variable not in arrays or arrays[variable].shape == (0, 0)):
            continue  # Left out, or MATLAB's [].
        if key in mapped:
            choices.append([mapped[key]])
        elif key in arrays:
            choices.append(_readings(key, axes, arrays[key].shape, matlab))
        else:
            raise InputError(
                f"there is no {key}. {_inventory(arrays)}\nSay which variable holds each channel, "
                "and its axes (T frames, N cells, K users, M antennas), as in "
                "`maps=['bs_tile=H:NMT', 'tile_user=G:KNT', 'direct=D:KMT']` `tiles=4`"
            )
    found, errors = {}, []
    for sources in itertools.product(*choices):
        try:
            links = {source.key: source.arrange(arrays[source.variable]) for source in sources}
            sizes = _agreed_sizes(sources, links, arrays)
            found[tuple(sorted(sizes.items()))] = links, sizes["T"]
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        raise InputError(
            f"the axes can be read in two ways; say which by `maps=`. {_inventory(arrays)}"
        )
    if not found:
        raise errors[0]
    return found.popitem()[1]


def _readings(key: str, axes: str, shape: tuple[int, ...], matlab: bool) -> list[Source]:
    readings = [
        Source(key, key, letters)
        for letters in (axes, "T" + axes)
        if len(shape) == len(letters) or (matlab and len(shape) < len(letters))
    ]
    if not readings:
        wanted = ", ".join(axes)
        raise InputError(f"{key} has the shape {shape}, but ({wanted}) or (T, {wanted}) is needed.")
    return readings


def _agreed_sizes(sources: Sequence[Source], links: Arrays, arrays: Arrays) -> dict[str, int]:
    sizes: dict[str, tuple[int, str]] = {}
    for source in sources:
        shape = arrays[source.variable].shape
        described = f"{source.variable} (shape {shape}, read as {source.axes})"
        for letter, size in zip(
            "T" + CHANNEL_AXES[source.key], links[source.key].shape, strict=True
        ):
            if letter == "T" and "T" not in source.axes:
                continue
            if size == 0:
                raise InputError(f"{described} is empty.")
            first_size, first = sizes.setdefault(letter, (size, described))
            if size != first_size:
                raise InputError(f"{letter} is {first_size} in {first}, but {size} in {described}.")
    return {"T": 1} | {letter: size for letter, (size, _) in sizes.items()}


def _cut(tile_user: NDArray[Any], bs_tile: NDArray[Any], tiles: int) -> dict[str, NDArray[Any]]:
    _, present, users, cells = tile_user.shape
    if present == tiles:
        return {}
    if present > 1:
        raise InputError(f"`tiles={tiles}` cuts one cell axis, but the file has {present} tiles.")
    if tiles < 1 or cells % tiles:
        raise InputError(f"`tiles={tiles}` does not cut {cells} cells into equal tiles.")
    return {
        "tile_user": tile_user.reshape(-1, users, tiles, cells // tiles).swapaxes(1, 2),
        "bs_tile": bs_tile.reshape(len(bs_tile), tiles, cells // tiles, -1),
    }


def _setting(key: str, array: NDArray[Any]) -> Any:
    if key in ("tiles_per_user", WEIGHTS):
        return array.ravel()
    if array.size != 1 or array.dtype.kind not in "iuf":
        raise InputError(
            f"{key} must be one real number, not {array.dtype} of shape {array.shape}."
        )
    return float(array.item())


def _inventory(arrays: Arrays) -> str:
    listed = [f"{printable(name)} {arrays[name].shape}" for name in itertools.islice(arrays, 40)]
    return f"The file's variables are {', '.join(listed)}{', ...' * (len(arrays) > 40)}."
