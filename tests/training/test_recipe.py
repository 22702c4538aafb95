import sys
from itertools import islice

import numpy as np
import pytest

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.network.model import load_model
from irs_core.errors import InputError, RunError
from training import Recipe, evaluate, train
from training.problems import Problems


def scenario(tiles, users, **changes):
    surface = {"tiles": tiles, "tile_rows": 4, "tile_columns": 4}
    return load_scenario("paper").changed(
        surface=surface, users={"count": users}, bs={"antennas": 1}, power_dbm=70, **changes
    )


def opened(trained, tmp_path):
    (tmp_path / "m.tflite").write_bytes(trained.content)
    return load_model(tmp_path / "m.tflite")


def test_a_tiny_network_trains_exports_and_decides_fresh_frames(tmp_path):
    world, stages = scenario(3, 2, tiles_per_user=[2, 1]), set()
    frames = list(islice(draw_frames(world, seed=1), 300))
    trained = train(
        frames, Recipe(samples=4000, epochs=3), progress=lambda stage, *_: stages.add(stage)
    )
    model = opened(trained, tmp_path)

    scores = evaluate(model, world, samples=200, seed=2)

    assert scores.exact_match > 0.85  # Guessing among the three associations gets a third.
    assert scores.fallback_share < 0.25
    assert scores.rate_ratio > 0.999
    assert trained.card.scores["samples"] == 30
    assert trained.card.scores["baseline_exact_match"] < trained.card.scores["exact_match"]
    assert model.misfit(3, 3)
    assert stages == {"gains", "labels", "training"}


def test_the_papers_network_trains_repeatably_and_loads_like_any_other(tmp_path):
    recipe = Recipe(network="paper-10", frames=800, epochs=25, seed=4)
    trained = train(scenario(2, 2), recipe)
    assert trained.card.training["parameters"] == 7 * 10 + 11 * 10 + 11 * 10 + 11 * 2
    assert trained.card.training["samples"] == 560
    assert (
        evaluate(opened(trained, tmp_path), scenario(2, 2), samples=200, seed=4).exact_match > 0.8
    )
    assert train(scenario(2, 2), recipe).content == trained.content


def test_an_export_that_disagrees_with_keras_is_not_kept(monkeypatch):
    from training import export

    def convert(network, convert=export.convert):
        content = convert(network)
        network.layers[-1].bias.assign_add([0.2, 0])
        return content

    monkeypatch.setattr(export, "convert", convert)
    with pytest.raises(RunError, match="differs from Keras"):
        train(scenario(2, 2), Recipe(network="paper-10", frames=20, epochs=1))


def test_frames_are_split_70_20_10_without_overlap():
    from training.pipeline import split

    numbered = Problems(np.ones((200, 1, 1)), np.arange(200.0)[:, None], np.ones((200, 1), int))
    parts = [part.direct.ravel().tolist() for part in split(numbered, seed=0)]
    assert [len(part) for part in parts] == [140, 40, 20]
    assert sorted(np.concatenate(parts)) == list(range(200))


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("training", [False, True])
def test_a_pairs_strongest_rival_is_the_maximum_without_it(axis, training):
    from training.rivals import _StrongestRival

    pairs = np.random.default_rng(0).integers(5, size=(6, 3, 4, 2)).astype("f4")  # Many ties.
    rivals = [np.delete(pairs, own, axis).max(axis) for own in range(pairs.shape[axis])]
    found = _StrongestRival(axis)(pairs, training=training)
    np.testing.assert_array_equal(found, np.stack(rivals, axis))


def test_the_hand_written_gradient_equals_that_of_pooling():
    from training.backend import tf
    from training.rivals import _StrongestRival

    pairs, weights = tf.constant(np.random.default_rng(0).normal(size=(2, 5, 4, 3, 2)), "float32")
    slopes = []
    for training in False, True:
        with tf.GradientTape() as tape:
            tape.watch(pairs)
            total = _StrongestRival(1)(pairs, training=training) * weights
        slopes.append(tf.convert_to_tensor(tape.gradient(total, pairs)))
    np.testing.assert_allclose(*slopes, atol=1e-5)


@pytest.mark.parametrize("package", ["tensorflow", "sklearn"])
def test_without_the_extra_training_says_what_to_install(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"{package}.*pip install 'tensorflow.*scikit-learn"):
        train(scenario(2, 2))


def test_what_cannot_be_trained_is_refused_at_once():
    with pytest.raises(InputError, match="at most 10 tiles"):
        train(scenario(11, 2))
    with pytest.raises(InputError, match="at least 10 frames"):
        train(list(islice(draw_frames(scenario(2, 2)), 9)))
    with pytest.raises(InputError, match="one size only"):
        Recipe(network="paper-20", smaller=True)
    with pytest.raises(InputError, match="`samples=` must be from 1 to 1,000,000"):
        Recipe(samples=10**9)


def test_the_same_seed_scores_on_other_frames_than_it_trains_on(monkeypatch):
    first = []

    def peek(*arguments, **options):
        first.append(next(draw_frames(*arguments, **options)).direct)
        raise KeyboardInterrupt

    monkeypatch.setattr("training.trainer.draw_frames", peek)
    monkeypatch.setattr("training.scores.draw_frames", peek)
    with pytest.raises(KeyboardInterrupt):
        train(scenario(2, 2), Recipe(seed=3))
    with pytest.raises(KeyboardInterrupt):
        evaluate(load_model(), scenario(2, 2), seed=3)
    assert not np.array_equal(*first)
