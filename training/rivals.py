"""Our network: every tile-user pair weighs itself against its rivals, again and again.

All pairs share the weights, so the answer does not depend on how tiles and users are numbered.
A pair's rivals are the other users that want its tile, and the other tiles that want its user.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from controller.network.features import NOBODY, SHARES_FEATURES, Preprocessing, Shape, preprocess
from controller.solver.association import best_association
from irs_core.progress import Progress
from training.backend import keras, silence, tf
from training.problems import Problems

# Narrow and deep: each block carries a conflict one step further, which width cannot do.
_FEATURES = 8
_HIDDEN = 16
_MAX_BLOCKS = 12

_BATCH = 64
_STEPS_PER_CALL = 25
_LEARNING_RATE = 1e-2
_TILES, _USERS = 1, 2  # Axes.


class _StrongestRival(keras.layers.Layer):  # type: ignore[misc]
    """Each feature's maximum along an axis, leaving out the pair itself."""

    def __init__(self, axis: int) -> None:
        super().__init__()
        self.axis = axis

    def call(self, pairs: Any, training: bool = False) -> Any:
        if training:
            return _best_or_second(pairs, self.axis)
        size = pairs.shape[self.axis]
        ring = tf.gather(pairs, np.arange(1, 2 * size - 1) % size, axis=self.axis)
        window = (size - 1, 1) if self.axis == _TILES else (1, size - 1)
        return tf.nn.max_pool2d(ring, window, strides=1, padding="VALID")


def _best_or_second(pairs: Any, axis: int) -> Any:
    """The same function as the pooling above, with a gradient that is twice as quick."""

    def total(where: Any, values: Any) -> Any:
        return tf.reduce_sum(tf.where(where, values, 0.0), axis, keepdims=True)

    def forward(pairs: Any) -> Any:
        best = tf.reduce_max(pairs, axis, keepdims=True)
        leads = pairs >= best
        leaders = total(leads, 1.0)
        wins = leads & (leaders == 1)
        second = tf.reduce_max(tf.where(wins, -np.inf, pairs), axis, keepdims=True)

        def backward(slope: Any) -> Any:
            follows = pairs >= second
            to_second = total(wins, slope) / total(follows & ~wins, 1.0)
            return tf.where(leads, total(~wins, slope) / leaders, tf.where(follows, to_second, 0.0))

        return tf.where(wins, second, best), backward

    return tf.custom_gradient(forward)(pairs)


def _build(kind: Preprocessing, shape: Shape, *, quotas: bool) -> Any:
    """A Keras model from `preprocess`'s output to a logit for each pair."""
    dense, ops = keras.layers.Dense, keras.ops
    start = given = keras.Input((*shape, len(SHARES_FEATURES) if kind == "shares" else 1))
    if kind == "shares":
        named = dict(zip(SHARES_FEATURES, ops.split(given, given.shape[-1], -1), strict=True))
        start = ops.concatenate([4 * named["regret"], named["quota"]], -1)
    pairs = dense(_FEATURES)(start)
    for _ in range(min(_MAX_BLOCKS, max(shape) + 4)):
        seen = [pairs, _StrongestRival(_TILES)(pairs), _StrongestRival(_USERS)(pairs)]
        if kind == "shares":
            taken = ops.expand_dims(ops.softmax(_logits(pairs)), -1)
            seen.append(_sharing_effect(taken, named))
            if quotas:
                seen.append(_shortfall(taken, named))
        hidden = dense(_HIDDEN, activation="relu")(ops.concatenate(seen, -1))
        small = keras.initializers.VarianceScaling(0.05)  # A deep stack starts near the identity.
        pairs = pairs + dense(_FEATURES, kernel_initializer=small)(hidden)
    return keras.Model(given, _logits(pairs))


def _logits(pairs: Any) -> Any:
    return keras.layers.Reshape(pairs.shape[1:3])(keras.layers.Dense(1, use_bias=False)(pairs))


def _sharing_effect(taken: Any, named: dict[str, Any]) -> Any:
    """How a pair's worth changes if its user also has the other tiles that look `taken`."""
    ops, own = keras.ops, taken * named["reflected"]
    without = named["direct"] + ops.sum(own, _TILES, keepdims=True) - own
    ratio = (1 + ops.square(without + named["reflected"])) / (1 + ops.square(without))
    return 16 * ops.tanh((ops.log(ratio) * named["per_nat"] - named["worth"]) / 4)


def _shortfall(taken: Any, named: dict[str, Any]) -> Any:
    """How many tiles a pair's user would lack without this one. Maxima alone cannot count."""
    ops = keras.ops
    own = taken * ops.minimum(named["reflected"] * 1e12, 1.0)  # Padding fills no quota.
    return named["quota"] - ops.sum(own, _TILES, keepdims=True) + own


def fit(
    kind: Preprocessing,
    shape: Shape,
    batches: Sequence[Problems],
    *,
    epochs: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Any:
    """A network that gives each tile's chances of going to each user, learnt from `batches`."""
    inputs = np.concatenate([preprocess(kind, each.gains, each.quotas, shape) for each in batches])
    labels = np.full((len(inputs), shape[0]), NOBODY)  # Padding does not count in the loss.
    for row, problem in enumerate(chain.from_iterable(batches)):
        best = best_association(*problem)
        labels[row, : len(best)] = best
        progress("labels", row + 1, len(labels))

    # Whole calls of whole batches, since any other size would be compiled anew.
    calls = -(-epochs * len(inputs) // (_BATCH * _STEPS_PER_CALL))
    steps = calls * _STEPS_PER_CALL
    order = np.concatenate([rng.permutation(len(inputs)) for _ in range(epochs)])
    order = np.resize(order, (steps, _BATCH))
    data = tf.data.Dataset.from_tensor_slices(order).map(
        _rows_of(tf.constant(inputs), tf.constant(labels))
    )

    keras.utils.set_random_seed(int(rng.integers(2**31)))
    network = _build(kind, shape, quotas=any(each.quotas.any() for each in batches))
    warmup = steps // 30
    schedule = keras.optimizers.schedules.CosineDecay(
        _LEARNING_RATE / 20, steps - warmup, warmup_target=_LEARNING_RATE, warmup_steps=warmup
    )
    network.compile(
        keras.optimizers.Muon(schedule, weight_decay=0.01, global_clipnorm=1.0),
        keras.losses.SparseCategoricalCrossentropy(from_logits=True, ignore_class=NOBODY),
        jit_compile=True,
        steps_per_execution=_STEPS_PER_CALL,
    )
    report = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda step, logs: progress("training", step + 1, steps)
    )
    with silence():  # The first call compiles, and says so.
        network.fit(data.take(_STEPS_PER_CALL), shuffle=False, verbose=0)
    if calls > 1:
        network.fit(data.skip(_STEPS_PER_CALL), shuffle=False, verbose=0, callbacks=[report])
    return keras.Model(network.input, keras.ops.softmax(network.output))


def _rows_of(*tables: Any) -> Any:
    return lambda rows: tuple(tf.gather(table, rows) for table in tables)
