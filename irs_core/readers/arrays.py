"""Named numeric arrays from .npy, .npz and .mat files. Nothing is unpickled, no link followed."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError

SUFFIXES = (".npy", ".npz", ".mat")
MAX_ARRAY_BYTES = 512 << 20

Arrays = Mapping[str, NDArray[Any]]
_Variables = dict[str, NDArray[Any] | None]
_SizeCheck = Callable[[int], None]

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MATLAB_HEADER_BYTES = 128
_MATLAB_COMPRESSED = 15


def holds_arrays(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_arrays(
    path: Path, *, max_bytes: int = MAX_ARRAY_BYTES, needed: Collection[str] = ()
) -> Arrays:
    """Every numeric array in the file. MATLAB's have their axes as MATLAB shows them.

    Variables of other kinds are left out, unless they are `needed`: then they are an error.
    """

    def check_size(size: int) -> None:
        if size > max_bytes:
            raise InputError(
                f"{path} is over the limit of {max_bytes >> 20} MB, unpacked. "
                "Save only the arrays that you need, or split the file."
            )

    try:
        variables = _read(path, check_size)
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen types for a damaged file.
        reason = getattr(error, "strerror", None) or f"it is damaged or of another kind ({error})"
        raise InputError(f"cannot read {path}: {reason}.") from None
    for name in needed:
        if name in variables and variables[name] is None:
            raise InputError(f"{path}: `{name}` is not plain numbers. Save it as a full array.")
    if not (arrays := {name: one for name, one in variables.items() if one is not None}):
        raise InputError(f"{path} holds no numeric array. Save the values as a plain array.")
    return arrays


def _read(path: Path, check_size: _SizeCheck) -> _Variables:
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(_MATLAB_HEADER_BYTES)
        file.seek(0)
        if start.startswith(b"\x93NUMPY"):
            return {path.stem: _npy(file, check_size)}
        if start.startswith(b"PK"):
            return _npz(file, check_size)
        if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
            return _hdf5(path, check_size)
        if path.suffix.lower() == ".mat":
            return _mat(file, start, check_size)
    raise ValueError("not a NumPy file")


def _npy(file: IO[bytes], check_size: _SizeCheck) -> NDArray[Any] | None:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "biufc":
        return None
    check_size(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes], check_size: _SizeCheck) -> _Variables:
    variables = {}
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_size(sum(member.file_size for member in members))
        for member in members:
            # Only with these two does zipfile stop unpacking at the declared size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("not packed as NumPy packs it")
            with archive.open(member) as content:
                variables[member.filename.removesuffix(".npy")] = _npy(content, check_size)
    return variables


def _mat(file: IO[bytes], header: bytes, check_size: _SizeCheck) -> _Variables:
    from scipy.io import loadmat, whosmat

    if order := {b"IM": "<", b"MI": ">"}.get(header[-2:]):  # Version 4 has no such header.
        for total in accumulate(_unpacked_sizes(file, order)):
            check_size(total)
    file.seek(0)
    listed = whosmat(file)
    shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
    check_size(sum(map(math.prod, shapes.values())))
    file.seek(0)
    loaded = loadmat(file, variable_names=list(shapes))
    return {
        name: loaded[name] if name in shapes and isinstance(loaded[name], np.ndarray) else None
        for name, _, _ in listed
    }


def _unpacked_sizes(file: IO[bytes], order: str) -> Iterator[int]:
    """Unpack a MAT file piece by piece without keeping it, since SciPy sets itself no limit."""
    file.seek(_MATLAB_HEADER_BYTES)
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        inflater = zlib.decompressobj()
        while piece := file.read(min(end - file.tell(), 1 << 12)):
            yield len(inflater.decompress(piece) if kind == _MATLAB_COMPRESSED else piece)


def _hdf5(path: Path, check_size: _SizeCheck) -> _Variables:
    import h5py

    with h5py.File(path, "r") as file:
        variables: _Variables = dict.fromkeys(file)
        items = {n: file[n] for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)}
        sets = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and _holds_own_numbers(item)
        }
        # A chunk is unpacked whole, and may be larger than its array.
        cells = {name: max(item.size, math.prod(item.chunks or ())) for name, item in sets.items()}
        check_size(sum(cells[name] * item.dtype.itemsize for name, item in sets.items()))
        for name, item in sets.items():
            array = np.asarray(item[()]).T
            if item.attrs.get("MATLAB_empty"):  # Then the file holds its shape in its place.
                array = np.zeros((0, 0))
            variables[name] = array["real"] + 1j * array["imag"] if array.dtype.names else array
    return variables


def _holds_own_numbers(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class", "double")
    return (
        not (item.external or item.is_virtual)
        and (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS
        and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))
    )
