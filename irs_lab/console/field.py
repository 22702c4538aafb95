"""The far field, in the form that the page draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irs_hw.beams.farfield import FarField, Place
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan

# The middle of each pixel. Surfaces are wider than high, and so their beams are narrow in azimuth.
_MAP_AZ_DEG = np.linspace(-89.5, 89.5, 180)
_MAP_EL_DEG = np.linspace(-88.5, 88.5, 60)
_CUT_AZ_DEG = np.linspace(-90, 90, 721)
_EQUAL_DB = 0.05


def predict(
    plan: Plan, tables: Sequence[Table], frequency_hz: float, source: Place
) -> dict[str, Any]:
    """The strongest lobe, the gain in every direction, and a cut through it."""
    field = FarField(plan, tables, frequency_hz=frequency_hz, source=source)
    lobes = field.lobes(count=2)  # Cells of two states send a twin of the beam.
    return {
        "peaks": [lobe for lobe in lobes if lobe.gain_db > lobes[0].gain_db - _EQUAL_DB],
        "map_db": field.gain_map_db(_MAP_AZ_DEG, _MAP_EL_DEG).round(1).tolist(),
        "cut_db": field.gain_map_db(_CUT_AZ_DEG, lobes[0].el_deg)[0].round(1).tolist(),
    }
