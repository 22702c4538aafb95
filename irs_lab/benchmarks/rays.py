"""A ray-traced frame, against Sionna tracing each cell by itself."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bs_sim import geometry
from bs_sim.draw import trace_frames
from bs_sim.rays.runtime import sionna
from bs_sim.rays.scenes import open_scene
from bs_sim.rays.tracing import solver_options, stage
from bs_sim.scenario import Scenario, load_scenario
from irs_core.array_types import ComplexArray, FloatArray
from irs_lab.benchmarks.figure import Figure

# Four tiles of 256 cells. With one antenna and one user, tracing each cell is at its quickest.
_STREET = {
    "scene": {"name": "simple_street_canyon", "rays": 10_000},
    "bs": {"antennas": 1, "position_m": [-30, 0, 10]},
    "surface": {"position_m": [32, 11.5, 5], "facing_deg": 180},
    "users": {"positions_m": [[22, -25, 1.5]]},
}


def rays() -> list[Figure]:
    scenario = load_scenario("lab").changed(**_STREET)
    assert scenario.scene
    assert scenario.users.positions_m
    scene = open_scene(scenario.scene.name, scenario.frequency_hz)
    frames = trace_frames(scene, scenario)
    ends = np.array([scenario.bs.position_m, *scenario.users.positions_m])
    ours_ms = _second_run_ms(lambda: next(frames))
    theirs_ms = _second_run_ms(lambda: trace_each_cell(scene, scenario, ends))
    return [Figure.of("traced frame, 4 x 256 cells / each cell", ours_ms, theirs_ms, at_most=0.2)]


def trace_each_cell(scene: Any, scenario: Scenario, sources: FloatArray) -> ComplexArray:
    """Sionna's own channels from points to the front of every cell. (S, 3) -> (S, I, N)."""
    assert scenario.scene
    rt, center = sionna(), geometry.point(scenario.surface.position_m)
    cells = geometry.cell_positions(scenario, geometry.own_tiles(scenario))
    staged = stage(scene, sources, center[None])
    offsets = (cells - center).reshape(-1, 3).T / scenario.wavelength_m
    staged.rx_array = rt.AntennaArray(staged.tx_array.antenna_pattern, offsets.astype(np.float32))
    paths = rt.PathSolver()(staged, synthetic_array=False, **solver_options(scenario.scene))
    amplitude, _ = paths.cir(normalize_delays=False, out_type="numpy")
    zenith, azimuth = paths.theta_r.numpy(), paths.phi_r.numpy()
    whence = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    front = np.stack(whence, axis=-1) @ geometry.surface_axes(scenario.surface)[2] > 0
    return (amplitude[..., 0] * front).sum(axis=-1)[0, :, :, 0].T.reshape(-1, *cells.shape[:2])


def _second_run_ms(work: Callable[[], object]) -> float:
    """The first compiles Dr.Jit's kernels."""
    work()
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000
