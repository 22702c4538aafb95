"""What each value of the varied key stands for, checked before anything is drawn."""

import difflib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import msgspec
import numpy as np

from bs_sim.motion import check_latency
from bs_sim.probing import MAX_PROBES, check_effort
from bs_sim.scenario import Scenario, size_of, surfaces_of
from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.layout import check_group_fills
from irs_hw.states import MAX_BITS, ideal_states
from protocol.channels import check_quotas

MAX_VALUES = 256
MAX_ERROR_DB = 200
OWN_KEYS = ("bits", "csi_error_db", "probes", "latency_s")


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """All that is the same for every policy at one value."""

    scenario: Scenario
    bits: int | None
    csi_error_db: float | None
    probes: int | None
    latency_s: float | None
    measured: ComplexArray | None
    group: tuple[int, int] | None

    @property
    def states(self) -> ComplexArray | None:
        return self.measured if self.bits is None else ideal_states(self.bits)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """That of the largest tile. Tiles with groups are all alike."""
        return max(_tile_shapes(self.scenario), key=math.prod)


def plain_values(key: str, values: Iterable[Any]) -> list[Any]:
    """The values as Python's own numbers and lists, which JSON and a scenario can hold."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key} must be a list, not {values!r}.")
    plain = []
    for value in map(_plain, values):
        if value in plain:
            raise InputError(f"{key} has the value {spelled(value)} twice. Give each once.")
        plain.append(value)
        if len(plain) > MAX_VALUES:
            raise InputError(f"{key} has more values than the limit of {MAX_VALUES}.")
    if not plain:
        raise InputError(f"{key} has no values. Give at least one.")
    return plain


def spelled(value: Any) -> str:
    """A value as it would stand on the command line."""
    if value is None:
        return "none"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def vary(fixed: Case, key: str, values: list[Any]) -> list[Case]:
    if key not in (keys := [*OWN_KEYS, *_keys(msgspec.to_builtins(fixed.scenario))]):
        close = [one for one in keys if one.endswith(f".{key}")]
        close = close or difflib.get_close_matches(str(key), keys, 1)
        hint = f"Did you mean {' or '.join(close)}? " if close else ""
        raise InputError(f"there is no key {key!r} to vary. {hint}The keys are {', '.join(keys)}.")
    if key in OWN_KEYS and getattr(fixed, key) is not None:
        raise InputError(f"{key} is both varied and fixed. Leave out `{key}=`.")
    cases = []
    for value in values:
        try:
            cases.append(_checked(_with(fixed, key, value)))
        except InputError as error:
            raise InputError(f"{key} = {spelled(value)}: {error}") from None
    return cases


def _with(case: Case, key: str, value: Any) -> Case:
    if key in OWN_KEYS:
        return replace(case, **{key: value})
    for part in reversed(key.split(".")):
        value = {part: value}
    return replace(case, scenario=case.scenario.changed(**value))


def _checked(case: Case) -> Case:
    bits, error_db, scenario = case.bits, case.csi_error_db, case.scenario
    if bits is not None and not is_count(bits, 1, MAX_BITS):
        raise InputError(f"bits must be a whole number from 1 to {MAX_BITS}, not {bits!r}.")
    if bits is not None and case.measured is not None:
        raise InputError("give bits (ideal states) or `states=` (measured ones), not both.")
    if error_db is not None and not (_is_number(error_db) and abs(error_db) <= MAX_ERROR_DB):
        raise InputError(f"csi_error_db must lie within +-{MAX_ERROR_DB} dB, not {error_db!r}.")
    if (probes := case.probes) is not None:
        if not is_count(probes, 2, MAX_PROBES):
            raise InputError(
                f"probes must be a whole number from 2 to {MAX_PROBES}, not {probes!r}."
            )
        cells = math.prod(size_of(scenario))
        check_effort(probes, cells, scenario.users.count * scenario.bs.antennas)
    if case.latency_s is not None:
        check_latency(case.latency_s, is_timed=scenario.users.speed_m_s is not None)
    if case.group:
        if len(set(_tile_shapes(scenario))) > 1:
            raise InputError("`group=` needs tiles of one shape on all surfaces.")
        check_group_fills(case.tile_shape, case.group)
    if isinstance(quotas := scenario.tiles_per_user, tuple):
        check_quotas(quotas, tiles=size_of(scenario)[0], users=scenario.users.count)
    return case


def _tile_shapes(scenario: Scenario) -> list[tuple[int, int]]:
    return [(one.tile_rows, one.tile_columns) for one in surfaces_of(scenario)]


def is_count(value: Any, least: int, most: float) -> bool:
    return _is_number(value) and isinstance(value, Integral) and least <= int(value) <= most


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    # `numpy.linspace` gives 2.0 where a count is meant, and a whole number does for a float too.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _keys(table: dict[str, Any]) -> Iterator[str]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from (f"{name}.{inner}" for inner in _keys(value))
        else:
            yield name
