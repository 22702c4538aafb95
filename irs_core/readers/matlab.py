"""MAT files up to v7. SciPy sets itself no limit, so they are sized before it reads them."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from irs_core.readers.nested import MATLAB_NUMBERS, CellArray, Node, Unpacking

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT = 1, 2, 3


def read_mat(file: IO[bytes], unpacking: Unpacking) -> dict[str, Node]:
    from scipy.io import loadmat, whosmat

    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:], "")
    elements = list(_elements(file, order)) if order else []  # Version 4 packs and nests nothing.
    for element in elements:
        for piece in _unpacked(file, *element):
            unpacking.spend(len(piece))
    file.seek(0)
    listed = whosmat(file)
    shapes = {name: shape for name, shape, kind in listed if kind in MATLAB_NUMBERS}
    unpacking.check(sum(map(math.prod, shapes.values())))
    names = list(shapes)
    for (name, _, kind), element in zip(listed, elements, strict=False):
        if kind in ("cell", "struct") and unpacking.opens(name):
            _check_parts(memoryview(b"".join(_unpacked(file, *element))), order, unpacking, 0)
            names.append(name)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects, which are left out anyway.
        loaded = loadmat(file, variable_names=names)
    return {name: _node(loaded.get(name)) for name, _, _ in listed}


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
    while piece := file.read(min(end - file.tell(), 1 << 12)):
        yield inflater.decompress(piece) if packed else piece


def _check_parts(data: memoryview, order: str, unpacking: Unpacking, depth: int) -> None:
    """SciPy recurses without end, and makes room for as many cells as a header claims."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        size = 0 if kind >> 16 else size  # A small element lies within its tag.
        body, data = data[8 : 8 + size], data[8 + size + -size % 8 :]
        if kind != _MATRIX:
            continue
        unpacking.enter(depth)
        if body:
            flags, _, _, length = struct.unpack_from(f"{order}4I", body, 8)
            if flags & 0xFF in (_CELL, _STRUCT, _OBJECT):
                shape = struct.unpack_from(f"{order}{min(length // 4, 64)}I", body, 24)
                if math.prod(shape) > size:
                    raise ValueError("it claims more cells than it holds")
            _check_parts(body, order, unpacking, depth + 1)
