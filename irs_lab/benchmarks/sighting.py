"""Short tunings that know the carrier and the transmitter's place, as a beam sweep does."""

from collections.abc import Iterator

import numpy as np

from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Point
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_lab.benchmarks.lab_methods import sweep_beams
from irs_lab.benchmarks.learning import FIRST_SEED, without_notes
from irs_lab.benchmarks.rooms import WAVELENGTH_M, Conditions, InstantBoard, SimulatedRoom
from irs_lab.tuning import tune

_READINGS = 16, 24, 32, 48, 64
_ROOMS = 40


def sighting() -> Iterator[Figure]:
    for readings in _READINGS:
        seeds = range(FIRST_SEED, FIRST_SEED + _ROOMS)
        ours, swept = np.transpose([losses_db(readings, seed) for seed in seeds])
        for name, share, most in ("median", 0.5, 1), ("nine in ten", 0.9, None):
            name = f"loss with the horn's place, {readings} readings, {name} / beam sweep"
            yield Figure.of(
                name, np.quantile(ours, share), np.quantile(swept, share), "dB", at_most=most
            )


def losses_db(readings: int, seed: int) -> tuple[float, float]:
    """Of a tuning, and of a beam sweep in the same room."""
    board = InstantBoard()
    with without_notes(), Surface([Mount("native")], [board]) as surface:
        room = SimulatedRoom(surface.plan, Conditions(), seed)
        tune(
            surface,
            lambda: room.read([board.table]),
            frequency_hz=SPEED_OF_LIGHT_M_S / WAVELENGTH_M,
            source=Point(*room.transmitter_m),
            readings=readings,
            seed=seed,
        )
    swept = sweep_beams(room, readings, np.random.default_rng(seed))
    return room.loss_db([board.table]), room.loss_db(swept)
