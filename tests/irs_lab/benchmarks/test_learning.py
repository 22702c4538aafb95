import numpy as np
import pytest

from irs_hw import Layout, Mount, Plan
from irs_lab.benchmarks import lab_methods, learning
from irs_lab.benchmarks.rooms import BOARD, Conditions, SimulatedRoom

QUIET = {"noise_db": 0, "floor_db": -300}


@pytest.mark.parametrize(
    ("method", "side", "conditions"),
    [
        (lab_methods.flip_cells, 6, Conditions(**QUIET)),
        (lab_methods.sweep_beams, 8, Conditions(echoes_db=-30, **QUIET)),
        (lab_methods.sample_mean, 4, Conditions(direct_db=(0, 0))),
    ],
)
def test_each_rival_keeps_its_budget_and_works_where_it_should(method, side, conditions):
    plan = Plan([Mount("native")], [Layout(side, side, 1, 0.02, 0.02)])
    room, taken = SimulatedRoom(plan, conditions, seed=0), []
    read = room.read
    room.read = lambda tables: taken.append(1) or read(tables)
    tables = method(room, 200, np.random.default_rng(0))
    assert min(room.loss_db([table]) for table in tables) < 1
    assert len(taken) <= 200 * (3 if method is lab_methods.flip_cells else 1)


def test_the_room_has_the_levels_that_it_states():
    plan, rng = Plan([Mount("native")], [BOARD]), np.random.default_rng(0)
    room = SimulatedRoom(plan, Conditions(direct_db=(-300, -300)), seed=0)
    best = (room.paths.reshape(16, 16, 1) * np.exp(1j * rng.uniform(0, np.pi, 200))).real < 0
    table = max(np.moveaxis(best, 2, 0).astype(np.uint8), key=lambda one: room.true_dbm([one])[0])
    readings = [room.read([table])[0] for _ in range(300)]
    assert (np.mean(readings), np.std(readings)) == pytest.approx((-40, 0.5), abs=0.1)
    assert 0 <= room.loss_db([table]) < 0.01


def test_the_figures_and_the_picture(monkeypatch, tmp_path):
    monkeypatch.setattr(learning, "READINGS", (128,))
    monkeypatch.setattr(learning, "ROOMS", 1)
    monkeypatch.setattr(learning, "KINDS", {"line of sight": Conditions()})
    figures = list(learning.learning())
    assert all(one.met and one.ratio < 1 for one in figures)
    learning.draw(tmp_path / "loss.svg")
    assert "simulated rooms" in (tmp_path / "loss.svg").read_text()
