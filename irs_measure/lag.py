"""Proving that a meter's readings belong to the table that the boards hold.

A buffer, an average, or an instrument that says "finished" too soon gives readings of earlier
tables. To find that, a few strong and weak tables are read again, in another order. A sound meter
repeats its earlier readings at once. If it does not, the test goes on until either the present
table or earlier ones clearly explain the readings. Levels are in dB, (readings, users).
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import OutOfStepError

UNCLEAR = (
    "tables that were read again do not clearly show their own levels, so a lag cannot be ruled "
    "out. Do they differ by little more than the noise, or does something in the room move? If the "
    "meter averages or buffers, switch that off, or give `discard=` or `settle_s=`."
)
MAX_READINGS = 40

# Even numbers are strong tables and odd ones weak. No shift of this order resembles it.
_ORDER = np.array(list(map(int, "0132102330110223120301231033120203220113")))
_BLOCK = 4  # Readings between two verdicts.
_TOLERATED_SHARE = 1 / 6  # Of the contrast between strong and weak tables.
_LEAST_DEGREES = 4  # Of freedom, for a fit to count.
# In nats. Some hundred models of a lag are tried, but only one of a prompt meter.
_LAG_EVIDENCE, _PROMPT_EVIDENCE, _SUSPICIOUS_EVIDENCE = 12.0, 7.0, 2.5
_WINDOWS = 2, 3, 4, 5, 6, 8, 10, 12, 16  # Of the moving averages that are tried.
_MEMORIES = 0.25, 0.5, 0.75  # Of the exponential ones.
_MOSTLY_NEWEST = 0.7  # An average that weighs its newest reading so much is as good as none.
_BEYOND = 0.5  # Of the range that most readings span.
_CLEAR_STEP_DB, _LEAST_STALE = 4.0, 5
DEEPEST_DB = 20  # Under the weakest table. A null would outweigh all other readings.
_NEGLIGIBLE = 0.01  # An older reading's weight in an exponential average.


class LagError(OutOfStepError):
    """The meter's readings belong to earlier tables.

    Attributes:
        delay: By how many readings it is late, if it hardly does anything else; or None.
    """

    delay: int | None = None


class Effort(NamedTuple):
    """How many readings to take: in any case, while it is unclear, and while a lag is likely."""

    least: int
    usual: int
    most: int


class _Response(NamedTuple):
    """A meter that is `delay` readings behind, and averages with `weights`, the newest first."""

    delay: int
    weights: FloatArray
    in_mw: bool = False

    @property
    def reach(self) -> int:
        """How many readings back its oldest table lies."""
        return self.delay + len(self.weights) - 1


_PROMPT = _Response(0, np.ones(1))


def pick(levels: FloatArray) -> list[int]:
    """Up to four readings to repeat: a strong, a weak, a strong and a weak one.

    The first two suit all users together, and the others the user whom those suit least. A weak
    one is from the lowest quarter, since the very lowest may be a null, which does not repeat.
    """
    picked: list[int] = []
    score = levels.mean(axis=1)
    for _ in range(2):
        for is_strong in True, False:
            if left := [at for at in np.argsort(-score, kind="stable") if at not in picked]:
                picked.append(int(left[0 if is_strong else -1 - len(left) // 4]))
        score = levels[:, np.ptp(levels[picked], axis=0).argmin()]
    return picked


def prove(
    read: Callable[[int], FloatArray],
    earlier: FloatArray,
    effort: Effort,
    noise_db: float,
    *,
    strict: bool = True,
) -> bool:
    """Read the picked tables again. False means that this shows neither a sound meter nor a lag.

    `read` applies the table of that number, and gives each user's level. `earlier` has those
    levels from before, (tables, users). Differences under `noise_db` need no explanation; but if
    the tables differ by little more, a `strict` test does not let a lag hide in them.

    Raises:
        LagError: The readings clearly belong to earlier tables.
    """
    contrast = np.nan_to_num(np.ptp(earlier, axis=0))
    share = _TOLERATED_SHARE * contrast
    tolerance = np.clip(noise_db, share, 2 * share if strict else None)
    is_faint = strict & (contrast < noise_db)
    taken: list[FloatArray] = []
    for count in [*range(effort.least, effort.most, _BLOCK), effort.most]:
        order = _ORDER[:count] % len(earlier)
        taken += [read(table) for table in order[len(taken) :]]
        levels = np.maximum(taken, np.nanmin(earlier, axis=0) - DEEPEST_DB)
        if not np.ptp(np.vstack([levels, earlier]), axis=0).any():
            break  # More readings of a constant would tell no more.
        doubted = np.flatnonzero(is_faint | ~_repeats(levels, earlier[order], tolerance)).tolist()
        lags = refuse_lag(order, levels, doubted)
        stale = [_refuse_stale(order, levels, user) for user in doubted]
        prompts = [_evidence(order, levels[:, user], _PROMPT, None) for user in doubted]
        is_prompt = max(lags, default=0) <= 0 and min(prompts, default=math.inf) > _PROMPT_EVIDENCE
        if is_prompt and max(stale, default=0) <= count // 12:
            return True
        is_suspicious = max(lags) > _SUSPICIOUS_EVIDENCE or max(stale) >= _LEAST_STALE - 1
        if count >= effort.usual and not is_suspicious:
            break
    return False


def refuse_lag(order: IntArray, levels: FloatArray, users: Iterable[int]) -> list[float]:
    """For each of those users, the evidence that the levels follow earlier tables of `order`.

    Raises:
        LagError: They clearly do.
    """
    found = []
    for user in users:
        own = levels[:, user]
        rivals = [(_evidence(order, own, one, _PROMPT), one) for one in _responses(len(order))]
        strongest, response = max(rivals, key=lambda pair: pair[0])
        # A few outliers can fit some lag by chance. The ranks of all readings hardly can.
        ranks = ((own[:, None] > own).sum(axis=1) + (own[:, None] >= own).sum(axis=1)) / 2
        in_ranks = _evidence(order, ranks, response._replace(in_mw=False), None)
        if strongest > _LAG_EVIDENCE and in_ranks > _PROMPT_EVIDENCE:
            error = _lag_error(_habits(response), response.reach, user, levels)
            if response.weights[0] > _MOSTLY_NEWEST:
                error.delay = response.delay
            raise error
        found.append(strongest)
    return found


def _refuse_stale(order: IntArray, levels: FloatArray, user: int) -> int:
    """How often a reading stayed at the one before, although its table is far from that one.

    Raises:
        LagError: That is no chance. The meter renews its value less often than it is asked.
    """
    own = levels[:, user]
    usual = np.array([np.median(own[order == table]) for table in range(order.max() + 1)])
    due_db, came_db = np.abs(np.diff(usual[order])), np.abs(np.diff(own))
    is_far = due_db > _CLEAR_STEP_DB
    count = int(np.count_nonzero(is_far & (came_db < due_db / 8)))
    # Outliers can look so too, but then the readings that do change are not their tables' either.
    errors_db = np.abs(own - usual[order])[1:][came_db > _CLEAR_STEP_DB]
    is_sound = errors_db.size >= 2 * _LEAST_STALE and np.mean(errors_db > _CLEAR_STEP_DB) < 0.1
    if is_sound and count >= max(_LEAST_STALE, is_far.sum() / 4):
        raise _lag_error("often repeats the reading before", 1, user, levels)
    return count


def _repeats(levels: FloatArray, expected: FloatArray, tolerance: FloatArray) -> np.ndarray:
    """For each user, whether the readings repeat, but for a common drift and a rare outlier."""
    is_known = ~np.isnan(expected).any(axis=1)
    levels, expected = levels[is_known], expected[is_known]
    drift = np.clip(np.median(levels - expected, axis=0), -tolerance, tolerance)
    levels = levels - drift * (len(levels) >= _BLOCK)
    # Near the noise floor, a weak table errs by many dB but by little in amplitude.
    fresh, earlier = 10 ** (levels / 20), 10 ** (expected / 20)
    is_off = np.abs(fresh - earlier) > _TOLERATED_SHARE * np.ptp(earlier, axis=0)
    is_off &= np.abs(levels - expected) > tolerance + 1e-9
    is_stale = is_off[1:] & (np.abs(levels[1:] - expected[:-1]) <= tolerance)
    return np.asarray((is_off.sum(axis=0) <= len(levels) // 6) & ~is_stale.any(axis=0))


def _responses(count: int) -> Iterator[_Response]:
    averages = [np.ones(window) / window for window in _WINDOWS]
    for memory in _MEMORIES:
        weights = memory ** np.arange(math.ceil(math.log(_NEGLIGIBLE, memory)))
        averages.append(weights / weights.sum())
    for delay in range(1, count // 2 + 1):  # A longer one leaves so few readings that chance fits.
        yield _Response(delay, np.ones(1))
    for delay in range(3):
        yield from (_Response(delay, one, in_mw) for one in averages for in_mw in (False, True))


def _evidence(
    order: IntArray, levels: FloatArray, response: _Response, rival: _Response | None
) -> float:
    """The log-likelihood ratio of two responses; or of one, and a meter that sees no table."""
    rows = np.arange(response.reach, len(order))
    # Half the tables are strong and half weak, so what lies far beyond the quartiles is an outlier.
    low, high = np.quantile(levels, [0.2, 0.8])
    levels = np.clip(levels, low - _BEYOND * (high - low), high + _BEYOND * (high - low))
    outliers = 1 + len(rows) // 12
    degrees = len(rows) - len(set(order)) - 1 - outliers  # A level for each table, and a drift.
    if degrees < _LEAST_DEGREES:
        return -math.inf
    for _ in range(outliers):  # The rival drops its worst readings, which may be no fault of its.
        rows = np.delete(rows, np.abs(_residuals(order, levels, rival, rows)).argmax())
    # A meter that reads in steps can fit a model exactly by chance.
    step_db = np.diff(np.unique(levels)).min(initial=1)
    floor = step_db**2 / 12 + 0.05**2
    own, other = (np.var(_residuals(order, levels, one, rows)) for one in (response, rival))
    return degrees / 2 * math.log((other + floor) / (own + floor))


def _residuals(
    order: IntArray, levels: FloatArray, response: _Response | None, rows: IntArray
) -> FloatArray:
    """In dB, after fitting each table's level and a steady drift."""
    shares = np.ones((len(rows), 1))
    if response:
        held = np.eye(order.max() + 1)[order]
        ages = enumerate(response.weights, start=response.delay)
        shares = np.sum([weight * held[rows - age] for age, weight in ages], axis=0)
    target, drift = levels[rows], rows - rows.mean()
    if response and response.in_mw:  # Relative errors, which are those in dB but for a factor.
        shares = shares / 10 ** ((target[:, None] - np.median(target)) / 10)
        target, drift = np.full(len(rows), 10 / math.log(10)), drift * shares.sum(axis=1)
    columns = np.column_stack([shares, drift])
    residuals = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    if response and response.in_mw:
        return -10 * np.log10(np.maximum(1 - residuals / target, 1e-10))
    return np.asarray(residuals, float)


def _habits(response: _Response) -> str:
    habits = []
    if response.delay:
        habits.append(f"is {response.delay} reading{'s' * (response.delay > 1)} behind")
    if len(response.weights) > 1:
        habits.append("averages over earlier readings")
    return " and ".join(habits)


def _lag_error(habits: str, discard: int, user: int, levels: FloatArray) -> LagError:
    whose = f" of user {user}" if levels.shape[1] > 1 else ""
    return LagError(
        f"the meter{whose} lags: it {habits}, so its readings belong to earlier "
        f"tables.\nSwitch off its buffer or its averaging. Or give `discard={discard}`, "
        "which drops so many readings before each; or `settle_s=`, if it lags by time. In Python, "
        "both are arguments of Meters."
    )
