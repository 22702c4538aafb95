"""Structs, cell arrays and groups, as the array readers find them and as named plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.readers.packed import Budget

MAX_DEPTH = 16
MAX_PARTS = 100_000
MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class CellArray:
    """A cell array, or one field of a struct array. `items` run down the columns, as in MATLAB."""

    shape: tuple[int, ...]
    items: list["Node"]


Node: TypeAlias = NDArray[Any] | CellArray | dict[str, "Node"] | None
"""None is a value of another kind, such as text."""


@dataclass
class Unpacking(Budget):
    """One pass over an array file: what it may still take, and which variables it looks into."""

    opens: Callable[[str], bool] = bool
    parts: int = 0

    def enter(self, depth: int) -> None:
        """Count one field or cell. Variables themselves are at depth 0."""
        self.parts += depth > 0
        if depth > MAX_DEPTH or self.parts > MAX_PARTS:
            raise InputError(
                f"{self.path} is over the limit of {MAX_PARTS:,} fields and cells, nested "
                f"{MAX_DEPTH} deep. Save the values as a plain array."
            )


@dataclass(frozen=True)
class Leaf:
    array: NDArray[Any] | None
    from_cells: bool = False


def flatten(node: Node, name: str) -> dict[str, Leaf]:
    """Fields become `name.field`. Cells of one size are stacked, and others become `name{1}`."""
    if isinstance(node, dict):
        parts = [flatten(value, f"{name}.{field}") for field, value in node.items()]
        return {key: leaf for part in parts for key, leaf in part.items()}
    if not isinstance(node, CellArray):
        return {name: Leaf(node)}
    items = [flatten(item, "") for item in node.items]
    found = {}
    for field in dict.fromkeys(field for item in items for field in item):
        if (stack := _stack(items, field, node.shape)) is not None:
            found[name + field] = Leaf(stack, from_cells=True)
    for number, item in enumerate(items, start=1):
        apart = {field: leaf for field, leaf in item.items() if name + field not in found}
        found |= {f"{name}{{{number}}}{field}": leaf for field, leaf in apart.items()}
    return found


def _stack(items: list[dict[str, Leaf]], field: str, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """The cell array's axes come first. A row or a column of cells is one axis."""
    arrays: list[NDArray[Any]] = []
    for item in items:
        array = item[field].array if field in item else None
        if array is None or (arrays and array.shape != arrays[0].shape):
            return None
        arrays.append(array)
    order = np.arange(len(arrays))
    if len(shape) > 2 or max(shape, default=1) < len(arrays):
        order = order.reshape(shape, order="F")
    return np.stack([arrays[index] for index in order.flat]).reshape(order.shape + arrays[0].shape)
