"""`import irs_lab as irs` is all that a script needs, and its functions fit together."""

import ast
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import irs_lab as irs
from protocol.tiles import as_tile

ROOT = Path(__file__).parents[2]
OURS = "irs_core|irs_hw|irs_measure|irs_lab|bs_sim|controller|protocol|training"
SMALL = irs.Layout(4, 6, 2, 0.02, 0.02)
MOUNTS = [
    irs.Mount("native", "emulated", layout=SMALL, split=(1, 2), rotation_deg=90),
    irs.Mount("native", "emulated", layout=SMALL, group=(2, 1)),
]


@pytest.fixture(scope="module")
def surface():
    with irs.Surface.open(MOUNTS) as opened:
        yield opened


def frame_for(tiles):
    return next(irs.draw_frames(irs.load_scenario("lab"), tiles=tiles, seed=1))


def test_the_manual_and_the_examples_import_nothing_else_of_ours():
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/*.py")]
    pattern = rf"(?m)^\s*(?:from|import) (?:{OURS})\b.*"
    found = {line.strip() for path in paths for line in re.findall(pattern, path.read_text())}
    assert found == {"import irs_lab as irs"}


def test_importing_it_loads_nothing_heavy():
    code = "import sys, irs_lab; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("package", ["irs_lab", "irs_hw"])
def test_type_checkers_see_the_same_names(package):
    tree = ast.parse((ROOT / package / "__init__.py").read_text())
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)} - {None}
    assert typed == set(__import__(package).__all__)


def test_one_error_catches_all_of_ours():
    errors = [getattr(irs, name) for name in irs.__all__ if name.endswith("Error")]
    assert len(errors) > 4
    assert all(issubclass(error, irs.IrsError) for error in errors)


def test_a_surface_takes_back_what_it_gave(surface):
    ends = {"source": irs.Direction(-30), "target": [irs.Direction(10), irs.Direction(40)]}
    first, second = irs.steer(surface.plan, frequency_hz=7e9, **ends)
    surface.write(first.tables)
    held = surface.read()
    for write in surface.write, surface.put_back, lambda tables: irs.flash(surface, tables):
        write(second)
        assert all(map(np.array_equal, surface.true_tables(), second.tables))
        write(held)
        assert all(map(np.array_equal, surface.true_tables(), first.tables))


def test_a_decision_goes_to_the_boards_and_into_pictures(surface):
    plan = surface.plan
    states = irs.Decider(policy="co").for_tiles(plan.tiles).decide(frame_for(plan.tiles)).states
    wanted = [row[: tile.cell_count].tolist() for row, tile in zip(states, plan.tiles, strict=True)]
    for reports in surface.write(states), irs.flash(surface, states):
        assert [report.states.tolist() for report in reports] == wanted
    field = irs.FarField(plan, states, frequency_hz=7e9, source=irs.Direction(0))
    assert all(map(np.array_equal, field.tables, surface.read()))
    assert len(irs.plot_tables(plan, states, ax=Figure().subplots()).collections) == 2


def test_a_flat_table_of_unknown_order_is_still_refused(surface):
    with pytest.raises(irs.InputError, match="order of its cells"):
        irs.flash(surface, [0] * 48)


def test_either_kind_of_tile_does(surface):
    mounted = irs.Plan.offline(MOUNTS[:1]).tiles
    told = list(map(as_tile, mounted))
    frame = frame_for(mounted)
    assert np.array_equal(frame.tile_user, frame_for(told).tile_user)
    decisions = [irs.Decider(policy="co").for_tiles(one).decide(frame) for one in (mounted, told)]
    assert np.array_equal(decisions[0].states, decisions[1].states)
    estimates = [irs.estimate_channels(frame, one, probes=8, seed=1) for one in (mounted, told)]
    assert np.array_equal(estimates[0].tile_user, estimates[1].tile_user)


def test_frames_go_on_singly_or_from_an_iterator(tmp_path, monkeypatch):
    def frames():
        return irs.draw_frames(irs.load_scenario("lab"), seed=1)

    irs.save_channels(tmp_path / "one.npz", next(frames()))
    alone = irs.solve(irs.load_channels(tmp_path / "one.npz"))
    assert np.array_equal(irs.solve(islice(frames(), 2)).rate_mbps[:1], alone.rate_mbps)
    monkeypatch.setattr("protocol.channels._MAX_GATHERED_FRAMES", 3)
    with pytest.raises(irs.InputError, match="never ends"):
        irs.solve(frames())


def test_an_emulator_opens_as_a_board():
    with irs.emulate("opensourceris") as board, irs.Surface.open([board]) as opened:
        irs.flash(opened, np.eye(16))
        assert board.table.trace() == 16
