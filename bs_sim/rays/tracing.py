"""Asking Sionna for the paths between points."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from bs_sim.rays.paths import Paths
from bs_sim.rays.runtime import sionna
from bs_sim.scenario import Scene
from irs_core.array_types import FloatArray

# The repeatable solver keeps some 40 bytes for each ray, bounce and target, so it gets a few
# points at a time.
_MAX_CANDIDATES = 20_000_000


def trace(
    scene: Any, settings: Scene, sources: FloatArray, targets: FloatArray
) -> Iterator[tuple[int, int, Paths]]:
    """The paths from each source to each target, with the numbers of the two. (S, 3), (T, 3)."""
    pairs = max(1, _MAX_CANDIDATES // (settings.rays * max(1, settings.max_depth)))
    for some_targets in _batches(len(targets), pairs):
        for some_sources in _batches(len(sources), pairs // len(some_targets)):
            staged = stage(scene, sources[some_sources], targets[some_targets])
            found = sionna().PathSolver(deterministic=True)(staged, **solver_options(settings))
            for (target, source), paths in _each_pair(found):
                yield some_sources[source], some_targets[target], paths


def stage(scene: Any, sources: FloatArray, targets: FloatArray) -> Any:
    """The scene's geometry and materials, with upright isotropic antennas in place of its own."""
    rt = sionna()
    # Sionna has no public way to copy a scene, nor to unset an array once it is set.
    staged = copy.copy(scene)
    staged._transmitters = {
        f"source-{number}": rt.Transmitter(f"source-{number}", position=position)
        for number, position in enumerate(sources.tolist())
    }
    staged._receivers = {
        f"target-{number}": rt.Receiver(f"target-{number}", position=position)
        for number, position in enumerate(targets.tolist())
    }
    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    staged.tx_array = staged.rx_array = antenna
    return staged


def solver_options(settings: Scene) -> dict[str, Any]:
    return {
        "max_depth": settings.max_depth,
        "samples_per_src": settings.rays,
        "refraction": settings.refraction,
        "diffraction": settings.diffraction,
    }


def _batches(count: int, size: int) -> list[range]:
    return [range(count)[start : start + size] for start in range(0, count, size)]


def _each_pair(found: Any) -> Iterator[tuple[tuple[int, ...], Paths]]:
    """Sionna's arrays run over targets, sources and paths. Pairs without a path are left out."""
    if not found.valid.shape[-1]:
        return
    valid, delay_s = found.valid.numpy(), found.tau.numpy().astype(float)
    real, imaginary = (part.numpy()[:, 0, :, 0] for part in found.a)
    sources, targets = found.sources.numpy().T, found.targets.numpy().T
    vertices = np.moveaxis(found.vertices.numpy(), 0, -2).astype(float)
    depths = np.count_nonzero(found.interactions.numpy(), axis=0)
    for target, source in np.argwhere(valid.any(axis=-1)):
        pair = target, source, valid[target, source]
        routes = [
            np.vstack([sources[source], corners[:depth], targets[target]])
            for corners, depth in zip(vertices[pair], depths[pair], strict=True)
        ]
        yield (
            (target, source),
            Paths.along(routes, real[pair] + 1j * imaginary[pair], delay_s[pair]),
        )
