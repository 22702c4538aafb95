"""Whether a board's cells are wired in the order that its description says.

In the true order the paths are smooth. So are their mirror images, and on a square board the
transposed ones. Only the antennas' places tell those apart.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, IntArray
from irs_hw.kinds import is_description
from irs_hw.surfaces.mount import kind_of
from irs_hw.surfaces.plan import Plan, turned
from irs_hw.wiring import CORNERS, Wiring
from irs_measure.diagnosis.cells import HEALTHY, INVERTED, STUCK, UNSURE, is_smooth, judge, panels
from irs_measure.diagnosis.kriging import sharpness, simplicity, strongest_wave, weighted
from irs_measure.diagnosis.response import MeasuredPaths
from irs_measure.learning.wavefronts import Aperture

AS_DESCRIBED = "as described"

_RIVALS = 2  # So many orders get a full fit, of those whose spectra are sharpest.
_LEAST_SHARPNESS = 0.9  # Of the described order's spectrum, for a rival to be tried.
_FAR_SHARPER = 1.5  # Then its simplicity counts too. Undoing a snake gives up to 4.
# For one order against another, in nats. A wrong one usually costs 0.5 to 2 for each unit.
_LEAST_EVIDENCE = 25.0
_EVIDENCE_PER_UNIT = 0.1
_LEAST_MATCH = 0.3  # Of the paths' power, so much must be in the line of sight for places to count.
_MISMATCH = 0.2  # An order is ruled out if it matches so much less than another.


class Order(NamedTuple):
    units: IntArray  # The number of the unit that truly stands at each place, (rows, columns).
    words: str


class Smoothest(NamedTuple):
    images: list[Order]
    verdicts: IntArray  # On each unit, by its number.
    is_open: bool  # Whether an order that is no mirror image of these fits as well.


class Placed(NamedTuple):
    order: Order
    is_open: bool  # Whether a mirror image fits as well, which other places would rule out.
    conjugate: bool | None  # Whether a fit of powers gave the conjugate paths; None if unknown.


def candidates(plan: Plan, board: int) -> list[list[Order]]:
    """The usual orders, in sets of mirror images. The smallest change of each set comes first.

    The very first is the described order. It is alone if `group=` joins cells that the wiring
    could part.
    """
    mount, layout = plan.mounts[board], plan.layouts[board]
    numbers = np.arange(np.prod(layout.group_grid)).reshape(layout.group_grid)
    own = turned(layout, mount.rotation_deg)
    ours = kind_of(mount).wiring or Wiring.regular(own.shape if mount.group else own.group_grid)
    orders = {numbers.tobytes(): Order(numbers, AS_DESCRIBED)}
    if ours.shape == own.group_grid:
        sent = np.rot90(numbers, mount.rotation_deg // 90).ravel()[ours.cells]
        for cells, words in _wirings(ours, layout.bits, is_description(mount.kind)):
            real = np.rot90(sent[cells.argsort()].reshape(ours.shape), -mount.rotation_deg // 90)
            orders.setdefault(real.tobytes(), Order(real, words))
    sets: dict[bytes, list[Order]] = {}
    for one in orders.values():
        sets.setdefault(min(image.tobytes() for image in _images(one.units)), []).append(one)
    return list(sets.values())


def smoothest(
    sets: list[list[Order]], aperture: Aperture, views: Sequence[MeasuredPaths]
) -> Smoothest:
    """The described order's set, unless the paths are clearly smoother or simpler in another.

    The first view is the clearest.
    """
    sharp = np.array([_sharpness(aperture, arranged(views[0], one[0])) for one in sets])
    rivals = 1 + np.argsort(-sharp[1:])[:_RIVALS]
    tried = [0, *(at for at in rivals if sharp[at] > _LEAST_SHARPNESS * sharp[0])]
    evidence, verdicts = np.zeros(len(tried)), np.empty((len(tried), aperture.size), int)
    for row, at in enumerate(tried):
        found = judge(aperture, [arranged(one, sets[at][0]) for one in views])
        verdicts[row, sets[at][0].units.ravel()], evidence[row] = found
    margin = _LEAST_EVIDENCE + _EVIDENCE_PER_UNIT * aperture.size
    for row, at in enumerate(tried):
        # A snake only splits each wave in four, and those predict the paths as well as one.
        if sharp[at] > _FAR_SHARPER * sharp[0]:
            trusted = ~np.isin(verdicts[row], (STUCK, INVERTED))
            ours, theirs = (_simplicity(aperture, views, trusted, sets[x][0]) for x in (0, at))
            evidence[row] += max(theirs - ours, 0)
    best = int(evidence.argmax())
    if evidence[best] < evidence[0] + margin or not is_smooth(verdicts[best]):
        best = 0
    # A fault counts only if it is one in every order that may be the true one.
    possible = evidence > evidence[best] - margin
    stands = (verdicts[possible] == verdicts[best]).all(axis=0) | (verdicts[best] == HEALTHY)
    is_open = np.count_nonzero(sharp[tried][possible] > _LEAST_SHARPNESS * sharp[tried[best]]) > 1
    return Smoothest(sets[tried[best]], np.where(stands, verdicts[best], UNSURE), bool(is_open))


def by_places(
    orders: list[Order], paths: MeasuredPaths, sight: ComplexArray, *, uses_phase: bool
) -> Placed | None:
    """The first of some mirror images that the line of `sight` allows; None if it fits none."""
    waves = np.array([sight] if uses_phase else [sight, sight.conj()])
    seen = np.array([weighted(arranged(paths, one)) for one in orders])
    matches = np.abs(seen @ waves.conj().T) ** 2
    matches /= (np.linalg.norm(seen[0]) * np.linalg.norm(sight)) ** 2 or 1
    if matches.max() < _LEAST_MATCH:
        return None
    allowed = matches > _MISMATCH * matches.max()
    fitting = np.flatnonzero(allowed.any(axis=1))
    # To a power meter, a board that is turned by half has the conjugate paths. So it always has
    # two orders that fit, and only one that needed no change can say which way the phases run.
    is_settled = not uses_phase and np.count_nonzero(allowed[0]) == 1
    conjugate = bool(allowed[0, 1]) if is_settled else None
    return Placed(orders[fitting[0]], fitting.size > len(waves), conjugate)


def arranged(paths: MeasuredPaths, order: Order) -> MeasuredPaths:
    return paths.of(order.units.ravel())


def _wirings(ours: Wiring, bits: int, is_described: bool) -> Iterator[tuple[IntArray, str]]:
    """The cell that each place of a message may truly set, and what to do about it."""
    regular = {
        (order, start, snake): Wiring.regular(ours.shape, order=order, start=start, snake=snake)
        for snake, order, start in product((False, True), ("rows", "columns"), CORNERS)
    }
    now = next((x for x, one in regular.items() if np.array_equal(one.cells, ours.cells)), None)
    for keys in sorted(regular, key=lambda keys: _changes(keys, now or ())):
        order, start, snake = keys
        words = f"by {order} from the {start.replace('-', ' ')}"
        words += f", with every other {order[:-1]} backwards (a snake)" * snake
        yield (
            regular[keys].cells,
            f'{words}: under [table], set order = "{order}", start = "{start}" and '
            f"snake = {str(snake).lower()}"
            if is_described
            else f"{words}: correct the driver or the firmware, or the `rotation_deg` of the board",
        )
    advice = "change `first` or `order` under [table]" if is_described else "correct the driver"
    if bits in (1, 2, 4) and not ours.cells.size % (run := 8 // bits):
        cells = ours.cells.reshape(-1, run)[:, ::-1].ravel()
        yield cells, f"with the {run} cells of each byte backwards: {advice}"
    grid = np.arange(ours.cells.size).reshape(ours.shape)
    for axes, what in (1, "mirrored left to right"), (0, "upside down"), (None, "turned by half"):
        yield np.flip(grid, axes).ravel()[ours.cells], f"{what}: change the list in `table.order`"


def _changes(keys: Sequence[object], now: Sequence[object]) -> int:
    return sum(new != old for new, old in zip(keys, now, strict=False))


def _images(grid: IntArray) -> Iterator[IntArray]:
    for one in (grid, grid.T) if len(grid) == len(grid.T) else (grid,):
        yield from (one, one[::-1], one[:, ::-1], one[::-1, ::-1])


def _sharpness(aperture: Aperture, paths: MeasuredPaths) -> float:
    total = 0.0
    for panel, units in panels(aperture):
        seen = weighted(paths)[units]
        total += sharpness((seen / strongest_wave(panel, seen)).reshape(panel.rows, panel.columns))
    return total


def _simplicity(
    aperture: Aperture, views: Sequence[MeasuredPaths], trusted: NDArray[np.bool_], order: Order
) -> float:
    parts = [(panel, order.units.ravel()[places]) for panel, places in panels(aperture)]
    return sum(
        simplicity(panel, [one.of(units) for one in views], trusted[units])
        for panel, units in parts
    )
