"""HDF5 files: plain ones, MATLAB's version 7.3, and Octave's. No link is followed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from irs_core.readers.nested import MATLAB_NUMBERS, CellArray, Node, Unpacking

_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MARKS = ("MATLAB_class", "OCTAVE_NEW_FORMAT")


def read_hdf5(path: Path, unpacking: Unpacking, *, matlab: bool) -> tuple[dict[str, Node], bool]:
    """The variables, and whether MATLAB or Octave wrote them, which store the axes reversed."""
    import h5py

    with h5py.File(path, "r") as file:
        items = _members(file)
        matlab = matlab or any(mark in item.attrs for item in items.values() for mark in _MARKS)
        reader = _Reader(unpacking, matlab)
        variables: dict[str, Node] = dict.fromkeys(file)
        for name, item in items.items():
            if not _is_nested(item) or unpacking.opens(name):
                variables[name] = reader.node(item, 0)
    return variables, matlab


def _members(group: Any) -> dict[str, Any]:
    import h5py

    # MATLAB keeps the contents of cells and objects under names such as #refs#.
    return {
        name: group[name]
        for name in group
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and not name.startswith("#")
    }


def _is_nested(item: Any) -> bool:
    """Whether it is a group or holds references. Octave wraps even a plain array in a group."""
    return "OCTAVE_NEW_FORMAT" not in item.attrs and getattr(item, "dtype", np.dtype("O")).hasobject


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


class _Reader:
    def __init__(self, unpacking: Unpacking, matlab: bool) -> None:
        self._unpacking, self._matlab = unpacking, matlab

    def node(self, item: Any, depth: int) -> Node:
        import h5py

        self._unpacking.enter(depth)
        kind = _text(item.attrs.get("MATLAB_class", "double"))
        if kind not in {*MATLAB_NUMBERS, "cell", "struct"} or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                return self._octave(_members(item), depth)
            return {name: self.node(one, depth + 1) for name, one in _members(item).items()}
        if not isinstance(item, h5py.Dataset):
            return None
        if item.attrs.get("MATLAB_empty"):  # Then the file holds its shape in its place.
            return np.zeros((0, 0))
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference and self._matlab:
            references = self._values(item)
            items = [self.node(item.file[one], depth + 1) for one in references.ravel("F")]
            return CellArray(references.shape, items)
        parts = list(item.dtype.names or ())
        if tuple(part.lower() for part in parts) in _COMPLEX_PARTS:
            pairs = self._values(item)
            return np.asarray(pairs[parts[0]] + 1j * pairs[parts[1]]) if pairs.size else None
        return self._values(item) if item.dtype.kind in "biufc" and _is_own(item) else None

    def _values(self, item: Any) -> Any:
        if not _is_own(item):
            return np.zeros(0)
        # A chunk is unpacked whole, and may be larger than its array.
        self._unpacking.spend(max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize)
        array = np.asarray(item[()])
        return array.T if self._matlab else array

    def _octave(self, members: dict[str, Any], depth: int) -> Node:
        """Each variable is a group that holds its `type` and its `value`."""
        kind = _text(self._values(members["type"]).item())
        if kind == "cell":
            cells = _members(members["value"])
            shape = tuple(map(int, self._values(cells.pop("dims"))[::-1]))
            return CellArray(shape, [self.node(cells[name], depth + 1) for name in sorted(cells)])
        if not kind.endswith(("matrix", "scalar", "bool", "struct")) or "sparse" in kind:
            return None
        if "OCTAVE_EMPTY_MATRIX" in members["value"].attrs:
            return np.zeros((0, 0))
        return self.node(members["value"], depth)


def _is_own(dataset: Any) -> bool:
    return not (dataset.external or dataset.is_virtual or dataset.shape is None)
