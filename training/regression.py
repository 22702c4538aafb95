"""The paper's networks: a regression from log gains to each user's tiles, coded as an integer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.preprocessing import StandardScaler

from controller.network.features import preprocess, tile_codes
from irs_core.progress import Progress
from training import levenberg
from training.backend import keras
from training.problems import Problems


def fit(
    hidden: Sequence[int],
    training: Problems,
    validation: Problems,
    *,
    iterations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Any:
    """A Keras model from `preprocess`'s log gains to unrounded codes."""
    features, codes = _pairs(training)
    scale_in, scale_out = StandardScaler().fit(features), StandardScaler().fit(codes)

    def standardized(features: Any, codes: Any) -> levenberg.Pairs:
        return scale_in.transform(features), scale_out.transform(codes)

    layers = levenberg.fit(
        hidden,
        standardized(features, codes),
        standardized(*_pairs(validation)),
        iterations=iterations,
        rng=rng,
        progress=progress,
    )
    # Both standardizations are linear, so the outer layers can absorb them.
    first, last = layers[0], layers[-1]
    first[:-1] /= scale_in.scale_[:, None]
    first[-1] -= scale_in.mean_ @ first[:-1]
    last *= scale_out.scale_
    last[-1] += scale_out.mean_

    flow = given = keras.Input((features.shape[1],))
    for layer in layers:
        dense = keras.layers.Dense(layer.shape[1], None if layer is last else "tanh")
        flow = dense(flow)
        dense.set_weights([layer[:-1], layer[-1]])
    return keras.Model(given, flow)


def _pairs(problems: Problems) -> levenberg.Pairs:
    features = preprocess("log-gains", problems.gains, problems.quotas, problems.shape)
    return features.astype(float), tile_codes(problems.best, problems.shape[1]).astype(float)
