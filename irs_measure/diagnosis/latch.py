"""Whether some readings are of the table before, as when a latch misses writes."""

import numpy as np

from irs_measure.diagnosis.response import Response

_CERTAIN = 5  # Standard deviations.
_LEAST_SHARE = 0.03  # Of the writes. Less may be a slow cell's last trace.
_CLOSE = 0.1  # Two readings count as alike if only this share of unrelated pairs is closer.


def misses_writes(response: Response, board: int) -> bool:
    """Alone, a board that misses a write repeats a reading. Among others, only a fit can tell."""
    return _follows_the_table_before(response, board) or (
        len(response.tables) == 1 and _repeats_readings(response)
    )


def _repeats_readings(response: Response) -> bool:
    observed, tables = response.observed, response.tables[0]
    next_ones, *further = (np.abs(observed[lag:] - observed[:-lag]) for lag in (1, 2, 3))
    next_ones = next_ones[(tables[1:] != tables[:-1]).any(axis=1)]
    # A meter that reads in steps has many ties, so the usual share is counted too.
    unrelated = np.concatenate(further)
    limit = np.quantile(unrelated, _CLOSE)
    share, usual = np.mean(next_ones <= limit), np.mean(unrelated <= limit)
    by_chance = np.sqrt(usual * (1 - usual) * (1 / next_ones.size + 1 / unrelated.size))
    return bool(share - usual > max(_CERTAIN * by_chance, _LEAST_SHARE))


def _follows_the_table_before(response: Response, board: int) -> bool:
    own = response.state_columns(board) @ response.states[board]
    fields = response.fields - own + np.array([np.roll(own, age) for age in (1, -1, -2, -3, -4)])
    # Later tables are the control: they are like the one before, but cannot cause anything.
    before, *later = fields if response.uses_phase else np.abs(fields)
    change = before - np.mean(later, axis=0)
    product = np.vdot(change, response.residuals).real
    by_chance = np.linalg.norm(change * response.residuals) / np.sqrt(1 + response.uses_phase)
    least = _LEAST_SHARE * response.spare * np.vdot(change, change).real
    return bool(product > max(_CERTAIN * by_chance, least))
