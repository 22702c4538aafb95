"""Each shipped description against bytes that are worked out here, and a peer that is not ours."""

import json
import socket
import struct

import numpy as np
import pytest

from irs_hw import Plan, emulate, open_board, preview_bytes
from irs_hw.kinds import find_kind
from tests.scripted_peers import EXAMPLES, Server, openris_message, random_table


def example(name):
    path = str(EXAMPLES / f"{name}.toml")
    return path, random_table(find_kind(path).layout)


def test_the_openris_tile():
    path, table = example("openris-tile")
    with Server(lambda *_: b"a") as server, open_board(f"{path}:{server.port}") as board:
        board.write(table)
    assert server.heard == [openris_message(table)]
    assert (len(server.heard[0]), board.proof) == (1025, "acknowledged")


def test_the_server_that_greets_with_its_yes():
    path, table = example("greeting-server")
    answered = []
    with (
        Server(lambda *_: answered.append(1) or b"a", greeting=b"a") as server,
        open_board(f"{path}:{server.port}") as board,
    ):
        board.write(table)
        assert answered == [1]
    assert server.heard == ["".join(("1" * int(state)).zfill(3) for state in table.flat).encode()]
    assert len(server.heard[0]) == 576


def test_the_shift_registers(plug):
    path, table = example("shift-registers")
    rig = plug(path, lambda cable, _: cable.say(b"\x06"))
    assert (rig.cable.baud, rig.cable.time) == (1_000_000, 2)
    rig.board.write(table)
    blocks = [table[top : top + 4, left : left + 2] for top in (0, 4) for left in range(0, 12, 2)]
    bits = ["".join(map(str, [*block[:, 0], *block[::-1, 1]])) for block in blocks]
    assert rig.cable.sent == [bytes(int(byte, 2) for byte in bits)]


def test_the_json_echo_between_other_lines():
    path, table = example("json-echo")

    def answer(_, data):
        lines = {"telemetry": "41 C"}, {"bits": json.loads(data)["set"]}, {"telemetry": "42 C"}
        return "".join(json.dumps(line) + "\n" for line in lines).encode()

    with Server(answer) as server, open_board(f"{path}:{server.port}") as board:
        board.write(table)
        board.write(1 - table)
    bits = "".join("".join(map(str, row)) + "00" for row in table)
    assert server.heard[0] == json.dumps({"set": bits}).encode() + b"\n"
    assert (len(server.heard), board.proof) == (2, "confirmed")


def test_the_one_number(plug):
    path, table = example("one-number")
    number = sum(int(state) * 4**place for place, state in enumerate(table.flat))
    rig = plug(path, lambda cable, data: data != b"R" and cable.say(struct.pack("<I", number)))
    rig.board.write(table)
    assert rig.cable.sent == [f"+{number}@".encode(), b"R"]
    assert rig.board.proof == "confirmed"


def test_the_four_bytes(plug):
    path, _ = example("four-bytes")
    rig = plug(path)
    rig.board.write([[3, 0, 1, 2, 3, 3, 3, 3, 3, 0, 0, 0, 1]])
    assert rig.cable.sent == [bytes([0b000000_11, 0b00_01_10_11, 0xFF, 0b00_00_00_01])]
    assert rig.cable.time == pytest.approx(4 * 10 / 9600 + 0.005)  # On the wire, then settling.
    assert rig.board.proof == "sent"


def test_the_udp_panel():
    path, table = example("udp-panel")
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(30)
        with open_board(f"{path}:udp://127.0.0.1:{server.getsockname()[1]}") as board:
            board.write(table)
        heard = server.recv(1 << 16)
    bits = [int(table[39 - up, column]) for column in range(40) for up in range(40) for _ in "hv"]
    assert heard == json.dumps({"pattern": bits}).encode()


def test_the_text_line_with_an_arduinos_line_ends(plug):
    path, table = example("text-line")
    text = ",".join(map(str, table.flat)).encode()
    rig = plug(path, lambda cable, data: cable.say((text if data == b"GET\n" else b"OK") + b"\r\n"))
    rig.board.write(table)
    assert rig.cable.sent == [b"SET " + text + b"\n", b"GET\n"]
    np.testing.assert_array_equal(rig.board.read(), table)


DESCRIPTIONS = sorted({path.stem for path in EXAMPLES.glob("*.toml")} - {"mixed-surface"})


@pytest.mark.parametrize("name", sorted(set(DESCRIPTIONS) - {"shift-registers"}))  # It takes 2 s.
def test_each_emulator_holds_what_its_driver_wrote(name):
    path, table = example(name)
    with emulate(path) as emulator, open_board(emulator.spec) as board:
        for one in table, table[::-1, ::-1]:
            board.write(one)
            np.testing.assert_array_equal(emulator.table, one)


@pytest.mark.parametrize("name", ["shift-registers", "one-number", "text-line", "varactor-columns"])
def test_a_preview_has_the_bytes_of_a_real_write(plug, name):
    path, table = example(name)
    rig = plug(path)
    rig.board.write(table)
    np.testing.assert_array_equal(rig.cable.table, table)
    (exchanges,) = preview_bytes(Plan.offline([path]), [table])
    assert [one.sent for one in exchanges] == rig.cable.sent
