"""What to train, and what comes of it."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.network.model_card import Card
from irs_core.errors import InputError
from training.scores import MAX_SAMPLES

PAPER_LAYERS = {"paper-10": (10, 10, 10), "paper-20": (20, 20, 20)}
NETWORKS = ("rivals", *PAPER_LAYERS)

MIN_FRAMES, MAX_FRAMES = 10, 1_000_000
MAX_EPOCHS = 1000

_USUAL_SAMPLES, _USUAL_PAIRS = 200_000, 56
_CHEAPLY_SOLVED_TILES = 8


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What `train` is to make. The defaults are sized for under ten minutes on one core.

    Attributes:
        network: "rivals", which is ours; or "paper-10" or "paper-20", the paper's with so many
            neurons in each layer.
        frames: The most that are drawn or read. They are split 70/20/10 to train, validate and
            test.
        samples: For "rivals", how many examples are mixed from the training frames. None picks
            up to 200,000, by the size.
        epochs: Passes over the examples, 4 by default. For the paper's networks, iterations of
            Levenberg-Marquardt, up to 150 by default.
        smaller: For "rivals", whether the model is to serve fewer tiles and users too.
        seed: For the draws and the first weights.

    Raises:
        InputError: A value is out of range, or does not go with the network.
    """

    network: str = "rivals"
    frames: int = 10_000
    samples: int | None = None
    epochs: int | None = None
    smaller: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.network not in NETWORKS:
            raise InputError(f"there is no network {self.network!r}: {', '.join(NETWORKS)} exist.")
        if self.network in PAPER_LAYERS and self.smaller:
            raise InputError("the paper's networks serve one size only. Leave out `smaller=`.")
        if self.network in PAPER_LAYERS and self.samples:
            raise InputError("the paper's networks learn from the frames as drawn. Use `frames=`.")
        for name, value, low, high in (
            ("frames", self.frames, MIN_FRAMES, MAX_FRAMES),
            ("samples", self.samples, 1, MAX_SAMPLES),
            ("epochs", self.epochs, 1, MAX_EPOCHS),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"`{name}=` must be from {low:,} to {high:,}, not {value:,}.")

    def effort(self, tiles: int, users: int) -> tuple[int, int]:
        """How much training a size gets. The defaults shrink as the size makes it costly.

        Args:
            tiles: How many the surface has.
            users: How many it serves.

        Returns:
            The numbers of examples and of epochs. The first is 0 for the paper's networks.
        """
        share = min(1, _USUAL_PAIRS / (tiles * users), 2 ** (_CHEAPLY_SOLVED_TILES - tiles))
        if self.network in PAPER_LAYERS:
            return 0, self.epochs or round(150 * share**2)
        return self.samples or round(_USUAL_SAMPLES * share), self.epochs or 4


class Trained(NamedTuple):
    """The outcome of `train`.

    Attributes:
        content: The whole .tflite file. Write it to disk for `load_model`.
        card: The metadata inside it: the sizes that it serves, its confidence `threshold`, how
            it was trained, and its `scores` on held-out frames.
    """

    content: bytes
    card: Card
