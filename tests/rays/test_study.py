import numpy as np
import pytest

from bs_sim import draw_frames, load_scenario
from irs_lab import study
from irs_lab.studies import trials

pytestmark = pytest.mark.rays

STREET = {
    "scene": {"name": "simple_street_canyon", "max_depth": 1, "rays": 1000},
    "bs": {"position_m": [-50, 0, 10]},
    "surface": {"position_m": [31, 8, 5], "facing_deg": 225, "tiles": 1},
}


@pytest.mark.parametrize(("radius_m", "traces"), [(0, 1), (1, 2)])
def test_a_study_traces_again_only_when_a_user_has_moved(monkeypatch, radius_m, traces):
    users = {"positions_m": [[25, -30, 1.5]], "radius_m": radius_m}
    street, calls = load_scenario("lab").changed(**STREET, users=users), []
    monkeypatch.setattr(
        trials,
        "draw_frames",
        lambda *given, seed: calls.append(seed) or draw_frames(*given, seed=seed),
    )
    rates = study(street, "power_dbm", [40, 50], "co", draws=2).sum_rate_mbps
    assert len(calls) == traces
    # Far above the noise, 10 dB are log2(10) bits in each of the 20 MHz.
    assert np.diff(rates["co"]) == pytest.approx(20 * np.log2(10), rel=0.01)
