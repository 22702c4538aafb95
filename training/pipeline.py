"""From problems to a checked model file: split, fit, export, compare, calibrate, score."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
from msgspec import to_builtins
from msgspec.structs import replace
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import accuracy_score
from sklearn.model_selection import train_test_split

from bs_sim.scenario import Scenario
from controller.network.features import Preprocessing, Shape, preprocess
from controller.network.model import TOLERANCE, Model, Network, deviation
from controller.network.model_card import Card, ProblemSize, SelfTest
from controller.network.runtime import Tensor, find_runtime
from controller.solver.association import is_linear
from irs_core.errors import RunError
from irs_core.progress import Progress
from protocol.channels import Channels
from training import export, regression, rivals
from training.backend import keras, tf
from training.problems import Problems, multiply
from training.recipe import PAPER_LAYERS, Recipe, Trained
from training.scores import calibrate, judge_all, summarize

_CALIBRATION_SAMPLES = 20_000
_COMPARED_SAMPLES = 256
_SELF_TESTS = 4


def make_model(
    problems: Problems,
    shapes: Sequence[Shape],
    recipe: Recipe,
    source: Scenario | Sequence[Channels],
    progress: Progress,
) -> Trained:
    keras.backend.clear_session()  # Layers are numbered per process, and the file's order follows.
    rng = np.random.default_rng(recipe.seed)
    training, validation, test = split(problems, recipe.seed)
    samples, epochs = recipe.effort(*problems.shape)
    kind: Preprocessing
    if hidden := PAPER_LAYERS.get(recipe.network):
        kind, shape, calibration = "log-gains", problems.shape, [validation]
        network = regression.fit(
            hidden, training, validation, iterations=epochs, rng=rng, progress=progress
        )
    else:
        tiles, users = problems.shape
        linear = tiles == users and all(is_linear(tiles, quotas) for quotas in problems.quotas)
        kind = "assignment" if linear else "shares"
        shape = max(tiles, 2), max(users, 2)  # Every pair needs a rival, if only padding.
        batches = multiply(training, shapes, samples, rng)
        calibration = multiply(validation, shapes, min(samples, _CALIBRATION_SAMPLES), rng)
        network = rivals.fit(kind, shape, batches, epochs=epochs, rng=rng, progress=progress)

    converted = export.convert(network)
    compared = validation[:_COMPARED_SAMPLES]
    outputs, worst = _compare(network, converted, kind, shape, compared)
    card = Card(
        network=recipe.network,
        preprocessing=kind,
        shape=shape,
        serves=_served(problems, shapes),
        threshold=0.0,
        training={
            **asdict(recipe),
            "frames": len(problems),
            "samples": samples or len(training),
            "epochs": epochs,
            "scenario": to_builtins(source) if isinstance(source, Scenario) else None,
            "parameters": network.count_params(),
            "versions": {
                "irs-lab": version("irs-lab"),
                "tensorflow": tf.__version__,
                "keras": keras.__version__,
            },
        },
        scores={},
        self_tests=[
            SelfTest(*(each.tolist() for each in (*gains, quotas, output.ravel())))
            for (gains, quotas), output in zip(compared, outputs[:_SELF_TESTS], strict=False)
        ],
    )
    card = replace(card, threshold=calibrate(judge_all(_opened(converted, card), calibration)))
    scores = _test_scores(_opened(converted, card), training, test)
    content = export.attach(converted, replace(card, scores=scores | {"runtime_deviation": worst}))
    return Trained(content, Network(content, "the new model").card)


def split(problems: Problems, seed: int) -> tuple[Problems, Problems, Problems]:
    """70% to train on, 20% to validate, 10% to test. By frame, before anything is made of them."""
    tenth = len(problems) // 10
    rest, test = train_test_split(np.arange(len(problems)), test_size=tenth, random_state=seed)
    training, validation = train_test_split(rest, test_size=2 * tenth, random_state=seed)
    return problems[training], problems[validation], problems[test]


def _compare(
    network: Any, converted: bytes, kind: Preprocessing, shape: Shape, problems: Problems
) -> tuple[Tensor, float]:
    """Keras's outputs, and how far the exported file's are from them."""
    inputs = preprocess(kind, problems.gains, problems.quotas, shape)
    outputs, runtime = np.asarray(network(inputs)), find_runtime()
    worst = deviation(np.array(list(map(runtime.load(converted), inputs))), outputs)
    if not worst <= TOLERANCE:
        raise RunError(
            f"the exported model differs from Keras by {worst:.2g} on {runtime}, so it was not "
            "kept. Upgrade TensorFlow and the runtime, and check the channels' power and noise."
        )
    return outputs, worst


def _served(problems: Problems, shapes: Sequence[Shape]) -> list[ProblemSize]:
    return [
        ProblemSize(shape[0], tuple(quotas))
        for shape in shapes
        for quotas in np.unique(np.sort(problems.cut(shape).quotas), axis=0).tolist()
    ]


def _opened(converted: bytes, card: Card) -> Model:
    name = "the new model"
    return Model([Network(export.attach(converted, card), name)], name)


def _test_scores(model: Model, training: Problems, test: Problems) -> dict[str, Any]:
    """The exported file on the held-out frames, beside a forest that learns from the same data."""

    def log_gains(problems: Problems) -> Tensor:
        return preprocess("log-gains", problems.gains, problems.quotas, problems.shape)

    verdicts = judge_all(model, [test])
    answers = np.array([verdict.association for verdict in verdicts])
    forest = ExtraTreesClassifier(30, min_samples_leaf=3, max_depth=20, random_state=0)
    forest.fit(log_gains(training), training.best if test.shape[0] > 1 else training.best[:, 0])
    guesses = forest.predict(log_gains(test)).reshape(test.best.shape)
    return asdict(summarize(verdicts)) | {
        "tile_accuracy": float(accuracy_score(test.best.ravel(), answers.ravel())),
        "baseline_exact_match": float((guesses == test.best).all(axis=1).mean()),
    }
