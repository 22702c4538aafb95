"""What a cell reflects in each of its states."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.layout import Table

MAX_BITS = 8  # A table holds one byte for each cell.
STATES_HOLD = 0.01
"""Measured states hold within this share of their frequency, to either side."""
_NUDGE_RAD = 1e-6


def ideal_states(bits: int) -> ComplexArray:
    """Lossless, evenly spaced states: state s reflects exp(j 2 pi s / 2^bits).

    Args:
        bits: Of a cell, 1 to 8.

    Returns:
        Each state's complex reflection, (2^bits,).

    Raises:
        InputError: `bits` is out of that range.
    """
    if not 1 <= bits <= MAX_BITS:
        raise InputError(f"a cell has 1 to {MAX_BITS} bits, not {bits}.")
    return even_states(1 << bits)


def even_states(count: int) -> ComplexArray:
    """As `ideal_states`, for any number of them. -> (count,)."""
    return np.exp(2j * np.pi * np.arange(count) / count)


def nearest_states(wanted: ComplexArray, states: ComplexArray) -> Table:
    """For each wanted reflection, the state whose phase is closest; midway, the one ahead."""
    # Without this nudge, which outweighs even single precision's rounding, ties would go both ways.
    directions = np.exp(1j * (np.angle(states.astype(complex)) - _NUDGE_RAD))
    return (wanted[..., None] * directions.conj()).real.argmax(axis=-1).astype(np.uint8)
