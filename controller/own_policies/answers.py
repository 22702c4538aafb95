"""Checking what a user's own policy returned. Each message goes on from "the policy NAME"."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.radio import ROUNDING, share_of_budget

_CELL_KEYS = ("association", "reflection", "states")


def parts(answer: Any, channels: Channels) -> dict[str, np.ndarray]:
    """As finite arrays of the right shapes: one of `_CELL_KEYS`, and perhaps "beams"."""
    cells = channels.tiles, channels.cells
    shapes = {"association": cells[:1], "reflection": cells, "states": cells}
    shapes["beams"] = channels.users, channels.antennas
    if not isinstance(answer, Mapping):
        wanted = (
            f"Return the user of each tile, {cells[:1]} integers, or the reflection of each "
            f"cell, {cells} complex."
        )
        values = _numbers(answer, [cells[:1], cells], wanted)
        return {"association" if values.ndim == 1 else "reflection": values}
    if len(answer.keys() & set(_CELL_KEYS)) != 1 or answer.keys() - shapes.keys():
        raise InputError(
            f"returned the keys {list(answer)}. Return one of {', '.join(_CELL_KEYS)}, and "
            "perhaps beams."
        )
    return {
        key: _numbers(value, [shapes[key]], f"Its {key} must be numbers of shape {shapes[key]}.")
        for key, value in answer.items()
    }


def association(values: np.ndarray, channels: Channels) -> IntArray:
    wanted = f"Users are integers from 0 to {channels.users - 1}."
    if values.dtype.kind in "bc":
        raise InputError(f"returned {values.dtype} values for the tiles' users. {wanted}")
    if place := _first(~np.isin(values, np.arange(channels.users))):
        raise InputError(f"gave tile {place[0]} to user {values[place]}. {wanted}")
    users = values.astype(int)
    counts, quotas = np.bincount(users, minlength=channels.users), channels.tiles_per_user
    if place := _first(counts < quotas):
        raise InputError(
            f"gave user {place[0]} {counts[place]} of the tiles, but its quota is {quotas[place]}. "
            f"Each user needs at least its channels.tiles_per_user, {quotas.tolist()}."
        )
    return users


def reflection(values: np.ndarray) -> ComplexArray:
    values = values.astype(complex)
    if place := _first(np.abs(values) > 1 + ROUNDING):
        raise InputError(
            f"returned the magnitude {abs(values[place]):.6g} at {list(place)}, but a cell "
            "reflects at most 1. For phases, return exp(1j * phase)."
        )
    return values


def table(values: np.ndarray, states: Sequence[ComplexArray] | None) -> Table:
    if states is None:
        raise InputError("returned states, but phases are continuous. Give `states=` or `bits=`.")
    for tile, (row, own) in enumerate(zip(values, states, strict=True)):
        if place := _first(~np.isin(row, np.arange(len(own)))):
            raise InputError(
                f"gave cell {place[0]} of tile {tile} the state {row[place]}, but its states are "
                f"0 to {len(own) - 1}."
            )
    return values.real.astype(np.uint8)


def beams(values: np.ndarray, channels: Channels) -> ComplexArray:
    values = values.astype(complex)
    if (share := share_of_budget(channels, values)) > 1 + ROUNDING:
        rule = (
            f"their squared norms may add up to {channels.users}"
            if channels.access == "shared"
            else "none may be longer"
        )
        raise InputError(
            f"returned beams of {share:.6g} times the budget. A beam of norm 1 sends power_dbm, "
            f"and {rule}."
        )
    return values


def _numbers(answer: Any, shapes: list[tuple[int, ...]], wanted: str) -> np.ndarray:
    try:
        values = np.array(answer)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"returned what is no array ({error}). {wanted}") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"returned {answer!r:.60}, which is no array of numbers. {wanted}")
    if values.shape not in shapes:
        raise InputError(f"returned the shape {values.shape}. {wanted}")
    if place := _first(~np.isfinite(values) | np.ma.getmask(answer)):
        value = "a masked value" if np.isfinite(values[place]) else values[place]
        raise InputError(f"returned {value} at {list(place)}. Every value must be finite.")
    return values


def _first(wrong: np.ndarray) -> tuple[int, ...] | None:
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else None
