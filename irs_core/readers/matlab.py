"""MAT files up to v7. SciPy sets itself no limit, so they are sized before it reads them."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from irs_core.readers.nested import MATLAB_NUMBERS, CellArray, Node, Unpacking

_HEADER_BYTES = 128
_PIECE_BYTES = 1 << 12
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_NUMERIC = range(6, 16)
_LOGICAL = 0x200


class _Variable(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]


def read_mat(file: IO[bytes], unpacking: Unpacking) -> dict[str, Node]:
    from scipy.io import loadmat

    if order := {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:]):
        wanted = _survey(file, order, unpacking)
    else:
        wanted = _survey_version_4(file, unpacking)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects, which are left out anyway.
        loaded = loadmat(file, variable_names=[name for name in wanted if wanted[name]])
    return {name: _node(loaded.get(name)) for name in wanted}


def _survey(file: IO[bytes], order: str, unpacking: Unpacking) -> dict[str, bool]:
    """For each variable, whether to load it. SciPy's `whosmat` fails on a `string` or a `table`."""
    wanted, values = {}, 0
    for element in list(_elements(file, order)):
        start = b""
        for piece in _unpacked(file, *element):
            unpacking.spend(len(piece))
            start += piece[: _PIECE_BYTES - len(start)]
        name, kind, shape = _variable(memoryview(start), order)
        if not name:  # MATLAB keeps the contents of all objects in one nameless array of bytes.
            continue
        wanted[name] = kind in _NUMERIC
        if kind in _NUMERIC:
            unpacking.check(values := values + math.prod(shape))
        elif kind in (_CELL, _STRUCT) and unpacking.opens(name):
            _check_parts(memoryview(b"".join(_unpacked(file, *element))), order, unpacking, 0)
            wanted[name] = True
    return wanted


def _survey_version_4(file: IO[bytes], unpacking: Unpacking) -> dict[str, bool]:
    """It packs and nests nothing."""
    from scipy.io import whosmat

    file.seek(0)
    listed = whosmat(file)
    unpacking.check(sum(math.prod(shape) for _, shape, kind in listed if kind in MATLAB_NUMBERS))
    return {name: kind in MATLAB_NUMBERS for name, _, kind in listed}


def _variable(start: memoryview, order: str) -> _Variable:
    """From the start of a variable: its flags, its shape, and its name."""
    if len(parts := list(islice(_parts(start[8:], order), 4))) < 3:
        raise ValueError("a variable has no name")
    types, bodies = zip(*parts, strict=True)
    flags = struct.unpack_from(f"{order}I", bodies[0])[0]
    kind = flags & 0xFF
    if flags & _LOGICAL and types[3:] == (_INT32,):  # Octave calls a sparse one plain bytes.
        kind = _SPARSE
    # An object of a classdef class states no shape.
    sizes, name = (b"", bodies[1]) if kind == _OPAQUE else bodies[1:3]
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
    return _Variable(bytes(name).decode("latin-1"), kind, shape)


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray:  # Objects and function handles are subclasses.
        return None
    if value.dtype.names:
        items: list[Node] = [
            {field: _node(one[field]) for field in value.dtype.names} for one in value.ravel("F")
        ]
        return items[0] if len(items) == 1 else CellArray(value.shape, items)
    if value.dtype.kind == "O":
        return CellArray(value.shape, [_node(one) for one in value.ravel("F")])
    return value if value.dtype.kind in "biufc" else None


def _elements(file: IO[bytes], order: str) -> Iterator[tuple[int, int, bool]]:
    """Where each variable starts and ends, and whether it is compressed."""
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        start, packed = file.tell(), kind == _COMPRESSED
        yield start if packed else start - len(tag), file.seek(start + size), packed


def _unpacked(file: IO[bytes], start: int, end: int, packed: bool) -> Iterator[bytes]:
    file.seek(start)
    inflater = zlib.decompressobj()
    while piece := file.read(min(end - file.tell(), _PIECE_BYTES)):
        yield inflater.decompress(piece) if packed else piece


def _parts(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # A small element lies within its tag.
            yield 0, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]


def _check_parts(data: memoryview, order: str, unpacking: Unpacking, depth: int) -> None:
    """SciPy recurses without end, and makes room for as many cells as a header claims."""
    for kind, body in _parts(data, order):
        if kind != _MATRIX:
            continue
        unpacking.enter(depth)
        if body:
            flags, _, _, length = struct.unpack_from(f"{order}4I", body, 8)
            if flags & 0xFF in (_CELL, _STRUCT, _OBJECT):
                shape = struct.unpack_from(f"{order}{min(length // 4, 64)}I", body, 24)
                if math.prod(shape) > len(body):
                    raise ValueError("it claims more cells than it holds")
            _check_parts(body, order, unpacking, depth + 1)
