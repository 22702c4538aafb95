"""The C core on this computer, under the address and undefined-behaviour sanitizers."""

import random
import re
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest

from irs_hw.boards.native import codec
from irs_hw.boards.native.codec import Command, Packet, Result
from irs_hw.layout import Layout

PROTOCOL_PAGE = Path(__file__).parents[3] / "docs" / "native-protocol.md"
TABLE_BYTES, MAX_PAYLOAD = 400, 420


@pytest.fixture
def talk(build_for_host, tmp_path):
    """Start a board, send it bytes and frames, and get its bytes and the tables that it showed."""

    def run(*pieces, **settings):
        line = b"".join(codec.encode(p) if isinstance(p, Packet) else p for p in pieces)
        shown = tmp_path / "shown.txt"
        done = subprocess.run([build_for_host(**settings), shown], input=line, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout, [row.split() for row in shown.read_text().splitlines()]

    return run


def answers(line):
    started, *rest = codec.Decoder().feed(line)
    assert started == codec.STARTED
    return rest


def results(line):
    return [answer.payload[0] for answer in answers(line)]


def tables(shown):
    return [bytes.fromhex(row[0]) for row in shown]


def record(offset, data):
    return struct.pack("<HH", offset, len(data)) + data


def latch(sequence, table):
    return Packet(Command.LATCH, sequence, struct.pack("<I", zlib.crc32(table)) + record(0, table))


def test_it_plays_the_exchange_of_the_protocol_page(talk):
    block = PROTOCOL_PAGE.read_text().split("```text")[-1].split("```")[0]
    sides = {"host": b"", "board": b""}
    for side, digits in re.findall(r"(host|board)((?:\s+[0-9a-f]{2}\b)+)", block):
        sides[side] += bytes.fromhex(digits)
    layout = {"TILES_ACROSS": 2, "TILE_ROWS": 2, "TILE_COLUMNS": 3}
    line, shown = talk(sides["host"], SERIAL_NUMBER='"A7"', **layout)
    assert line == sides["board"]
    assert shown[-1] == ["7e101b90", *"133201", *"012321"]


def test_it_reports_the_layout_that_a_lab_sets_and_finds_each_cell(talk):
    layout = Layout(6, 15, 3, 0.02, 0.013, (2, 3), (5.15e9, 5.875e9))
    table = np.random.default_rng(0).integers(8, size=layout.shape, dtype=np.uint8)
    settings = {"TILES_DOWN": 2, "TILES_ACROSS": 3, "TILE_ROWS": 3, "TILE_COLUMNS": 5}
    settings |= {"PITCH_X_UM": 20000, "PITCH_Y_UM": 13000, "BITS_PER_CELL": 3, "MAX_PAYLOAD": 44}
    settings |= {"BAND_LOW_MHZ": 5150, "BAND_HIGH_MHZ": 5875, "SERIAL_NUMBER": '"~}x"'}
    line, shown = talk(latch(1, codec.pack(layout, table)), Packet(Command.IDENTIFY, 2), **settings)
    assert codec.decode_identity(answers(line)[1].payload[1:]) == (layout, "~}x", 44, 1)
    assert list(map(int, shown[-1][1:])) == layout.split(table).ravel().tolist()


def test_a_repeated_frame_is_answered_again_but_carried_out_once(talk):
    first, second = b"\x11" * TABLE_BYTES, b"\x22" * TABLE_BYTES
    line, shown = talk(latch(7, first), latch(7, first), latch(7, second), latch(8, second))
    assert tables(shown) == [bytes(TABLE_BYTES), first, second, second]
    assert [struct.unpack("<BII", answer.payload)[1] for answer in answers(line)] == [1, 1, 2, 3]


def test_a_first_request_with_sequence_and_checksum_zero_is_no_repeat(talk):
    # These four bytes bring the checksum of what precedes them to zero.
    request = Packet(0x7F, 0, struct.pack("<I", zlib.crc32(b"\x7f\0\0\0\0") ^ 0x6DD90A9D))
    assert codec.encode(request).endswith(bytes(4) + b"\x7e")
    assert results(talk(request)[0]) == [Result.UNKNOWN_COMMAND]


def test_a_frame_that_is_cut_off_or_has_a_flipped_bit_changes_nothing(talk):
    whole = codec.encode(latch(1, random.Random(0).randbytes(TABLE_BYTES)))
    inside = range(1, len(whole) - 1)
    cut = [whole[:end] for end in inside]
    flipped = [whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in inside]
    line, shown = talk(*cut, *flipped, Packet(Command.READ, 2, struct.pack("<HH", 0, 1)))
    assert tables(shown) == [bytes(TABLE_BYTES)]
    assert [answer.sequence for answer in answers(line)] == [2]


def test_staging_shows_nothing_until_a_latch_names_the_staged_table(talk):
    table = bytes(100) + b"\xff" * 100 + bytes(200)
    expected = struct.pack("<I", zlib.crc32(table))
    line, shown = talk(
        Packet(Command.LATCH, 1, expected),
        Packet(Command.STAGE, 2, record(100, table[100:200])),
        Packet(Command.READ, 3, struct.pack("<HH", 100, 2)),
        Packet(Command.LATCH, 4, expected),
    )
    assert results(line) == [Result.WRONG_TABLE, Result.OK, Result.OK, Result.OK]
    assert answers(line)[2].payload == struct.pack("<BIIH", 0, 0, zlib.crc32(bytes(400)), 0)
    assert tables(shown) == [bytes(TABLE_BYTES), table]


@pytest.mark.parametrize(
    ("command", "payload", "result"),
    [
        (Command.STAGE, record(399, b"a"), Result.OK),
        (Command.STAGE, record(399, b"ab"), Result.BAD_PAYLOAD),
        (Command.STAGE, record(0xFFFF, b"ab"), Result.BAD_PAYLOAD),
        (Command.STAGE, record(0, b"ab")[:-1], Result.BAD_PAYLOAD),
        (Command.STAGE, bytes(3), Result.BAD_PAYLOAD),
        (Command.LATCH, bytes(3), Result.BAD_PAYLOAD),
        (Command.LATCH, struct.pack("<IB", zlib.crc32(bytes(400)), 0), Result.BAD_PAYLOAD),
        (Command.READ, struct.pack("<HH", 0, 400), Result.OK),
        (Command.READ, struct.pack("<HH", 1, 400), Result.BAD_PAYLOAD),
        (Command.READ, bytes(5), Result.BAD_PAYLOAD),
        (Command.STARTED, b"", Result.UNKNOWN_COMMAND),
        (0x7F, b"", Result.UNKNOWN_COMMAND),
    ],
)
def test_payloads_are_checked_to_the_byte(talk, command, payload, result):
    line, shown = talk(Packet(command, 1, payload))
    assert results(line) == [result]
    assert len(shown) == 1


def test_echoes_and_overlong_frames_get_no_answer(talk):
    longest = codec.encode(Packet(Command.IDENTIFY, 1, bytes(MAX_PAYLOAD)))
    line, _ = talk(
        codec.STARTED,
        longest[:-1] + b"\0",
        Packet(Command.IDENTIFY, 2, bytes(MAX_PAYLOAD + 1)),
        b"\x7e\x00\x00\x00\x00\x7e",  # The checksum of nothing is 0.
        Packet(Command.IDENTIFY, 3, bytes(MAX_PAYLOAD)),
    )
    assert [answer.sequence for answer in answers(line)] == [3]


def test_every_request_amid_garbage_is_answered_and_only_proven_tables_are_shown(talk):
    rng = random.Random(1)
    pieces, written = [], [bytes(TABLE_BYTES)]
    for sequence in range(3000):
        pieces.append(rng.randbytes(rng.choice([0, 3, 40, 900])) + rng.choice([b"", b"\x7d"]))
        if rng.random() < 0.1:
            written.append(bytes(rng.choices(b"\x7d\x7e\x5d\x5e\x00\xff", k=TABLE_BYTES)))
            pieces.append(latch(sequence, written[-1]))
        else:
            edges = [0, 1, 4, 399, 400, 401, 0x7FFF, 0xFFFF]
            span = struct.pack("<HH", *rng.choices(edges, k=2))
            payload = rng.choice([b"", bytes(4)]) + span + rng.randbytes(rng.choice(edges[:6]))
            pieces.append(Packet(rng.randrange(6), sequence, payload))
    line, shown = talk(*pieces)
    assert [answer.sequence for answer in answers(line)] == list(range(3000))
    assert set(results(line)) == set(Result)
    assert tables(shown) == written


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"BITS_PER_CELL": 9}, "IRS_BITS_PER_CELL must be 1 to 8"),
        ({"TILES_DOWN": 0}, "must be 1 to 255"),
        ({"TILE_ROWS": 4000}, "more than 65535 bytes"),
        ({"MAX_PAYLOAD": 15}, "IRS_MAX_PAYLOAD must be"),
        ({"SERIAL_NUMBER": '""'}, "must_have_1_to_32_characters"),
    ],
)
def test_an_impossible_layout_does_not_compile(build_for_host, settings, complaint):
    with pytest.raises(RuntimeError, match=complaint):
        build_for_host(**settings)
