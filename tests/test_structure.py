"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import collections
import graphlib
import re
from pathlib import Path

import click
import grimp

import irs_hw
import protocol
from irs_hw.kinds import KINDS
from irs_lab.cli import COMMANDS, irs
from irs_lab.cli.spelling import flag

ROOT = Path(__file__).parents[1]
PACKAGES = sorted(path.parent.name for path in ROOT.glob("*/py.typed"))
# These run `irs` commands, and so spell out options.
OF_THE_COMMAND = re.compile(
    r"irs_lab/(cli/|benchmarks/|soak/|demo|pytest_plugin)|irs_hw/conformance"
)


def sources():
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            yield path.relative_to(ROOT).as_posix(), ast.parse(path.read_text())


def library_texts():
    for name, tree in sources():
        if not OF_THE_COMMAND.match(name):
            docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            for node in set(ast.walk(tree)) - docstrings:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield name, node.value


def test_no_imports_form_a_circle_inside_functions_either():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {one: graph.find_modules_directly_imported_by(one) for one in graph.modules}
    assert "irs_hw.emulation.own" in imports["irs_hw.opening"]  # So late imports are seen.
    graphlib.TopologicalSorter(imports).prepare()


def test_there_is_one_input_error():
    assert irs_hw.InputError is protocol.InputError


def test_nothing_tests_for_a_kind_by_name():
    tests = [
        (name, node.lineno)
        for name, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(one, ast.Constant) and one.value in KINDS for one in ast.walk(node))
    ]
    assert tests == []


def test_the_library_names_options_only_as_part_of_a_whole_command():
    named = [
        (name, text)
        for name, text in library_texts()
        if re.search(r"(?<!\w)--[a-z]", re.sub(r"`(irs|pip) [^`]*", "", text))
    ]
    assert named == []


def test_each_argument_that_the_library_names_has_an_option():
    commands = [irs.get_command(click.Context(irs), name) for name in COMMANDS]
    options = {name for command in commands for one in command.params for name in one.opts}
    named = {name for _, text in library_texts() for name in re.findall(r"`([a-z_]+)=", text)}
    assert len(named) > 10
    assert set(map(flag, named)) - options == set()


def test_a_types_name_has_one_meaning():
    homes = collections.defaultdict(list)
    for file, tree in sources():
        for node in tree.body:
            target = node.targets[0] if isinstance(node, ast.Assign) else None
            name = node.name if isinstance(node, ast.ClassDef) else getattr(target, "id", "")
            if re.fullmatch(r"[A-Z]\w*[a-z]\w*", name):
                homes[name].append(file)
    # Both of each were released.
    assert {name for name, files in homes.items() if len(files) > 1} == {"Surface", "Tile"}
