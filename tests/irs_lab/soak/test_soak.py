import time
from types import SimpleNamespace

import numpy as np
import pytest

from irs_hw.layout import Layout
from irs_lab.soak.campaign import soak
from irs_lab.soak.judge import Judge, Told
from protocol import TileResult


def test_a_short_soak_has_no_false_confirmation_and_no_hang():
    outcome = soak(200, seed=1)
    assert outcome.false_confirmations == 0
    assert outcome.confirmations > 400
    assert outcome.confirmations_of_unchanged_tiles > 50
    assert outcome.frames_failed > 0
    assert len(outcome.disruptions) == 10


@pytest.mark.parametrize(
    ("answers", "false"),
    [
        ([[1, 0]], 0),
        ([[1, 1]], 1),
        ([], 1),
        ([[1, 0], [1, 1]], 1),
        ([[1, 0], [0, 0]], 0),
        ([[0, 0]], 1),
    ],
)
def test_the_judge_catches_a_false_confirmation(answers, false):
    board = SimpleNamespace(layout=Layout(1, 2, 1, 0.1, 0.1))
    judge = Judge([board])
    board.on_answer(np.array([[1, 0]]))  # True once, but before this frame.
    sent_at = time.monotonic() + 1e-9
    for table in answers:
        board.on_answer(np.array([table]))
    judge.hear(Told(sent_at, time.monotonic(), [TileResult("confirmed", [1, 0])]))
    assert (judge.confirmations, judge.false_confirmations) == (1, false)
