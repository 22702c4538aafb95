"""Channel estimators other than our own: least squares, and a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.own_functions import asks_for, call, name_of

Estimator = str | Callable[..., Any]
"""One of `ESTIMATORS`, or a function of the tables and the pilots."""

WAVEFRONTS, LEAST_SQUARES = ESTIMATORS = "wavefronts", "least-squares"


def check_estimator(estimator: Estimator | None, probes: int | None, later: int | None) -> None:
    if estimator is None:
        return
    if not callable(estimator) and estimator not in ESTIMATORS:
        raise InputError(
            f"there is no estimator {estimator!r}. Choose {' or '.join(ESTIMATORS)}, or give a "
            "function."
        )
    if probes is None:
        raise InputError("`estimator=` works on pilots, so it needs `probes=`.")
    if later is not None and estimator != WAVEFRONTS:
        raise InputError(f"only the estimator {WAVEFRONTS} can follow users by `later_probes=`.")


def least_squares(design: ComplexArray, pilots: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The direct links and the units' paths, of least norm. (P, U), (P, K, M) -> (K, M), (U, K, M).

    The direct link is far stronger than a path, so its norm does not count.
    """
    mean = design.mean(axis=0)
    paths = np.tensordot(np.linalg.pinv(design - mean, 1e-9), pilots, 1)
    return pilots.mean(axis=0) - np.tensordot(mean, paths, 1), paths


def own_estimate(
    function: Callable[..., Any], tables: ComplexArray, pilots: ComplexArray, noise_power: float
) -> tuple[ComplexArray, ComplexArray]:
    """Its checked answer. (P, I, N), (P, K, M) -> (K, M), (I, N, K, M)."""
    more = {"noise_power": noise_power} if asks_for(function, "noise_power") else {}
    answer = call("estimator", function, tables.copy(), pilots.copy(), **more)
    shapes = pilots.shape[1:], tables.shape[1:] + pilots.shape[1:]
    try:
        direct, paths = (np.asarray(part, complex) for part in answer)
    except (TypeError, ValueError):
        wrong = "no pair of arrays"
    else:
        if (direct.shape, paths.shape) != shapes:
            wrong = f"the shapes {direct.shape} and {paths.shape}"
        elif not (np.isfinite(direct).all() and np.isfinite(paths).all()):
            wrong = "values that are not finite"
        else:
            return direct, paths
    raise InputError(
        f"the estimator {name_of(function)} returned {wrong}. Return the direct links, "
        f"{shapes[0]}, and each cell's path, {shapes[1]}."
    )
