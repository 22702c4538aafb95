import signal
from contextlib import contextmanager, suppress
from dataclasses import replace
from threading import Thread

import numpy as np
import pytest
from msgspec import structs

from controller import Controller, Decider
from irs_hw import InputError, Layout, Surface, emulate, ideal_states
from protocol import Client, RequestError, RunError
from tests.radio_world import paper_frames, small_channels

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


def test_a_frame_that_states_its_carrier_is_held_to_the_band():
    frame = small_channels(tiles=1, cells=256)
    with serving(Controller(["opensourceris:emulated"], policy="co", bind=ANY_PORT)) as client:
        for frequency_hz in None, 5.53e9:
            answer = client.exchange(replace(frame, frequency_hz=frequency_hz))
            assert answer.tiles[0].status == "confirmed"
        # Like another BS, this one now takes no notice of the band itself.
        tiles = tuple(structs.replace(tile, band_hz=None) for tile in client.tiles)
        client._session.tiles = tiles
        with pytest.raises(RequestError, match=r"bad_frame.* 28 GHz, but tile 0 works from 5"):
            client.exchange(replace(frame, frequency_hz=28e9))


def test_drawn_frames_state_their_carrier():
    assert paper_frames(1)[0].frequency_hz == 28e9


def test_a_signal_ends_a_decision_and_leaves_the_boards_as_they_were():
    def interrupted(channels):
        signal.raise_signal(signal.SIGTERM)
        return np.arange(4)

    def ask():
        with Client(controller.address, timeout_s=1) as client, suppress(RunError):
            client.exchange(paper_frames(1)[0])

    with Controller(
        ["native:emulated"], policy=interrupted, bind="tcp://127.0.0.1:0"
    ) as controller:
        before = signal.signal(signal.SIGTERM, lambda *_: controller.stop())
        (asker := Thread(target=ask)).start()
        try:
            controller.serve()
        finally:
            signal.signal(signal.SIGTERM, before)
            asker.join()
        assert not controller.surface.read()[0].any()
