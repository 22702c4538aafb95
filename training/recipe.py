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
    """What to train. The defaults are sized for under ten minutes on one core."""

    network: str = "rivals"
    frames: int = 10_000  # At most this many are drawn or read, and split 70/20/10.
    samples: int | None = None  # Problems made out of the training frames (rivals only).
    epochs: int | None = None  # For the paper's networks, Levenberg-Marquardt iterations.
    smaller: bool = False  # Serve every smaller size of the same kind too (rivals only).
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
        """Samples and epochs, where the defaults shrink as the network or its labels get costly."""
        share = min(1, _USUAL_PAIRS / (tiles * users), 2 ** (_CHEAPLY_SOLVED_TILES - tiles))
        if self.network in PAPER_LAYERS:
            return 0, self.epochs or round(150 * share**2)
        return self.samples or round(_USUAL_SAMPLES * share), self.epochs or 4


class Trained(NamedTuple):
    content: bytes  # The whole .tflite file.
    card: Card
