"""The text that Octave's `save` writes unless told otherwise.

A variable is `# name:` and `# type:`, further `# key: value` lines, then its values or its parts.
"""

import gzip
import io
import math
import re
from typing import IO

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_core.readers.nested import CellArray, Node, Unpacking
from irs_core.readers.packed import Budget
from irs_core.readers.signatures import OCTAVE_VARIABLE
from irs_core.readers.text import decode, quoted

MAX_OCTAVE_BYTES = 256 << 20

_KEY = re.compile(rb"[#%] (rows|columns|length): (\d+)")
_SHAPE = re.compile(rb"[#%] ndims: \d+\s*\n([^\n]*)")
_TEXT_LINE = re.compile(rb"\s*(?:[#%] elements: \d+\s*)?[#%] length: (\d{1,12})\n")
_COMMENT = re.compile(rb"[#%][^\n]*")
_DENSE = re.compile(r"(float |u?int\d+ )?(complex )?(diagonal )?(scalar|matrix)|bool( matrix)?")
_PAIRS_AS_VALUES = bytes.maketrans(b"(,)", b"   ")


def read_octave(file: IO[bytes], unpacking: Unpacking, *, zipped: bool) -> dict[str, Node]:
    budget = Budget(unpacking.path, min(MAX_OCTAVE_BYTES, unpacking.max_bytes))
    source = gzip.GzipFile(fileobj=file) if zipped else file
    text = io.BytesIO()
    while piece := source.read(1 << 20):
        budget.spend(text.write(piece))
    reader = _Reader(decode(text.getvalue()).encode(), unpacking)
    variables = {}
    while OCTAVE_VARIABLE.search(reader.text, reader.at):
        name, node = reader.variable(0)
        variables[name] = node
    if not variables:
        raise ValueError("not Octave's text")
    return variables


class _Reader:
    def __init__(self, text: bytes, unpacking: Unpacking) -> None:
        self.text, self.at, self._unpacking = text, 0, unpacking

    def variable(self, depth: int) -> tuple[str, Node]:
        self._unpacking.enter(depth)
        if not (start := OCTAVE_VARIABLE.search(self.text, self.at)):
            raise ValueError("it ends too early")
        name, kind = (one.decode(errors="replace").strip() for one in start.groups())
        self.at = start.end()
        while kind.endswith("string") and (line := _TEXT_LINE.match(self.text, self.at)):
            self.at = line.end() + int(line[1])  # The text may look like a header itself.
        following = OCTAVE_VARIABLE.search(self.text, self.at)
        self.at = following.start() if following else len(self.text)
        body = self.text[start.end() : self.at]
        try:
            return name, self._node(kind, body, depth)
        except InputError:
            raise
        except ValueError as error:
            number = self.text.count(b"\n", 0, start.start()) + 1
            raise InputError(
                f"{self._unpacking.path}, line {number}: the variable {quoted(name)} is damaged "
                f"({str(error)[:80]}). Save it again."
            ) from None

    def _node(self, kind: str, body: bytes, depth: int) -> Node:
        if kind.endswith("string"):
            return None
        keys = {key.decode(): int(value) for key, value in _KEY.findall(body)}
        shape: tuple[int, ...] = keys.get("rows", 1), keys.get("columns", 1)
        if listed := _SHAPE.search(body):
            shape, body = tuple(map(int, listed[1].split())), body[listed.end() :]
        if kind == "cell":
            return CellArray(shape, [self.variable(depth + 1)[1] for _ in range(math.prod(shape))])
        # Objects and anonymous functions have parts too, which must not pass for variables.
        fields = dict(self.variable(depth + 1) for _ in range(keys.get("length", 0)))
        if kind == "struct" and math.prod(shape) == 1:
            return {k: v.items[0] if isinstance(v, CellArray) else v for k, v in fields.items()}
        if kind.endswith("struct"):
            return fields
        if kind.endswith("range"):
            return self._range(*_numbers(body))
        if not _DENSE.fullmatch(kind):
            return None
        values = _numbers(body).view(complex) if "complex" in kind else _numbers(body)
        if len(values) != (count := min(shape) if "diagonal" in kind else math.prod(shape)):
            raise ValueError(f"{len(values)} values in place of {count}")
        self._unpacking.spend(math.prod(shape) * values.itemsize)
        if "diagonal" in kind:
            matrix = np.zeros(shape, values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix
        # Under `rows` the values stand as they are shown, and under `ndims` column by column.
        return values.reshape(shape, order="F" if listed else "C")

    def _range(self, base: float, limit: float, step: float) -> Node:
        if not step or not math.isfinite(limit - base):
            return None
        count = max(0, math.floor((limit - base) / step + 1e-9) + 1)
        self._unpacking.spend(8 * count)
        return base + step * np.arange(count)[None]


def _numbers(body: bytes) -> FloatArray:
    plain = _COMMENT.sub(b"", body).translate(_PAIRS_AS_VALUES).replace(b"NA", b"NaN")
    return np.fromiter((float(word[0]) for word in re.finditer(rb"\S+", plain)), float)
