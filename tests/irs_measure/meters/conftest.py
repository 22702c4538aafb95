import pytest

from irs_measure.meters import scpi, session, traces
from tests.irs_measure.benches import cells, room_of


@pytest.fixture
def board():
    return cells()


@pytest.fixture
def room(board):
    with room_of(board, noise_db=0) as room:
        yield room


@pytest.fixture
def impatient(monkeypatch):
    """An unknown query is found out at once. A slow answer must count all the same."""
    monkeypatch.setattr(scpi, "_OPTIONAL_WAIT_S", 0.01)
    for module in session, traces:
        monkeypatch.setattr(module, "USUAL_WAIT_S", 0.01)
