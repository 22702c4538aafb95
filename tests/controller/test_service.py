from contextlib import contextmanager
from threading import Thread

import numpy as np
import pytest

from controller import Controller, Decider
from irs_hw import InputError, Layout, Surface, emulate, ideal_states
from protocol import Client
from tests.radio_world import small_channels

ANY_PORT = "tcp://127.0.0.1:0"


@pytest.fixture
def board():
    with emulate("native", layout=Layout(2, 4, 2, 0.02, 0.02, tile_grid=(1, 2))) as board:
        yield board


@pytest.fixture
def surface(board):
    with Surface.open([board.spec]) as surface:
        yield surface


@contextmanager
def serving(controller):
    with controller:
        (thread := Thread(target=controller.serve)).start()
        try:
            with Client(controller.address, timeout_s=30) as client:
                yield client
        finally:
            controller.stop()
            thread.join()


@pytest.mark.parametrize("states", [None, ideal_states(2)])
def test_a_ready_surface_and_decider_are_used_and_stay_the_callers(board, surface, states):
    decider, channels = Decider(policy="exhaustive", states=states), small_channels()
    with serving(Controller(surface, decider=decider, bind=ANY_PORT)) as client:
        answer = client.exchange(channels)

    expected = Decider(policy="exhaustive", states=ideal_states(2)).decide(channels).states
    assert answer.source == "exhaustive"
    assert np.array_equal(board.layout.split(surface.read()[0]), expected)
    assert (decider.decide(channels).states is None) == (states is None)


def test_deciding_touches_no_board_and_applying_decides_nothing(board, surface):
    with Controller(surface, policy="co", bind=ANY_PORT) as controller:
        decision = controller.decide(small_channels())
        assert decision.states.any()
        assert not board.table.any()
        reports = controller.apply(decision.states)
    assert [report.status for report in reports] == ["confirmed"] * 2
    assert np.array_equal(board.layout.split(board.table), decision.states)
    assert controller.sources == {"co": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decider": Decider(policy="co"), "share_cells": True}, "has its own policy"),
        ({"decider": Decider(policy="co", states=ideal_states(1))}, "2 states, but tile 0 has 4"),
    ],
)
def test_a_decider_that_does_not_fit_is_refused(surface, options, message):
    with pytest.raises(InputError, match=message):
        Controller(surface, bind=ANY_PORT, **options)
