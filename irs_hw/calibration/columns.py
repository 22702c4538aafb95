"""What a column of a calibration table holds, from its name alone."""

import math
import re
from dataclasses import dataclass

from irs_core.readers.rows import parse_number

PARTS = ("phase", "magnitude", "real", "imaginary")
"""The roles of columns that hold a part of a complex value."""
FACTORS = {
    **{"deg": math.pi / 180, "rad": 1.0, "linear": 1.0},
    **{"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    **{"uv": 1e-6, "mv": 1e-3, "kv": 1e3, "v": 1.0},
}
"""To radians, hertz and volts."""

# The first that matches wins, since `phase of state 1` is a phase.
_ROLES = {
    "phase": r"phase|\bc?ang(le)?\b|\barg\b|winkel|∠",
    "loss": r"loss|atten",
    "magnitude": r"\b(log|lin)?mag|\bamp|\babs\b|betrag|\bdb(20)?\b|^\|.*\|",
    "real": r"\b(re|real|realteil)(?![a-z])|^s\d\d r$",
    "imaginary": r"\bim(?![a-z])|\bimag(in|\d|\b)|^s\d\d i$",
    "frequency": r"freq|^f\b|^[kmgt]?hz$|^stimulus\W*[kmg]?hz",
    "state": r"^(state|zustand|code|index)\b",
    "voltage": r"volt|bias|spannung|^\$?v ?(b|r|dc|ctrl|tune|var)?\d?\b|\b[mk]?v\W*$",
}
_UNITS = {
    "phase": {r"\bdeg|\bgrad\b|[°º˚]": "deg", r"\brad": "rad"},
    "magnitude": {r"\bdb(20)?\b|\blog ?mag": "db", r"\blin|\b(mag|abs) ?\(|\(mag\)|^\|": "linear"},
    "frequency": {rf"\b{unit}\b": unit for unit in ("hz", "khz", "mhz", "ghz", "thz")},
    "voltage": {
        r"\bm ?v\b|millivolt": "mv",
        r"\bkv\b": "kv",
        r"\b[uµ]v\b": "uv",
        r"\bv(olts?)?\b": "v",
    },
}
# S11, S_11 and S1,1; HFSS's S(Port1:1,Port1:1); CST's SZmax(1),Zmax(1) and S1(1),1(1).
_S_PARAMETERS = [
    re.compile(rf"(?i)(?<![a-z])s{ports}")
    for ports in (
        r"t?[(\[]([\w:. ]{1,60}),\s*([\w:. ]{1,60})[)\]]",
        r"((?:zm..|\d+)\(\d+\)),((?:zm..|\d+)\(\d+\))",
        r"_?([1-9])[,_]?([1-9])(?!\d)",
    )
]
_SETTING = re.compile(
    r"(?<![^\s(\[,;:])([$\w]{1,60})\s*=\s*'?([^\s,;')\]]+(?: (?:m?V|[kMG]?Hz)\b)?)'?"
)
_NAMED_HZ = re.compile(r"(?i)(?<![\d.])(\d+(?:[.,]\d+)?)[ _]?([kmgt]?hz)(?![a-z])")
_PLAIN_WORDS = re.compile(
    r"phase|c?ang(le)?|arg|(log|lin)?mag(nitude)?|amp(litude)?|abs|re(al)?|im(ag(inary)?)?|part"
    r"|deg(rees?)?|grad|rad(ians?)?|db|log|lin(ear)?|u|in|of|at|refl(ection)?|coeff(icient)?|gamma"
)
_OTHER_QUANTITY = re.compile(
    r"\b(err|error|std|stdev|sd|sigma|dev|deviation|uncertainty|tolerance|rms|ripple|noise|snr"
    r"|isolation|v?swr|imp|impedance|admittance|zin|zref|db10|dbuv|eps|epsilon)\b"
    r"|(?<!\d)(?<!\d )(\bohms?\b|ω)"
    r"|\b[zy] ?(\d,?\d\b|\([\w:]+,)|\(z\)|\|[zy]\|"
)
_CONDITION = re.compile(
    r"inciden|einfall|theta|\b(phi|ao[iad]|az|el|[rt]x)\b|azim|elev|scan|steer|polari[sz]|\btemp|[θϑ]"
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str | None
    unit: str | None
    ports: tuple[str, str] | None
    """Where the wave leaves and enters, if it names an S-parameter."""
    label: tuple[str, ...]
    """The words and numbers that its role, unit, ports and frequency leave over."""
    settings: dict[str, str]
    """As in HFSS's `ang_deg(S(1,1)) [deg] - C='1pF'`."""
    named_hz: float | None


def describe_all(names: list[str]) -> list[Column]:
    # Ports count from 1, so beside s00 or s10, s11 is a state.
    has_ports = not any(re.search(r"(?i)(?<![a-z])s_?(0\d|\d0)(?!\d)", name) for name in names)
    return [_describe(index, name, has_ports) for index, name in enumerate(names)]


def role_of(name: str) -> str | None:
    plain = words(name)
    role = next((role for role, form in _ROLES.items() if re.search(form, plain)), None)
    if role is None and unit_of(name, "phase") and _s_parameter(name):
        role = "phase"  # S11(DEG)
    is_other = role in PARTS and _OTHER_QUANTITY.search(plain)
    return None if is_other or (role == "phase" and is_angle_in_space(name)) else role


def unit_of(name: str, role: str | None) -> str | None:
    """The unit that the name states. One in brackets at its end wins, as in `ang_deg(x) [rad]`."""
    plain = words(name)
    found = (
        unit
        for text in (plain.rpartition("[")[2], plain)
        for form, unit in _UNITS.get(role or "", {}).items()
        if re.search(form, text)
    )
    return next(found, None)


def is_condition(name: str) -> bool:
    """Whether it names what a cell is measured under, and cannot switch."""
    return _CONDITION.search(words(name)) is not None


def is_angle_in_space(name: str) -> bool:
    return is_condition(name) and "temp" not in words(name) and not names_a_phase(name)


def names_a_phase(name: str) -> bool:
    """Whether it says more than `angle`."""
    return bool(re.search(r"phase|\b(c?ang|arg)( deg| rad)?\(", words(name)) or _s_parameter(name))


def words(name: str) -> str:
    """`phaseDeg_0` -> `phase deg 0`, leaving dB and GHz whole."""
    spaced = re.sub(
        r"_|(?<=[a-z]{3})(?!(?<=d)B)(?=[A-Z\d])|(?<=[a-z])(?=dB)|(?<=[sS]\d\d)(?=[a-zA-Z])",
        " ",
        name,
    )
    return spaced.lower().strip(" #")


def _describe(index: int, name: str, has_ports: bool) -> Column:
    settings, bare = dict(_SETTING.findall(name)), _SETTING.sub("", name)
    if role_of(bare) not in PARTS:
        settings, bare = {}, name
    role, rest, ports, named_hz = role_of(bare), name, None, None
    if has_ports and (found := _s_parameter(rest)):
        ports, rest = (found[1].lower(), found[2].lower()), rest.replace(found[0], " ")
    swept = [value for key, value in settings.items() if key.lower().startswith("freq")]
    if found := _NAMED_HZ.search(swept[0] if swept else rest):
        named_hz = (parse_number(found[1]) or 0) * FACTORS[found[2].lower()]
        rest = rest.replace(found[0], " ")
        settings = {key: value for key, value in settings.items() if value != found[0]}
    pieces = re.findall(r"[^\W\d]+|(?:(?<!\w)-)?\d+(?:\.\d+)?", words(rest))
    label = tuple(piece for piece in pieces if not _PLAIN_WORDS.fullmatch(piece))
    unit = unit_of(bare, role) or unit_of(name, role)
    return Column(index, name, role, unit, ports, label, settings, named_hz)


def _s_parameter(name: str) -> re.Match[str] | None:
    return next(filter(None, (form.search(name) for form in _S_PARAMETERS)), None)
