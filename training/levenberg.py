"""Levenberg-Marquardt for a small tanh network with a linear output, as the paper trains."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from irs_core.array_types import FloatArray
from irs_core.progress import Progress

Layers = list[FloatArray]
"""One (inputs + 1, outputs) matrix per layer; the last row is the bias."""

Pairs = tuple[FloatArray, FloatArray]
"""Inputs and targets, a sample in each row."""

_PATIENCE = 20
_BLOCK_SAMPLES = 500
_FIRST_DAMPING, _MAX_DAMPING = 1.0, 1e10


def fit(
    hidden: Sequence[int],
    training: Pairs,
    validation: Pairs,
    *,
    iterations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Layers:
    """The weights with the least mean squared error on `validation` that the descent met."""
    sizes = [training[0].shape[1], *hidden, training[1].shape[1]]
    layers: Layers = [rng.normal(0, fan**-0.5, (fan + 1, width)) for fan, width in pairwise(sizes)]
    best, least, stale, damping = layers, np.inf, 0, _FIRST_DAMPING
    for iteration in range(iterations):
        if (step := _descend(layers, training, damping)) is None:
            break
        layers, damping = step
        if (error := squared_error(layers, validation)) < least:
            best, least, stale = layers, error, 0
        elif (stale := stale + 1) == _PATIENCE:
            break
        progress("training", iteration + 1, iterations)
    return best


def squared_error(layers: Layers, pairs: Pairs) -> float:
    return float(np.square(_layer_inputs(layers, pairs[0])[-1] @ layers[-1] - pairs[1]).mean())


def normal_equations(layers: Layers, pairs: Pairs) -> tuple[FloatArray, FloatArray]:
    """J'J (its upper triangle of layers) and J'e, summed over blocks of samples.

    J itself is never formed. A weight's derivative is its input times its neuron's sensitivity,
    so the sum over the K outputs can be taken among the sensitivities first, at 1/K of the work.
    """
    ends = np.cumsum([0, *(layer.size for layer in layers)])
    spans = [slice(*span) for span in pairwise(ends)]
    curvature, slope = np.zeros((ends[-1], ends[-1])), np.zeros(ends[-1])
    for start in range(0, len(pairs[0]), _BLOCK_SAMPLES):
        features, targets = (each[start : start + _BLOCK_SAMPLES] for each in pairs)
        inputs = _layer_inputs(layers, features)
        errors = inputs[-1] @ layers[-1] - targets
        senses = _sensitivities(layers, inputs)
        for span, given, sense in zip(spans, inputs, senses, strict=True):
            slope[span] += (given.T @ (errors[:, None] @ sense)[:, 0]).ravel()
        for a, b in combinations_with_replacement(range(len(layers)), 2):
            block = np.tensordot(
                inputs[a][:, :, None] * inputs[b][:, None],
                senses[a].swapaxes(1, 2) @ senses[b],
                axes=(0, 0),
            )
            curvature[spans[a], spans[b]] += block.swapaxes(1, 2).reshape(layers[a].size, -1)
    return curvature, slope


def _descend(layers: Layers, pairs: Pairs, damping: float) -> tuple[Layers, float] | None:
    """Raise the damping until a step lowers the error. None if no step does."""
    curvature, slope = normal_equations(layers, pairs)
    error = squared_error(layers, pairs)
    cuts = np.cumsum([layer.size for layer in layers])[:-1]
    while damping < _MAX_DAMPING:
        try:
            step = cho_solve(cho_factor(curvature + damping * np.eye(len(slope))), slope)
        except LinAlgError:
            step = np.zeros_like(slope)
        moved = [
            layer - part.reshape(layer.shape)
            for layer, part in zip(layers, np.split(step, cuts), strict=True)
        ]
        if squared_error(moved, pairs) < error:
            return moved, damping / 3
        damping *= 4
    return None


def _layer_inputs(layers: Layers, features: FloatArray) -> list[FloatArray]:
    """What enters each layer, with a 1 for the bias."""
    ones = np.ones((len(features), 1))
    inputs = [np.hstack([features, ones])]
    for layer in layers[:-1]:
        inputs.append(np.hstack([np.tanh(inputs[-1] @ layer), ones]))
    return inputs


def _sensitivities(layers: Layers, inputs: list[FloatArray]) -> list[FloatArray]:
    """For each layer, the derivative of every output by every neuron's sum. (S, K, width)."""
    outputs = layers[-1].shape[1]
    senses: list[FloatArray] = [np.tile(np.eye(outputs), (len(inputs[0]), 1, 1))]
    for layer, given in zip(layers[:0:-1], inputs[:0:-1], strict=True):
        senses.append(senses[-1] @ layer[:-1].T * (1 - given[:, None, :-1] ** 2))
    return senses[::-1]
