"""Named numeric arrays from NumPy, MATLAB, Octave and HDF5 files. Nothing is unpickled."""

import logging
import math
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.readers.hdf5 import read_hdf5
from irs_core.readers.magic import GZIP, HDF5, MATLAB, NPY, OCTAVE_BINARY, START_BYTES, ZIP
from irs_core.readers.matlab import read_mat
from irs_core.readers.nested import Leaf, Node, Unpacking, flatten
from irs_core.readers.octave import read_octave
from irs_core.readers.packed import reading
from irs_core.readers.signatures import is_octave_text
from irs_core.readers.text import listed

MAX_ARRAY_BYTES = 512 << 20

Arrays = Mapping[str, NDArray[Any]]


class Variables(dict[str, NDArray[Any]]):
    """A file's arrays by name. A field of a struct, or a member of a group, is `name.field`."""

    def __init__(self, leaves: Mapping[str, Leaf], *, matlab: bool) -> None:
        super().__init__({name: one.array for name, one in leaves.items() if one.array is not None})
        self.from_cells = {name for name, one in leaves.items() if one.from_cells}
        """These are cell or struct arrays. Their own axes come before those of their content."""
        self.left_out = {name for name, one in leaves.items() if one.array is None}
        """These hold text, or something else that is not plain numbers."""
        self.matlab = matlab
        """Whether trailing axes of length 1 may be missing."""


def read_arrays(
    path: Path,
    *,
    max_bytes: int = MAX_ARRAY_BYTES,
    needed: Collection[str] = (),
    enough: Callable[[Arrays], bool] = bool,
) -> Variables:
    """The numeric arrays in the file. MATLAB's and Octave's have their axes as they show them.

    Variables of other kinds are left out, unless they are `needed`: then they are an error.
    A saved workspace may hold large structs that do not matter, so structs, cells and groups
    are unpacked only where they are needed, or if the other arrays are not `enough`.
    """
    dotted = {name: name.strip("/").replace("/", ".") for name in needed}  # HDF5's own spelling
    roots = {*needed, *(re.split(r"[.{]", name)[0] for name in dotted.values())}
    for opens in roots.__contains__, bool:
        with reading(path):
            nodes, writer = _read(path, Unpacking(path, max_bytes, opens=opens))
            leaves = {k: v for name, node in nodes.items() for k, v in flatten(node, name).items()}
        leaves |= _complex_pairs(leaves, dotted.values())
        leaves = {name: leaves[one] for name, one in dotted.items() if one in leaves} | leaves
        arrays = Variables(leaves, matlab=writer == "MATLAB")
        if enough(arrays):
            break
    for name in needed:
        if name not in arrays and (name in nodes or name in leaves):
            parts = [one for one in arrays if one.startswith((name + ".", name + "{"))]
            advice = (
                f"Name one of its parts: {listed(parts)}" if parts else "Save it as a full array"
            )
            raise InputError(f"{path}: `{name}` is not plain numbers. {advice}.")
    if not arrays:
        raise InputError(f"{path} holds no numeric array. Save the values as a plain array.")
    if writer == "HDF5":
        logging.getLogger(__name__).warning(
            "%s is plain HDF5, so its axes count as h5py shows them, the reverse of h5read's", path
        )
    return arrays


def _complex_pairs(leaves: Mapping[str, Leaf], names: Iterable[str]) -> dict[str, Leaf]:
    """`G` from `G.real` and `G.imag`, or `G_re` and `G_im`: many writers know no complex type."""
    joined = {}
    for name, mark, ends in product(names, "._", (("real", "imag"), ("re", "im"))):
        real, imaginary = (leaves.get(name + mark + end, Leaf(None)) for end in ends)
        if name in leaves or real.array is None or imaginary.array is None:
            continue
        if real.array.shape == imaginary.array.shape:
            joined[name] = Leaf(real.array + 1j * imaginary.array, real.from_cells)
    return joined


def _read(path: Path, unpacking: Unpacking) -> tuple[dict[str, Node], str]:
    """The variables, and whose conventions they follow."""
    unpacking.check(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(START_BYTES)
        file.seek(0)
        if start.startswith(NPY):
            return {path.stem: _npy(file, unpacking)}, "NumPy"
        if start.startswith(ZIP):
            return _npz(file, unpacking), "NumPy"
        # HDF5 may begin after a block of the writer's own.
        is_hdf5 = any(start.startswith(HDF5, offset) for offset in (0, 512, 1024, 2048))
        if (marked := start.startswith(b"MATLAB 7.3")) or is_hdf5:
            nodes, matlab = read_hdf5(path, unpacking, matlab=marked)
            return nodes, "MATLAB" if matlab else "HDF5"
        if start.startswith(OCTAVE_BINARY):
            raise InputError(f"{path} is in Octave's binary format. Save it with `save -v7`.")
        if start.startswith(GZIP) or (is_octave_text(start) and not MATLAB.match(start)):
            return read_octave(file, unpacking, zipped=start.startswith(GZIP)), "MATLAB"
        if path.suffix.lower() == ".mat" or MATLAB.match(start):
            return read_mat(file, unpacking), "MATLAB"
    raise ValueError("not a NumPy file, nor MATLAB's, Octave's or HDF5")


def _npy(file: IO[bytes], unpacking: Unpacking) -> Node:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "biufc":
        return None
    unpacking.check(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes], unpacking: Unpacking) -> dict[str, Node]:
    variables = {}
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        unpacking.spend_on(members)
        for member in members:
            with archive.open(member) as content:
                variables[member.filename.removesuffix(".npy")] = _npy(content, unpacking)
    return variables
