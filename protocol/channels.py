"""One frame of channels, checked once so that nothing downstream has to."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError

Access = Literal["separate", "shared"]
Precoder = Literal["mrt", "zf", "mmse", "wmmse"]

MAX_DIMENSIONS = {"tiles": 256, "users": 256, "cells": 65_536, "antennas": 1024}
MAX_FRAME_BYTES = 64 * 2**20
"""The three arrays of one frame together, in single precision as they travel."""

MAX_LEVEL_DBM = 300.0
MAX_FREQUENCY_HZ = 1e15
_MAX_COEFFICIENT = 1e18  # Its square still fits single precision.
_MAX_WEIGHT = 1e18
_MAX_GATHERED_BYTES = 2**31
_MAX_GATHERED_FRAMES = 10**6


def check_size(*, tiles: int, users: int, cells: int, antennas: int) -> None:
    """Refuse a frame's dimensions before any array of that size is made."""
    sizes = {"tiles": tiles, "users": users, "cells": cells, "antennas": antennas}
    for name, size in sizes.items():
        if not 1 <= size <= MAX_DIMENSIONS[name]:
            raise InputError(f"a frame has 1 to {MAX_DIMENSIONS[name]} {name}, not {size}.")
    size = 8 * (users * antennas + tiles * cells * (users + antennas))
    if size > MAX_FRAME_BYTES:
        raise InputError(
            f"a frame of this size takes {size / 2**20:.0f} MiB; the limit is "
            f"{MAX_FRAME_BYTES >> 20} MiB. Use fewer tiles, cells, users or antennas."
        )


def check_quotas(tiles_per_user: ArrayLike | None, *, tiles: int, users: int) -> IntArray:
    """The least number of tiles for each user, (K,). By default I // K each."""
    if tiles_per_user is None:
        return np.full(users, tiles // users)
    quotas = np.asarray(tiles_per_user)
    if quotas.shape != (users,):
        raise InputError(f"tiles_per_user has {quotas.size} entries, but there are {users} users.")
    listed = quotas.tolist()
    if quotas.dtype.kind not in "iuf" or not all(each >= 0 and each % 1 == 0 for each in listed):
        raise InputError(f"tiles_per_user must be whole numbers from 0, not {listed}.")
    if (wanted := sum(listed)) > tiles:
        raise InputError(f"tiles_per_user asks for {wanted:g} tiles, but there are only {tiles}.")
    return quotas.astype(int)


def check_weights(weights: ArrayLike, users: int) -> FloatArray:
    """The factor of each user's rate, (K,)."""
    values = np.asarray(weights)
    if values.shape != (users,):
        raise InputError(f"weights has {values.size} entries, but there are {users} users.")
    if values.dtype.kind not in "iuf" or not (values.min() >= 0 and 0 < values.max() < _MAX_WEIGHT):
        raise InputError(
            f"weights must lie from 0 to below {_MAX_WEIGHT:g}, and not all be 0; not "
            f"{values.tolist()}."
        )
    return values.astype(float)


def check_access(access: str, precoder: str | None, *, users: int, antennas: int) -> None:
    """Refuse an unknown name, and a precoder that cannot serve these users."""
    if access not in get_args(Access):
        raise InputError(f"access is separate or shared, not {access!r}.")
    if precoder not in (None, *get_args(Precoder)):
        raise InputError(f"precoder is one of {', '.join(get_args(Precoder))}, not {precoder!r}.")
    if access == "shared" and precoder == "zf" and users > antennas:
        raise InputError(
            f"zero forcing needs an antenna for each user, but there are {antennas} for {users}. "
            "Choose the precoder mmse or wmmse."
        )


@dataclass(frozen=True, eq=False, init=False)
class Channels:
    """One frame: the links between a BS with M antennas, I tiles of N cells, and K users.

    Nothing is conjugated: user k sees `direct[k]` plus, for every tile i and cell n,
    `tile_user[i, k, n] * reflection[i, n] * bs_tile[i, n]`. Coefficients are linear amplitudes that
    include the path loss, and a tile's cells run row by row. Each argument is also an attribute.

    Args:
        direct: From each antenna to each user, past the surface, (K, M) complex. None: blocked.
        tile_user: From each cell to each user, (I, K, N) complex. A tile of fewer than N cells has
            zeros for the rest.
        bs_tile: From each antenna to each cell, (I, N, M) complex.
        power_dbm: What the BS sends to each user.
        noise_dbm: The noise at a user, over the whole bandwidth.
        bandwidth_hz: What each user has; it turns bit/s/Hz into a rate.
        tiles_per_user: The least number of tiles that each user gets, (K,). None: I // K each.
        frequency_hz: The carrier. If given, a controller refuses the frame unless its tiles work
            there.
        access: "separate": each user has a band of its own, and a maximum-ratio beam. "shared":
            all have the one band and interfere, and the BS's budget is K times `power_dbm`.
        precoder: The beams in a shared band: "mrt", "zf" or "mmse" with equal powers, or "wmmse",
            which also shares the budget out. None is "wmmse".
        weights: The factor of each user's rate in the weighted sum rate, (K,). None: 1 each.

    Raises:
        InputError: The shapes disagree, a value is not finite, or the frame is over 64 MiB.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> tile_user, bs_tile = np.full((4, 2, 16), 1e-3), np.full((4, 16, 8), 1e-3)
        >>> frame = irs.Channels(None, tile_user, bs_tile, 30, -90, bandwidth_hz=10e6)
        >>> frame.tiles, frame.users, frame.cells, frame.antennas
        (4, 2, 16, 8)
    """

    direct: ComplexArray
    tile_user: ComplexArray
    bs_tile: ComplexArray
    power_dbm: float
    noise_dbm: float
    bandwidth_hz: float
    tiles_per_user: IntArray
    frequency_hz: float | None = None
    access: Access = "separate"
    precoder: Precoder | None = None
    weights: FloatArray | None = None

    def __init__(
        self,
        direct: ArrayLike | None,
        tile_user: ArrayLike,
        bs_tile: ArrayLike,
        power_dbm: float,
        noise_dbm: float,
        bandwidth_hz: float,
        tiles_per_user: ArrayLike | None = None,
        frequency_hz: float | None = None,
        access: Access | None = None,
        precoder: Precoder | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        tile_user = _checked("tile_user", tile_user, "IKN", {})
        tiles, users, cells = tile_user.shape
        bs_tile = _checked("bs_tile", bs_tile, "INM", {"I": tiles, "N": cells})
        antennas = bs_tile.shape[2]
        check_size(tiles=tiles, users=users, cells=cells, antennas=antennas)
        if direct is None:
            direct = np.zeros((users, antennas), bs_tile.dtype)
        for name, level in ("power_dbm", power_dbm), ("noise_dbm", noise_dbm):
            if not abs(level) <= MAX_LEVEL_DBM:
                raise InputError(f"{name} must lie within +-{MAX_LEVEL_DBM:g} dBm, not {level}.")
        vars(self).update(  # The way past `frozen` for a constructor that converts.
            direct=_checked("direct", direct, "KM", {"K": users, "M": antennas}),
            tile_user=tile_user,
            bs_tile=bs_tile,
            power_dbm=float(power_dbm),
            noise_dbm=float(noise_dbm),
            bandwidth_hz=_checked_hz("bandwidth_hz", bandwidth_hz),
            tiles_per_user=check_quotas(tiles_per_user, tiles=tiles, users=users),
        )
        if frequency_hz is not None:  # Else left out, so that `vars` holds only numbers to save.
            vars(self).update(frequency_hz=_checked_hz("frequency_hz", frequency_hz))
        check_access(access or "separate", precoder, users=users, antennas=antennas)
        if access == "shared":
            vars(self).update(access=access)
        if precoder:
            vars(self).update(precoder=precoder)
        if weights is not None:
            vars(self).update(weights=check_weights(weights, users))

    @property
    def tiles(self) -> int:
        """I, the number of tiles."""
        return self.tile_user.shape[0]

    @property
    def users(self) -> int:
        """K, the number of users."""
        return self.tile_user.shape[1]

    @property
    def cells(self) -> int:
        """N, the number of cells in the largest tile."""
        return self.tile_user.shape[2]

    @property
    def antennas(self) -> int:
        """M, the number of the BS's antennas."""
        return self.bs_tile.shape[2]

    @property
    def snr_amplitude(self) -> float:
        """The factor that puts a received amplitude in units of the noise's."""
        return math.pow(10, (self.power_dbm - self.noise_dbm) / 20)


def sharing_of(source: Any) -> dict[str, Any]:
    """How the users of a frame or a scenario share the BS, as arguments of `Channels`."""
    return {key: getattr(source, key) for key in ("access", "precoder", "weights")}


def as_frames(frames: Iterable[Channels] | Channels) -> Sequence[Channels]:
    """One frame, or an iterator's frames, as a sequence. An endless iterator is refused."""
    if isinstance(frames, Channels):
        return [frames]
    if isinstance(frames, Sequence):
        return frames
    gathered, size = [], 0
    for frame in frames:
        gathered.append(frame)
        size += frame.tile_user.nbytes + frame.bs_tile.nbytes
        if size > _MAX_GATHERED_BYTES or len(gathered) > _MAX_GATHERED_FRAMES:
            raise InputError(
                f"the frames have not ended after {len(gathered):,}. `draw_frames` never ends, "
                "so take some with `itertools.islice`."
            )
    return gathered


def _checked_hz(name: str, value: float) -> float:
    if not 0 < value <= MAX_FREQUENCY_HZ:
        raise InputError(f"{name} must be above 0 and at most {MAX_FREQUENCY_HZ:g}, not {value}.")
    return float(value)


def _checked(name: str, values: ArrayLike, axes: str, known: dict[str, int]) -> ComplexArray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}.")
    if array.ndim != len(axes) or any(array.shape[axes.index(a)] != n for a, n in known.items()):
        wanted = ", ".join(f"{axis}={known[axis]}" if axis in known else axis for axis in axes)
        raise InputError(f"{name} has the shape {array.shape}, but ({wanted}) is needed.")
    array = np.ascontiguousarray(array, np.complex64 if array.dtype == np.complex64 else complex)
    # NaN fails every comparison, so the extremes of the parts settle all of it without a copy.
    parts = array.view(array.real.dtype)
    if parts.size and not -_MAX_COEFFICIENT < parts.min() <= parts.max() < _MAX_COEFFICIENT:
        *place, part = np.argwhere(~(np.abs(parts) < _MAX_COEFFICIENT))[0].tolist()
        index = [*place, part // 2]
        raise InputError(
            f"{name}{index} is {array[tuple(index)]!s}: channels must be finite, "
            f"without NaN, and below {_MAX_COEFFICIENT:g}."
        )
    return array
