"""Table II: how often, and how quickly, each method finds the exact association."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bs_sim.scenario import Scenario, load_scenario
from controller.network.model import Model, load_model
from controller.paper import dual_association
from controller.solver.association import best_association
from controller.solver.gains import Gains, tuned_gains
from irs_core.array_types import IntArray
from irs_core.errors import InputError
from irs_core.files import write_whole
from irs_lab.reproduce.draws import Workers, mean_and_stderr
from protocol.channels import Channels
from training.recipe import PAPER_LAYERS, Recipe
from training.trainer import train

SIZES = (2, 4, 8)
TIMED_SAMPLES = 10_000

# The paper's accuracy in percent and time in milliseconds, for each of SIZES.
_CLAIMS = {
    "algorithm-1": ((100.0, 51223), (100.0, 56452), (100.0, 59535)),
    "paper-10": ((99.2, 42), (98.52, 945), (90.02, 1705)),
    "paper-20": ((99.95, 46), (98.92, 1026), (94.30, 1924)),
}

_Method = Callable[[Gains, IntArray], IntArray]


class Table2Row(NamedTuple):
    size: int  # K = I
    method: str
    accuracy_percent: float
    stderr_percent: float
    time_ms: float  # CPU time for TIMED_SAMPLES samples, one call each.
    paper_accuracy_percent: float | None
    paper_time_ms: int | None


def train_networks(workers: Workers, folder: Path) -> None:
    """Train the paper's two networks at every size, and keep them in `folder`."""
    seed = workers.seed

    def work(task: tuple[int, str]) -> None:
        size, name = task
        content = train(_scenario(size), Recipe(network=name, seed=seed)).content
        write_whole(_path(folder, name, size), content)

    tasks = [(size, name) for size in reversed(SIZES) for name in PAPER_LAYERS]
    workers.each("Table II: the paper's networks", work, tasks)


def load_networks(folder: Path) -> dict[int, dict[str, Model]]:
    """For each size, the paper's networks from `folder`, and ours."""
    ours = load_model()
    networks: dict[int, dict[str, Model]] = {size: {} for size in SIZES}
    for size, models in networks.items():
        for name in PAPER_LAYERS:
            model = models[name] = load_model(_path(folder, name, size))
            if model.misfit(size, size) or model.cards[0].network != name:
                raise InputError(f"{model.name} is not a {name} network for K = I = {size}.")
        models["ours"] = ours
    return networks


def compute(workers: Workers, draws: int, networks: dict[int, dict[str, Model]]) -> list[Table2Row]:
    table = []
    for column, size in enumerate(SIZES):
        problems = workers.each_draw(f"Table II: size {size}", _problem, _scenario(size), draws)
        best = np.array([best_association(*problem) for problem in problems])
        methods: dict[str, _Method] = {
            "algorithm-1": lambda gains, quotas: dual_association(gains, quotas).association,
            **{name: _network_alone(model) for name, model in networks[size].items()},
            "exact": best_association,
        }
        for done, (name, method) in enumerate(methods.items()):
            workers.progress(f"Table II: timing size {size}", done, len(methods) - 1)
            started = time.process_time()
            answers = [method(*problem) for problem in problems]
            time_ms = round((time.process_time() - started) * 1000 * TIMED_SAMPLES / draws, 1)
            accuracy = mean_and_stderr(100.0 * (best == answers).all(axis=1))
            claim = _CLAIMS[name][column] if name in _CLAIMS else (None, None)
            table.append(Table2Row(size, name, *accuracy, time_ms, *claim))
    return table


def _network_alone(model: Model) -> _Method:
    return lambda gains, quotas: model.propose(gains, quotas).association


def _problem(channels: Channels, _rng: np.random.Generator) -> tuple[Gains, IntArray]:
    return tuned_gains(channels), channels.tiles_per_user


def _scenario(size: int) -> Scenario:
    return load_scenario("paper").changed(surface={"tiles": size}, users={"count": size})


def _path(folder: Path, name: str, size: int) -> Path:
    return folder / f"{name}-size-{size}.tflite"
