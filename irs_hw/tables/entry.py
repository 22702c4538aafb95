"""One entry of a codebook."""

from dataclasses import KW_ONLY, dataclass, field

from irs_hw.beams.places import Direction, Place
from irs_hw.layout import Table


@dataclass(frozen=True, eq=False)
class Entry:
    """An entry of a codebook.

    Attributes:
        id: Its name in the file, or else its position from 0.
        tables: One (rows, columns) table per board, as mounted.
        from_phases: Whether the file held phases, which became the nearest states.
        id_doubt: What in the file may be the real id. Then `id` is only a position, and chooses
            nothing.
        source: Where the wave comes from that it was steered for, if known.
        target: Where it sends that wave, if known.
        frequency_hz: The carrier that it was steered at, if known.
    """

    id: str
    tables: list[Table]
    from_phases: bool = False
    _: KW_ONLY
    id_doubt: str | None = field(default=None, repr=False)
    source: Place | None = None
    target: Place | None = None
    frequency_hz: float | None = None


def angles_deg(entry: Entry) -> dict[str, float]:
    """Those that are known, by the names that files and results give them."""
    found: dict[str, float] = {}
    for prefix, place in ("", entry.target), ("from_", entry.source):
        if isinstance(place, Direction):
            found |= {
                f"{prefix}az_deg": float(place.az_deg),
                f"{prefix}el_deg": float(place.el_deg),
            }
    return found
