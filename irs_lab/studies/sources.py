"""Channels of a user's own in place of a scenario: recorded frames, or a function that draws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from controller.own_policies.policy_file import PolicyFile
from irs_core.errors import InputError
from irs_core.own_functions import call, name_of
from protocol.channels import Channels
from protocol.tiles import Tile

Draw = Callable[[np.random.Generator], Channels]
KEYS = "power_dbm", "noise_dbm", "bandwidth_hz", "tiles_per_user", "access", "precoder", "weights"


@dataclass(frozen=True, eq=False)
class OwnChannels:
    """`settings` replace those of each frame."""

    frames: Sequence[Channels] | Draw | PolicyFile
    shape: tuple[int, int] | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def changed(self, **settings: Any) -> Self:
        changed = replace(self, settings=self.settings | settings)
        try:
            vars(changed)["first"] = replace(self.first, **settings)
        except (TypeError, OverflowError):
            raise InputError("it must be a number.") from None
        return changed

    @cached_property
    def first(self) -> Channels:
        """A frame that tells the sizes and settings of all."""
        return replace(self._frame(0, 0), **self.settings)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """As given; else a square, or failing that one row."""
        cells, side = self.first.cells, math.isqrt(self.first.cells)
        if self.shape and math.prod(self.shape) != cells:
            raise InputError(f"the tiles have {cells} cells, which `tile_shape=` does not give.")
        return self.shape or ((side, side) if side**2 == cells else (1, cells))

    @property
    def tiles(self) -> list[Tile]:
        """Frames tell no geometry, so the tiles count as one row, edge to edge."""
        (rows, columns), pitch_m = self.tile_shape, (1.0, 1.0)
        return [
            Tile(rows=rows, columns=columns, pitch_m=pitch_m, center_m=(x, 0.0), states=())
            for x in range(0, self.first.tiles * columns, columns)
        ]

    def frame(self, draw: int, seed: int) -> Channels:
        """Without `settings`, so that all values can share it."""
        frame = self._frame(draw, seed)
        sizes = [(one.tiles, one.cells, one.users) for one in (frame, self.first)]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"the frame has {sizes[0]} tiles, cells and users, but another has {sizes[1]}. "
                "Study each size by itself."
            )
        if (frame.weights is None) > (self.first.weights is None or "weights" in self.settings):
            raise InputError("the frame has no weights, but another has. Give them to all.")
        return frame

    def _frame(self, draw: int, seed: int) -> Channels:
        if isinstance(self.frames, Sequence):
            name, frame = "the list of frames", self.frames[draw]
        else:
            function = self.frames.once() if isinstance(self.frames, PolicyFile) else self.frames
            name, frame = name_of(function), call("function", function, np.random.default_rng(seed))
        if not isinstance(frame, Channels):
            raise InputError(f"{name} gave {frame!r:.60}, but an `irs.Channels` is needed.")
        return frame
