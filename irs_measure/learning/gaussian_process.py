"""The amplitude of beams that were not read, from those that aim near them.

A Gaussian process over the beams' direction cosines, in which a beam is equally wide wherever it
aims. See Rasmussen and Williams, "Gaussian Processes for Machine Learning", algorithm 2.1.
"""

from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from irs_core.array_types import FloatArray, IntArray

# Beams from surfaces of about 100 down to 4 cells across, half a wavelength apart.
_LENGTHS = np.geomspace(0.02, 0.4, 7)
# The variance of a reading, as a share of that between beams.
_NOISES = 0.003, 0.03, 0.3
_LLOYD_ROUNDS = 8


def posterior(
    points: FloatArray, read: IntArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each point's mean and standard deviation, given `values` at `points[read]`. (B, 2) -> (B,).

    The kernel's length and the noise are those with the highest marginal likelihood.
    """
    distances, residuals = cdist(points[read], points), values - values.mean()
    fits = []
    for length, noise in product(_LENGTHS, _NOISES):
        factor = np.linalg.cholesky(
            _matern(distances[:, read] / length) + noise * np.eye(len(read))
        )
        whitened = solve_triangular(factor, residuals, lower=True)
        variance = max(whitened @ whitened / len(read), np.finfo(float).tiny)
        cost = len(read) / 2 * np.log(variance) + np.log(factor.diagonal()).sum()
        fits.append((cost, length, factor, whitened, variance))
    _, length, factor, whitened, variance = min(fits, key=lambda fit: fit[0])
    weights = solve_triangular(factor, _matern(distances / length), lower=True)
    unexplained = np.maximum(1 - np.square(weights).sum(axis=0), 0)
    return values.mean() + whitened @ weights, np.sqrt(variance * unexplained)


def spread_out(points: FloatArray, count: int, first: int) -> list[int]:
    """Up to `count` of the points, such that every other has one of them close by.

    Taking the farthest point each time favours the rim, so k-means then moves them inwards.
    """
    chosen, gaps = [first], cdist(points[[first]], points)[0]
    while len(chosen) < count and gaps.any():
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(points[chosen[-1:]], points)[0])
    centers = points[chosen]
    for _ in range(_LLOYD_ROUNDS):
        owners = cdist(points, centers).argmin(axis=1)
        for center in np.unique(owners):
            centers[center] = points[owners == center].mean(axis=0)
    return list(dict.fromkeys(cdist(centers, points).argmin(axis=1).tolist()))


def _matern(distances: FloatArray) -> FloatArray:
    """Of order 5/2. It found beams more often than a Gaussian kernel, which is too sure of gaps."""
    scaled = np.sqrt(5) * distances
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
