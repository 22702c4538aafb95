"""The public interface as a list of facts, one to a line, so that a release can be pinned.

`python -m tests.released.interface > tests/data/released/interface-X.Y.txt` pins a new release.
A program that relies on a release keeps working as long as each of its facts still holds.
"""

import importlib
import inspect

import click

from irs_lab.cli import COMMANDS, irs

PACKAGES = [
    "bs_sim",
    "controller",
    "irs_hw",
    "irs_hw.emulation",
    "irs_hw.firmware",
    "irs_lab",
    "irs_measure",
    "irs_lab.reproduce",
    "protocol",
    "training",
]
# Names that the manual shows, or that one of those hands to its caller.
SHOWN = {
    "bs_sim.scenario": "Bs Link Links Scene Surface Users",
    "bs_sim.scores": "Losses Percentiles",
    "controller.features": "preprocess",
    "controller.policies": "Choice POLICIES Problem best_association link_gains",
    "irs_hw.calibration.varactor": "VoltageCurve choose_volts load_voltage_curve",
    "irs_hw.conformance": "TestBoardConformance",
    "irs_hw.driver": "Driver Line SilenceError",
    "irs_hw.emulation.preview": "Exchange",
    "irs_hw.kinds": "Cells Firmware KINDS Kind",
    "irs_hw.surfaces.plan": "Tile",
    "irs_lab.doctor": "Check Diagnosis diagnose",
    "irs_lab.pytest_plugin": (
        "RunningController irs_board irs_conformance_board irs_controller irs_emulate irs_room"
    ),
    "irs_lab.remote": "RemoteSurface",
    "irs_measure.emulation.servers": "EmulatedInstrument",
    "irs_measure.tuning_result": "TunedUser",
    "protocol.boards": "BoardDescription CellOrder",
    "protocol.messages": "Applied Description LastFrame View",
}
_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
_FOREIGN = {"abc", "builtins", "collections", "msgspec", "typing"}
_PLAIN = (type(None), bool, int, float, str, tuple)


def public_names():
    names = {package: importlib.import_module(package).__all__ for package in PACKAGES}
    for module, listed in (names | {key: text.split() for key, text in SHOWN.items()}).items():
        for name in sorted(listed):
            yield f"{module}.{name}", getattr(importlib.import_module(module), name)


def facts():
    for path, thing in public_names():
        yield from _of_name(path, thing)
    for name in COMMANDS:
        yield from _of_command(name)


def _of_name(path, thing):
    yield path
    if inspect.isfunction(thing):
        yield from _of_call(path, thing)
    elif inspect.isclass(thing) and not thing.__module__.startswith("numpy"):
        yield from _of_class(path, thing)


def _of_class(path, kind):
    if issubclass(kind, Exception):
        yield from (f"{path} is caught as {base.__name__}" for base in kind.__mro__[1:-2])
    elif not getattr(kind, "_is_protocol", False):
        yield from _of_call(path, kind)
    # A new abstract method would break every subclass, so the whole set is one fact.
    if abstract := [
        name
        for name in getattr(kind, "__abstractmethods__", ())
        if name[0] != "_" or name in _PROTOCOLS
    ]:
        yield f"{path} demands {', '.join(sorted(abstract))}"
    if issubclass(kind, tuple):
        yield f"{path} unpacks to {', '.join(kind._fields)}"
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] not in _FOREIGN]
    members = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    for name in sorted(members):
        if not name.startswith("_") or name in _PROTOCOLS:
            yield f"{path}.{name}"
            member = getattr(kind, name, None)
            if inspect.isroutine(member) and callable(member) and name not in _PROTOCOLS:
                yield from _of_call(f"{path}.{name}", member)


def _of_call(path, function):
    parameters = [
        one
        for name, one in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    yield _needs(f"{path}()", [one.name for one in parameters if one.default is one.empty])
    for place, one in enumerate(parameters):
        yield f"{path}({one.name}=)"
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{path}({one.name}=) at {place}"
        if isinstance(one.default, _PLAIN):
            yield f"{path}({one.name}={one.default!r})"


def _of_command(name):
    context = click.Context(irs)
    parameters = irs.get_command(context, name).params
    yield _needs(f"irs {name}", [one.opts[0] for one in parameters if one.required])
    for one in parameters:
        for flag in one.opts:
            path = f"irs {name} {flag if isinstance(one, click.Option) else flag.upper()}"
            yield f"{path} {'is a flag' if getattr(one, 'is_flag', False) else 'takes a value'}"
            if one.multiple or one.nargs == -1:
                yield f"{path} repeats"
            if isinstance(one.default, _PLAIN) and one.default not in (None, False):
                yield f"{path} is {one.default!r} if absent"
            yield from (f"{path} {choice}" for choice in _choices(one.type))


def _choices(kind):
    return getattr(kind, "choices", None) or getattr(kind, "suffixes", ())


def _needs(path, required):
    return f"{path} needs [{' '.join(required)}]"


def broken(released):
    """The facts that no longer hold. What was required may have become optional."""
    today = set(facts())
    needs = dict(filter(None, map(_required, today)))

    def holds(fact):
        if parts := _required(fact):
            return parts[0] in needs and needs[parts[0]] <= parts[1]
        return fact in today

    return [fact for fact in released if not holds(fact)]


def _required(fact):
    path, is_need, names = fact.partition(" needs [")
    return (path, set(names.rstrip("]").split())) if is_need else None


if __name__ == "__main__":
    print("\n".join(facts()))
