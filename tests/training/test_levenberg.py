import numpy as np

from irs_core.progress import no_progress
from training import levenberg


def forward(layers, features):
    for layer in layers[:-1]:
        features = np.tanh(features @ layer[:-1] + layer[-1])
    return features @ layers[-1][:-1] + layers[-1][-1]


def test_blockwise_normal_equations_equal_those_of_a_numerical_jacobian():
    rng = np.random.default_rng(0)
    layers = [rng.normal(size=shape) for shape in [(4, 5), (6, 2), (3, 4), (5, 3)]]
    features, targets = rng.normal(size=(2, 1100, 3))  # Over two blocks.
    columns = []
    for layer in layers:
        for index in np.ndindex(layer.shape):
            layer[index] += 1e-6
            above = forward(layers, features)
            layer[index] -= 2e-6
            columns.append((above - forward(layers, features)).ravel() / 2e-6)
            layer[index] += 1e-6
    transposed = np.array(columns)
    errors = (forward(layers, features) - targets).ravel()

    curvature, slope = levenberg.normal_equations(layers, (features, targets))

    np.testing.assert_allclose(np.triu(curvature), np.triu(transposed @ transposed.T), atol=1e-4)
    np.testing.assert_allclose(slope, transposed @ errors, atol=1e-4)


def test_it_fits_a_smooth_function_closely():
    rng = np.random.default_rng(1)
    training, validation, test = ((x, np.sin(2 * x)) for x in rng.uniform(-1, 1, (3, 200, 2)))
    layers = levenberg.fit(
        (6, 6), training, validation, iterations=60, rng=rng, progress=no_progress
    )
    assert np.abs(forward(layers, test[0]) - test[1]).mean() < 0.01


def test_validation_picks_the_weights_from_before_overfitting():
    rng = np.random.default_rng(2)
    training, validation = rng.normal(size=(2, 2, 30, 2))  # Nothing to learn but noise.
    layers = levenberg.fit(
        (20,), training, validation, iterations=100, rng=rng, progress=no_progress
    )
    assert np.mean((forward(layers, validation[0]) - validation[1]) ** 2) < 2
