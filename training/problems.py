"""Data sets: instances of (P1) from frames of channels, and many more made out of those."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from bs_sim.scenario import Scenario, size_of
from controller.network.features import Shape
from controller.solver.association import best_association
from controller.solver.gains import Gains, tuned_gains
from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.progress import Progress, no_progress
from protocol.channels import Channels, check_quotas

"""Called with a stage's name, how much of it is done, and how much there is."""

_ALTERED_SHARE = 0.1  # Of the problems, for each of the three alterations.
_POWER_RANGE_DB = 35.0


@dataclass(frozen=True)
class Problems:
    """S instances of one size."""

    reflected: FloatArray  # (S, I, K)
    direct: FloatArray  # (S, K)
    quotas: IntArray  # (S, K)

    def __len__(self) -> int:
        return len(self.direct)

    def __iter__(self) -> Iterator[tuple[Gains, IntArray]]:
        return zip(map(Gains, self.reflected, self.direct), self.quotas, strict=True)

    def __getitem__(self, chosen: IntArray | slice) -> "Problems":
        return Problems(self.reflected[chosen], self.direct[chosen], self.quotas[chosen])

    @property
    def shape(self) -> Shape:
        return self.reflected.shape[1], self.reflected.shape[2]

    @property
    def gains(self) -> Gains:
        return Gains(self.reflected, self.direct)

    @cached_property
    def best(self) -> IntArray:
        """The exact solutions, (S, I)."""
        return np.array([best_association(*problem) for problem in self])

    def cut(self, shape: Shape) -> "Problems":
        """The first tiles and users alone, with the default quotas of that size."""
        if shape == self.shape:
            return self
        tiles, users = shape
        quotas = np.tile(check_quotas(None, tiles=tiles, users=users), (len(self), 1))
        return Problems(self.reflected[:, :tiles, :users], self.direct[:, :users], quotas)


def shape_of(source: Scenario | Sequence[Channels]) -> Shape:
    if isinstance(source, Scenario):
        return size_of(source)[0], source.users.count
    return source[0].tiles, source[0].users


def collect(frames: Iterable[Channels], count: int, progress: Progress = no_progress) -> Problems:
    """The problems that the controller would face in the first `count` frames."""
    rows = []
    for channels in islice(frames, count):
        rows.append((*tuned_gains(channels), channels.tiles_per_user))
        progress("gains", len(rows), count)
    return Problems(*map(np.array, zip(*rows, strict=True)))


def smaller_shapes(problems: Problems) -> list[Shape]:
    """Every size of the same kind that padding can serve, the problems' own last."""
    tiles, users = problems.shape
    if (problems.quotas != tiles // users).any():
        raise InputError(
            "`smaller=True` needs the default tiles_per_user. Train a model for each size."
        )
    sizes = ((i, k) for k in range(1, users + 1) for i in range(1, tiles + 1))
    return [(i, k) for i, k in sizes if np.sign(i - k) == np.sign(tiles - users)]


def multiply(
    problems: Problems, shapes: Sequence[Shape], count: int, rng: np.random.Generator
) -> list[Problems]:
    """About `count` new problems, one batch for each shape, most of them of the hard sizes."""
    weights = np.prod(shapes, axis=1) ** 1.5
    counts = np.ceil(count * weights / weights.sum()).astype(int)
    return [
        _alter(_remix(problems.cut(shape), size, rng), rng)
        for shape, size in zip(shapes, counts, strict=True)
    ]


def _remix(problems: Problems, count: int, rng: np.random.Generator) -> Problems:
    """Each user comes from a frame of its own, so a few frames yield problems without end."""
    users = np.arange(problems.shape[1])
    frames = rng.integers(len(problems), size=(count, len(users)))
    reflected = problems.reflected[frames, :, users].swapaxes(1, 2)
    return Problems(reflected, problems.direct[frames, users], problems.quotas[frames[:, 0]])


def _alter(problems: Problems, rng: np.random.Generator) -> Problems:
    """Give some problems another power, less shadowing, or a weaker direct link."""

    def sometimes(low: float, high: float, *, otherwise: float) -> FloatArray:
        chosen = rng.random((len(problems), 1)) < _ALTERED_SHARE
        return np.where(chosen, rng.uniform(low, high, chosen.shape), otherwise)

    power = 10 ** (sometimes(-_POWER_RANGE_DB, _POWER_RANGE_DB, otherwise=0) / 20)
    contrast = sometimes(0, 1, otherwise=1)[..., None] ** 2
    blockage = sometimes(-1, 1, otherwise=1).clip(min=0)
    usual = problems.reflected.mean(axis=1, keepdims=True)
    reflected = problems.reflected**contrast * usual ** (1 - contrast)
    return Problems(
        reflected * power[..., None], problems.direct * power * blockage, problems.quotas
    )
