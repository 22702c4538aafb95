"""A finished sweep, for the page's chart and as a file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from irs_measure import Sweep
from irs_measure.meters.meter import lift_nulls
from irs_measure.sweeps.data import swept_angles


def sweep_chart(found: Sweep) -> dict[str, Any]:
    angles = swept_angles(found)
    label, x = "the entry's position", np.arange(len(found.entries), dtype=float)
    if list(angles) == ["az_deg"]:
        label, x = "the beam's azimuth (deg)", angles["az_deg"]
    order = np.argsort(x)
    return {
        "x": {"label": label, "values": x[order].tolist()},
        "power_dbm": lift_nulls(found.mean_dbm.astype(float))[order].round(2).tolist(),
    }


def sweep_csv(found: Sweep) -> bytes:
    with tempfile.TemporaryDirectory(prefix="irs-") as folder:
        found.save(path := Path(folder, "sweep.csv"))
        return path.read_bytes()
