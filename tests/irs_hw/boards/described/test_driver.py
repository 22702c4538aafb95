"""A described board's driver claims no more than the board said, whatever the line does."""

import time

import numpy as np
import pytest

from irs_hw import BoardError, InputError, MismatchError, Surface, emulate, open_board
from tests.irs_hw.surfaces.test_surface import eventually
from tests.scripted_peers import EXAMPLES, Server, random_table

A, B = np.array([[1, 0, 0], [0, 1, 1]]), np.array([[0, 1, 1], [1, 1, 0]])
ECHO = r'{ send = "{text}\n", expect = "{text}\n" }'
TCP = {"line__type": '"tcp"', "line__baud": None}


@pytest.mark.parametrize(
    ("keys", "proof"),
    [
        ({"write": '{ send = "{text}" }'}, "sent"),
        ({"write": '[{ send = "?", expect = "OK" }, { send = "{text}" }]'}, "sent"),
        ({}, "acknowledged"),
        ({"proof": '"sent"'}, "sent"),
        ({"write": r'{ send = "SET {text}\n", expect = "{text}\n" }'}, "confirmed"),
        ({"write": ECHO}, "sent"),
        ({"write": ECHO, "read": r'{ send = "?", expect = "{text}\n" }'}, "confirmed"),
        ({"read": '{ send = "?", expect = "{text}" }'}, "confirmed"),
    ],
)
def test_the_proof_follows_from_the_steps(describe, plug, keys, proof):
    rig = plug(describe(**keys))
    rig.board.write(A)
    np.testing.assert_array_equal(rig.cable.table, A)
    assert (rig.board.proof, rig.board.readable) == (proof, "read" in keys)
    if "read" not in keys:
        with pytest.raises(InputError, match="cannot be read"):
            rig.board.read()


@pytest.mark.parametrize(
    ("said", "message"),
    [
        (b"", "did not answer with `write.expect`"),
        (b"NOT OK\n", r"said 'NOT OK\\n' where `write.expect`"),
        (b"OK\r", r"said 'OK\\r' where `write.expect`, 'OK\\n',"),
        (b"bad length\nOK\n", "said 'bad length"),
        (b"ERR 7\r\n", "refused, with 'ERR 7'"),
    ],
)
def test_only_the_expected_answer_is_a_yes(describe, plug, said, message):
    rig = plug(describe(line__refuse='"ERR{any}"'), lambda cable, _: cable.say(said))
    with pytest.raises(BoardError, match=message):
        rig.board.write(A)
    assert len(rig.cable.sent) == 3


def test_a_yes_from_before_the_write_counts_for_nothing(describe, plug):
    rig = plug(describe(), lambda *_: None)
    rig.cable.say(b"OK\n", after_s=0)
    with pytest.raises(BoardError, match="did not answer"):
        rig.board.write(A)


def test_the_late_yes_to_a_repeated_write_is_not_taken_for_the_next_table(describe, plug):
    rig = plug(describe(), lambda cable, data: data == b"100011\n" and cable.say(b"OK\n", 1.5))
    rig.board.write(A)
    with pytest.raises(BoardError, match="did not answer"):
        rig.board.write(B)


@pytest.mark.parametrize("cut", [1, 2, 3])
@pytest.mark.parametrize("late_s", [1.5, 2.5])
def test_an_answer_that_stalls_midway_does_not_block_the_next_try(describe, plug, cut, late_s):
    def respond(cable, _):
        if len(cable.sent) == 1:
            cable.say(b"OK\r\n"[:cut])
            cable.say(b"OK\r\n"[cut:], late_s)
        elif len(cable.sent) == 2:
            cable.say(b"OK\r\n", late_s - 0.9)

    plug(describe(), respond).board.write(A)


def test_the_end_of_a_stalled_answer_is_itself_no_yes(describe, plug):
    def respond(cable, _):
        if len(cable.sent) == 1:
            cable.say(b"O")
            cable.say(b"K\n", 1.5)

    with pytest.raises(BoardError, match="did not answer"):
        plug(describe(), respond).board.write(A)


def test_the_rest_of_an_unasked_line_is_no_answer(describe, plug):
    rig = plug(describe(line__ignore='"fan {any}"'), lambda *_: None)
    rig.cable.say(b"fan is ", after_s=0)
    rig.cable.say(b"OK\n", after_s=0.01)
    with pytest.raises(BoardError, match="did not answer"):
        rig.board.write(A)


def test_a_prompt_hides_no_answer(describe, plug):
    path = describe(line__ignore='["> ", "fan {any}"]')
    rig = plug(path, lambda cable, _: cable.say(b"OK\r\n> "))
    rig.board.write(A)
    rig.board.write(B)
    assert len(rig.cable.sent) == 2


def test_an_unasked_line_that_resembles_the_answer_is_no_yes(describe, plug):
    path = describe(
        write=r'{ send = "{text}\n", expect = "OK{any}" }',
        line__ignore='["OK, idle{any}", "{any}"]',
    )
    plug(path, lambda cable, _: cable.say(b"hello\nOK 6\n")).board.write(A)
    with pytest.raises(BoardError, match="did not answer"):
        plug(path, lambda cable, _: cable.say(b"OK, idle\n")).board.write(A)


def test_another_echo_is_a_mismatch(describe, plug):
    rig = plug(describe(write=ECHO), lambda cable, _: cable.say(b"011110\n"))
    with pytest.raises(MismatchError) as failed:
        rig.board.write(A)
    np.testing.assert_array_equal(failed.value.held, B)


def test_a_longer_table_that_holds_ours_confirms_nothing(describe, plug):
    path = describe(write=r'{ send = "{text}\n", expect = "{any}{text}{any}" }')
    plug(path, lambda cable, _: cable.say(b"now 100011.\n")).board.write(A)
    with pytest.raises(BoardError):
        plug(path, lambda cable, _: cable.say(b"now 0100011.\n")).board.write(A)


@pytest.mark.parametrize("name", ["text-line", "one-number"])
def test_under_faults_what_is_confirmed_is_held(plug, name):
    faults = {"lose": 0.001, "corrupt": 0.001, "late": 0.1, "late_s": 1.2, "noise": 0.05}
    rig = plug(EXAMPLES / f"{name}.toml", no_latch=0.1, **faults)
    confirmed = 0
    for seed in range(150):
        table = random_table(rig.board.layout, seed)
        try:
            rig.board.write(table)
        except BoardError:
            continue
        np.testing.assert_array_equal(rig.cable.table, table)
        confirmed += 1
    assert confirmed > 120
    assert len(rig.cable.sent) > 330  # So there were faults.


def test_opening_waits_for_the_banner_and_no_longer(describe, plug, caplog):
    steps = {"open": '{ send = "on;", expect = "ok" }', "close": '{ send = "off;" }'}
    rig = plug(describe(line__wait_s=5, line__banner=r'"ready\n"', **steps))
    assert 4.7 < rig.cable.time < 4.8
    assert "reset the board" in caplog.text
    rig.board.write(A)
    rig.board.close()
    assert rig.cable.sent == [b"on;", b"100011\n", b"off;"]


@pytest.mark.parametrize(
    ("keys", "start_s"),
    [
        ({}, 1.1),
        ({"line__wait_s": 3}, 2.9),
        ({"line__banner": r'"ready\n"', "read": '{ send = "?", expect = "{text}" }'}, 0.3),
        ({"open": r'{ send = "on\n", expect = "ready\n" }'}, 0.3),
        ({"open": r'{ send = "on\n" }', "line__refuse": r'"ERR\n"'}, 0),
        (TCP, 0.5),
    ],
)
def test_a_write_outlasts_a_restart(describe, plug, keys, start_s):
    port = "127.0.0.1:1" if keys is TCP else "cable"
    rig = plug(describe(line__timeout_s=0.08, **keys), port=port)
    rig.board.write(A)
    rig.cable.machine.faults.start_s = start_s
    rig.cable.machine.restart(rig.cable.time)
    rig.board.write(B)
    np.testing.assert_array_equal(rig.cable.table, B)


def test_the_emulator_is_as_harsh_as_its_description(describe, plug):
    rig = plug(EXAMPLES / "one-number.toml")
    for message, first_cell in (b"+1@", 1), (b"+2@", 1), (b"R", 1), (b"+3@", 3):
        rig.cable.send(message)
        rig.cable.sleep(1)
        assert rig.cable.table[0, 0] == first_cell

    rig = plug(describe(line__wait_s=2, line__refuse=r'"ERR\n"'))
    rig.cable.machine.connect(rig.cable.time)
    rig.cable.send(b"111111\n")
    rig.cable.sleep(2)
    assert not rig.cable.table.any()
    rig.cable.send(b"11111\n")
    rig.cable.sleep(0.01)
    assert rig.cable.receive(0) == b"ERR\n"


def test_a_server_that_hangs_up_after_each_answer_serves_every_write(describe):
    def answer(server, _):
        server.client.sendall(b"OK\n")

    kept = []
    with Server(answer) as server, open_board(f"{describe(**TCP)}:{server.port}") as board:
        for table in A, B, A:
            board.write(table)
            eventually(lambda: server.hang_ups > len(kept))
            kept.append(board._seems_intact())
    assert kept == [False, True, True]  # Only the first time may it have been a restart.
    assert server.heard == [b"100011\n", b"011110\n", b"100011\n"]


def test_a_greeting_is_never_taken_for_a_yes(describe):
    path = describe(**TCP, line__banner=r'"OK\n"', line__wait_s=30, line__timeout_s=0.2)
    with (
        Server(lambda *_: b"", greeting=b"OK\n") as server,
        open_board(f"{path}:{server.port}") as board,
        pytest.raises(BoardError, match="did not answer"),
    ):
        board.write(A)
    assert server.connections > 1  # Each try has a connection of its own.


def test_a_datagram_that_is_known_to_be_lost_is_not_sent(describe):
    path = describe(line__type='"udp"', line__baud=None, write='{ send = "{text}" }')
    with emulate(path) as emulator, Surface.open([emulator.spec]) as surface:
        assert surface.write([A.ravel()])[0].status == "sent"
        emulator.unplug()
        assert surface.write([B.ravel()])[0].status == "unreachable"


def test_the_port_must_suit_the_line(describe):
    with pytest.raises(InputError, match="speaks TCP, so its port is socket://HOST:PORT"):
        open_board(f"{describe(**TCP)}:/dev/null")


@pytest.mark.parametrize("line", [{"line__banner": r'"hello\n"'}, TCP])
def test_a_silent_board_gets_its_table_back_after_a_restart_or_an_unplug(
    describe, monkeypatch, line
):
    monkeypatch.setattr("irs_hw.surfaces.keeper._IDLE_S", 0.01)
    monkeypatch.setattr("irs_hw.surfaces.keeper._LOOK_AGAIN_S", 0.01)
    path = describe(write='{ send = "{text}" }', **line)
    with emulate(path) as emulator, Surface.open([emulator.spec]) as surface:
        assert surface.last_known() == [None]
        surface.write([A.ravel()])
        np.testing.assert_array_equal(emulator.table, A)
        emulator.restart()
        eventually(lambda: (emulator.table == A).all())
        emulator.unplug()
        time.sleep(0.05)
        assert surface.write([B.ravel()])[0].status == "unreachable"
        emulator.replug()
        eventually(lambda: (emulator.table == B).all())


def test_a_write_finds_out_that_the_server_has_hung_up(describe):
    with (
        Server(lambda server, _: server.client.sendall(b"OK\n")) as server,
        open_board(f"{describe(**TCP)}:{server.port}") as board,
    ):
        board.write(A)
        board.write(B)
    assert (server.heard, server.connections) == ([b"100011\n", b"011110\n"], 2)
