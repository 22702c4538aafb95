"""A network's input, for those who feed a model file themselves."""

from controller.network.features import preprocess

__all__ = ["preprocess"]
