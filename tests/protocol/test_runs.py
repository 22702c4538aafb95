import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import Answer
from protocol.messages import Applied, Apply, Claim, Frame, Hello, Release
from protocol.runs import Runs


def answer_to(frame):
    return Answer(frame.run, frame.number, [], "co", None, 0, 0, [])


def codes(replies):
    return [(sender, getattr(reply, "code", type(reply).__name__)) for sender, reply in replies]


@pytest.fixture
def runs():
    runs = Runs([])
    runs.receive("bs", Hello("a", 0))
    return runs


def test_a_frame_without_a_hello_is_refused(runs):
    assert codes(runs.receive("bs", Frame("b", 0, None))) == [("bs", "unknown_run")]
    assert runs.waiting is None


def test_a_repeated_frame_gets_the_same_answer_and_is_not_applied_again(runs):
    runs.receive("bs", frame := Frame("a", 0, None))
    assert runs.receive("reconnected", frame) == []
    answer = answer_to(frame)
    assert runs.finish(answer) == [("bs", answer), ("reconnected", answer)]
    runs.receive("bs", Hello("a", 0))
    assert runs.receive("bs", frame) == [("bs", answer)]
    assert runs.waiting is None


def test_only_the_newest_of_a_backlog_waits(runs):
    replies = [runs.receive("bs", Frame("a", number, None)) for number in (1, 3, 2)]
    assert [(reply.number, reply.code) for [(_, reply)] in replies[1:]] == [
        (1, "stale"),
        (2, "stale"),
    ]
    assert runs.waiting.number == 3


def test_a_hello_ends_the_run_before_for_good(runs):
    runs.receive("old", Frame("a", 0, None))
    assert codes(runs.receive("new", Hello("b", 0))) == [("old", "run_ended"), ("new", "Welcome")]
    assert runs.waiting is None
    runs.receive("new", Frame("b", 0, None))
    for late in Hello("a", 0), Frame("a", 9, None):
        assert codes(runs.receive("old", late)) == [("old", "taken_over")]
    assert runs.waiting.run == "b"


@given(st.lists(st.tuples(st.sampled_from("abc"), st.none() | st.integers(0, 6), st.booleans())))
def test_in_any_order_of_arrival_what_is_applied_only_moves_forward(arrivals):
    runs, opened, applied = Runs([]), [], []
    for run, number, work in arrivals:
        if number is None and run not in opened:
            opened.append(run)
        runs.receive("bs", Hello(run, 0) if number is None else Frame(run, number, None))
        if work and (frame := runs.waiting):
            assert frame.run == opened[-1]
            applied.append((opened.index(frame.run), frame.number))
            runs.finish(answer_to(frame))
    assert applied == sorted(set(applied))


def test_tables_are_ordered_and_cached_with_frames(runs):
    runs.receive("bs", Frame("a", 1, None))
    assert codes(runs.receive("bs", tables := Apply("a", 2, b""))) == [("bs", "stale")]
    runs.finish(applied := Applied("a", 2, 0, []))
    assert runs.receive("bs", tables) == [("bs", applied)]
    assert runs.waiting is None


def test_a_claim_waits_until_the_run_before_has_been_silent_for_its_hold(runs):
    runs.receive("bs", frame := Frame("a", 0, None), now_s=100)
    runs.finish(answer_to(frame))
    assert codes(runs.receive("pc", Claim("b", 0), now_s=109.9)) == [("pc", "in_use")]
    assert [runs.holder(run, 109.9) for run in "ab"] == ["you", "other"]
    assert codes(runs.receive("pc", Claim("b", 0, hold_s=60), now_s=110)) == [("pc", "Welcome")]
    assert [runs.holder("c", now_s) for now_s in (169, 170)] == ["other", "nobody"]


@pytest.mark.parametrize(
    ("release", "holder"),
    [(Release("a", 6), "nobody"), (Release("a", 4), "other"), (Release("b", 6), "other")],
)
def test_only_a_runs_own_newest_release_frees_the_surface(runs, release, holder):
    runs.receive("bs", frame := Frame("a", 5, None))
    runs.finish(answer_to(frame))
    assert codes(runs.receive("bs", release)) == [("bs", "Released")]
    assert runs.holder("c", 1) == holder


def test_the_hold_counts_from_the_end_of_a_slow_write(runs):
    runs.receive("bs", frame := Frame("a", 0, None), now_s=100)
    runs.finish(answer_to(frame), now_s=130)
    assert [runs.holder("b", now_s) for now_s in (139, 140)] == ["other", "nobody"]


def test_a_release_behind_a_waiting_write_still_frees_the_surface(runs):
    runs.receive("bs", frame := Frame("a", 0, None))
    runs.receive("bs", Release("a", 1))
    runs.finish(answer := answer_to(frame), now_s=1)
    assert runs.holder("b", 2) == "nobody"
    assert runs.receive("bs", frame) == [("bs", answer)]


def test_a_write_that_its_release_overtook_does_not_take_the_surface_back(runs):
    runs.receive("bs", Release("a", 20))
    assert codes(runs.receive("bs", Apply("a", 19, b""))) == [("bs", "stale")]
    assert runs.holder("b", 1) == "nobody"
    assert runs.receive("bs", Apply("a", 21, b"")) == []
    assert runs.holder("b", 1) == "other"


def test_a_claim_that_takes_over_ends_the_run_before_at_once(runs):
    runs.receive("console", Claim("b", 0, take_over=True))
    runs.receive("console", Claim("b", 0, take_over=False))
    assert codes(runs.receive("bs", Frame("a", 1, None))) == [("bs", "taken_over")]
    runs.receive("late", Hello("c", 0))
    assert codes(runs.receive("console", Frame("b", 1, None))) == [("console", "run_ended")]
