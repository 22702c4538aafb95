"""From a description's `order` and `padding` to its wiring."""

from dataclasses import replace

import numpy as np

from irs_core.array_types import IntArray
from irs_hw.boards.described.keys import MAX_CELLS, TableKeys, wrong
from irs_hw.layout import Layout
from irs_hw.wiring import PADDING, Wiring


def wiring_of(keys: TableKeys, layout: Layout) -> Wiring:
    by_group = keys.per == "group"
    shape, block = (layout.group_grid, layout.group) if by_group else (layout.shape, (1, 1))
    if isinstance(keys.order, str):
        start = keys.start or "top-left"
        wiring = Wiring.regular(shape, block, order=keys.order, start=start, snake=keys.snake)
    elif keys.start or keys.snake:
        key = "table.start" if keys.start else "table.snake"
        raise wrong(key, "does not go with a list in `table.order`, which says it all.")
    else:
        unit = "cell" if block == (1, 1) else "group"
        wiring = Wiring(shape, block, _listed(keys.order, shape[0] * shape[1], unit))

    pad = keys.padding
    lines = [_padded(line, pad.before_line, pad.after_line) for line in wiring.lines]
    lines[0] = _padded(lines[0], pad.before, 0)
    lines[-1] = _padded(lines[-1], 0, pad.after)
    if sum(map(len, lines)) > 2 * MAX_CELLS:
        raise wrong("table.padding", f"makes a table of over {2 * MAX_CELLS:,} places.")
    return replace(wiring, lines=tuple(lines))


def _padded(line: IntArray, before: int, after: int) -> IntArray:
    return np.pad(line, (before, after), constant_values=PADDING)


def _listed(order: list[int | list[int]], count: int, unit: str) -> tuple[IntArray, ...]:
    lines = [one for one in order if isinstance(one, list)]
    if lines and (len(lines) < len(order) or not all(lines)):
        raise wrong("table.order", "takes one list of numbers, or a list of such lists.")
    lines = lines or [[one for one in order if isinstance(one, int)]]
    seen: set[int] = set()
    for number in (number for line in lines for number in line if number != PADDING):
        if not 0 <= number < count:
            raise wrong(
                "table.order",
                f"names {unit} {number}, but they count from 0 to {count - 1}, row by row. "
                f"{PADDING} is padding.",
            )
        if number in seen:
            raise wrong("table.order", f"names {unit} {number} twice.")
        seen.add(number)
    if missing := set(range(count)) - seen:
        raise wrong("table.order", f"lacks {unit} {min(missing)}. It must name all {count}.")
    return tuple(map(np.array, lines))
