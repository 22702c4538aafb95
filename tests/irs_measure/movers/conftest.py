import pytest

from irs_measure.movers import arrival, grbl


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    for module in arrival, grbl:
        monkeypatch.setattr(module, "POLL_S", 0.005)
