"""Which columns hold the reflection, and which of them belong together."""

import re
from collections.abc import Callable, Iterable
from itertools import takewhile

from irs_core.errors import InputError
from irs_core.readers.text import listed, quoted
from irs_hw.calibration.blocks import no_phase
from irs_hw.calibration.columns import PARTS, Column, names_a_phase, words
from irs_hw.calibration.notes import Assumptions
from irs_hw.calibration.order import counting_order
from irs_hw.calibration.s_parameters import Ports, find_ports

# These may be all that a table has. Beside a plain phase, they are worked out from it or its aim.
_SECONDARY = re.compile(
    r"\b(diff|delta|target|ideal|nominal|expected|desired|wanted|unwrap|shift|offset|rel(ative)?\b"
    r"|delay|transmi|trans\b|cross|xpol|ref(erence)?\b|inciden|cable)|δ"
)


def reflection_columns(
    columns: list[Column], s_parameter: str | None, notes: Assumptions
) -> list[Column]:
    """Phases with any magnitudes, or real and imaginary parts, all of one S-parameter."""
    parts = [one for one in columns if one.role in PARTS]
    if s_parameter:
        wanted = find_ports(s_parameter, phased_ports(parts), notes.source)
        parts = [one for one in parts if one.ports == wanted]
    else:
        parts = _of_one_trace(parts)
    phases, magnitudes, reals, imaginaries = (
        _plainest([one for one in parts if one.role == role]) for role in PARTS
    )
    if reals and imaginaries and (not phases or reals[0].ports):
        chosen = reals + imaginaries
    elif phases:
        chosen = phases + magnitudes
        if not magnitudes and (losses := [one for one in columns if one.role == "loss"]):
            raise InputError(
                f"{notes.source}: give {quoted(losses[0].name)} as magnitude_db, "
                "which is below zero."
            )
    else:
        raise no_phase(notes.source)
    if (ports := chosen[0].ports) and ports[0] != ports[1] and not s_parameter:
        notes.add(f"taking {quoted(chosen[0].name)} as the reflection, though it joins two ports.")
    return chosen


def phased_ports(columns: list[Column]) -> list[Ports]:
    """The S-parameters whose phase the columns give."""
    return sorted({one.ports for one in columns if one.ports and one.role in ("phase", "real")})


def labels_of(columns: list[Column]) -> list[str]:
    """What tells each of these columns from the others."""
    labels = [column.label for column in columns]
    start = _shared(labels)
    end = _shared([label[start:][::-1] for label in labels])
    return [" ".join(label[start : len(label) - end]) for label in labels]


def partners(firsts: list[Column], seconds: list[Column], notes: Assumptions) -> list[int]:
    """For each phase or real part, the position of its magnitude or imaginary part."""
    if len(firsts) != len(seconds):
        raise InputError(
            f"{notes.source} has {len(firsts)} {firsts[0].role} and {len(seconds)} "
            f"{seconds[0].role} columns. Give one of each for every state."
        )
    ours, theirs = labels_of(firsts), labels_of(seconds)
    if ours == theirs:
        return list(range(len(ours)))
    if len(set(ours)) == len(ours) and set(ours) == set(theirs):
        return [theirs.index(label) for label in ours]
    if set(ours) & set(theirs) - {""}:
        raise InputError(
            f"{notes.source}: cannot pair {listed([one.name for one in firsts])} with "
            f"{listed([one.name for one in seconds])}. Name each state alike in both."
        )
    our_order, their_order = (counting_order(one) or range(len(one)) for one in (ours, theirs))
    pairs = dict(zip(our_order, their_order, strict=True))
    shown = [f"{firsts[one].name} with {seconds[other].name}" for one, other in pairs.items()]
    notes.add(f"the names do not say which columns belong together; pairing {listed(shown)}.")
    return [pairs[at] for at in range(len(ours))]


def _shared(labels: list[tuple[str, ...]]) -> int:
    """How many words they all begin with."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*labels, strict=False))))


def _of_one_trace(columns: list[Column]) -> list[Column]:
    """Those of the first port's reflection. Failing any reflection, of the first transmission."""
    traces = sorted({one.ports for one in columns if one.ports}, key=lambda ports: ports[::-1])
    wanted = [ports for ports in traces if ports[0] == ports[1]]
    phased = {one.ports for one in columns if one.role in ("phase", "real")}
    best = next((ports for ports in [*wanted, None, *traces] if ports in phased), None)
    # A bare `phase_deg` goes with `S11 (dB)`.
    best = best or next(iter(wanted), None)
    return [one for one in columns if one.ports in (None, best)]


def _plainest(columns: list[Column]) -> list[Column]:
    """Of the columns of one role, those that are states."""
    tests: list[Callable[[Column], object]] = [
        # Beside a phase, a mere angle is one in space.
        lambda one: one.role != "phase" or names_a_phase(one.name),
        lambda one: not _SECONDARY.search(words(one.name)),
        # Beside `phase_deg`, `phase_fit_deg` is something else.
        lambda one: not one.label,
    ]
    if any(piece[-1].isdigit() for column in columns for piece in column.label):
        tests.pop()  # Spreadsheets number the names that repeat, all but the first.
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return list(_in_one_unit(columns))


def _in_one_unit(columns: list[Column]) -> Iterable[Column]:
    """Without those that only give another again, as `phase_rad` does after `phase_deg`."""
    units: dict[tuple[str, ...], str | None] = {}
    return (one for one in columns if units.setdefault(one.label, one.unit) == one.unit)
