from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parents[2] / "data/calibration"


def polar(phases_deg, magnitudes=1):
    return pytest.approx(np.multiply(magnitudes, np.exp(1j * np.radians(phases_deg))), abs=1e-3)
