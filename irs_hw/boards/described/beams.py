"""From a description's `[beams]` to the board's stored beams, and the code that stands for each."""

import re
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np

from irs_core import claims
from irs_core.errors import InputError
from irs_hw.beams.places import Direction
from irs_hw.beams.steering import angle_range
from irs_hw.beams.stored import MAX_BEAMS, StoredBeams
from irs_hw.boards.described.keys import Angles, BeamKeys, BeamsKeys, CodebookKeys, wrong
from irs_hw.boards.described.template import literal
from irs_hw.layout import Layout
from irs_hw.states import even_states
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.tables.load import Entry, load_codebook

_FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_FORMAT = re.compile(r"\+?0?\d{0,2}(\.\df|[dxX])")


def beams_of(
    keys: BeamsKeys, folder: Path, cells: Layout | None
) -> tuple[StoredBeams, list[bytes]]:
    """`cells` is the board's layout, which a codebook needs."""
    entries = _codebook(keys, folder, cells) if cells else []
    listed = _listed(keys, entries)
    if entries and len(entries) != len(listed):
        raise wrong(
            "beams.codebook", f"has {len(entries):,} tables, but there are {len(listed):,} beams."
        )
    codes = [_code(one, keys.first + at, keys.code) for at, one in enumerate(listed)]
    numbers: dict[bytes, int] = {}
    for number, code in enumerate(codes):
        if (first := numbers.setdefault(code, number)) != number:
            raise wrong("beams", f"gives beams {first} and {number} the same code, {code!r}.")
    idle = 0 if keys.idle is None else numbers.get(literal(str(keys.idle), "beams.idle"))
    if idle is None:
        raise wrong("beams.idle", f"is {keys.idle!r}, which is the code of no beam.")
    try:
        beams = StoredBeams(
            [np.nan if one.az_deg is None else one.az_deg for one in listed],
            [one.el_deg or 0 for one in listed],
            tables=[one.tables[0] for one in entries] or None,
            idle=idle,
        )
    except InputError as error:
        raise wrong("beams", f"cannot be used: {error}") from None
    return beams, codes


def _listed(keys: BeamsKeys, entries: list[Entry]) -> list[BeamKeys]:
    if keys.az_deg is None and (keys.el_deg is not None or keys.fastest):
        raise wrong("beams.az_deg", "is missing, and `el_deg` and `fastest` go with it.")
    if keys.each and keys.az_deg is not None:
        raise wrong("beams.each", "does not go with `beams.az_deg`. Keep one of them.")
    if keys.each:
        return keys.each
    if keys.az_deg is not None:
        across, up = _angles(keys.az_deg, "az_deg"), _angles(keys.el_deg or 0.0, "el_deg")
        if len(across) * len(up) > MAX_BEAMS:
            raise wrong("beams", f"has more pairs of angles than the limit of {MAX_BEAMS:,}.")
        if keys.fastest == "el":
            return [BeamKeys(az, el) for az, el in product(across, up)]
        return [BeamKeys(az, el) for el, az in product(up, across)]
    targets = [one.target for one in entries if isinstance(one.target, Direction)]
    if not entries or len(targets) < len(entries):
        raise wrong(
            "beams",
            'needs angles: `az_deg` such as "-60:15:60", a list in `each`, or a `codebook` that '
            "keeps its angles, as those of `irs steer` do.",
        )
    return [BeamKeys(one.az_deg, one.el_deg) for one in targets]


def _angles(given: Angles, key: str) -> list[float]:
    if not isinstance(given, str):
        return given if isinstance(given, list) else [given]
    try:
        start, step, stop = map(float, given.split(":"))
        return angle_range(start, step, stop)
    except (ValueError, OverflowError):
        raise wrong(
            f"beams.{key}",
            f'is {given!r}, which is neither a list nor a START:STEP:STOP such as "-60:15:60".',
        ) from None


def _code(beam: BeamKeys, number: int, pattern: str) -> bytes:
    if beam.az_deg is None and beam.el_deg is not None:
        raise wrong("beams.each", "has a beam with `el_deg` but no `az_deg`.")
    if beam.code is not None:
        return literal(str(beam.code), "beams.each")
    values = {"number": number, "az": beam.az_deg, "el": beam.el_deg or 0}

    def spelled(field: re.Match[str]) -> str:
        name, form = field[1], field[2] or ""
        if name not in values:
            raise wrong("beams.code", f"cannot have {field[0]}, only {{number}}, {{az}} or {{el}}.")
        if (value := values[name]) is None:
            raise wrong("beams.each", "has a beam without angles, which needs a `code` of its own.")
        if form and not _FORMAT.fullmatch(form):
            raise wrong("beams.code", f'has the format {form!r}, not one such as "03d" or ".1f".')
        if float(value).is_integer():
            return format(int(value), form)
        if form and not form.endswith("f"):
            raise wrong("beams.code", f'has a format for whole numbers, unlike {value}. Try ".1f".')
        return format(value, form)

    return literal(_FIELD.sub(spelled, pattern), "beams.code")


def _codebook(keys: BeamsKeys, folder: Path, cells: Layout) -> list[Entry]:
    assert keys.codebook
    book = CodebookKeys(keys.codebook) if isinstance(keys.codebook, str) else keys.codebook
    claims.will_read(path := folder / book.file)
    try:
        stamp = path.stat()
        return _entries(book, path.absolute(), (stamp.st_mtime_ns, stamp.st_size), cells)
    except OSError as error:
        raise wrong("beams.codebook", f"names {path}: {error.strerror}.") from None
    except InputError as error:
        options = "|".join(CodebookKeys.__struct_fields__)
        reason = re.sub(f"`({options})=", r"`beams.codebook.\1=", str(error))
        raise wrong("beams.codebook", f"cannot be used: {reason}") from None


@lru_cache(maxsize=4)  # A command looks its boards up several times.
def _entries(book: CodebookKeys, path: Path, _stamp: object, cells: Layout) -> list[Entry]:
    board = Mount("the board", states=even_states(cells.state_count))
    return load_codebook(
        path,
        Plan([board], [cells]),
        variable=book.variable,
        flat=book.flat,
        axes=book.axes,
        first_state=book.first_state,
    )
