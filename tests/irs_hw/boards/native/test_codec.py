import re
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_hw.boards.native import codec
from irs_hw.boards.native.codec import Command, Packet, Result
from irs_hw.boards.native.emulator import NativeFirmware
from irs_hw.emulation import Faults
from irs_hw.emulation.machine import FaultyCells
from irs_hw.layout import Layout

SMALL = Layout(2, 6, bits=2, pitch_x_m=0.005353, pitch_y_m=0.005353, tile_grid=(1, 2))
TABLE = np.array([[1, 3, 3, 0, 1, 2], [2, 0, 1, 3, 2, 1]], np.uint8)
PACKED = bytes([0b01_11_11_10, 0b00_01_0000, 0b00_01_10_11, 0b10_01_0000])
EXPECTED = codec.CHECKSUM.pack(codec.checksum(PACKED))
LATCH = Packet(Command.LATCH, 2, EXPECTED + b"\0\0\4\0" + PACKED)

awkward_bytes = st.lists(st.sampled_from(b"\x7e\x7d\x5e\x5d\0\1"), max_size=40).map(bytes)
payloads = st.binary(max_size=60) | awkward_bytes
frames = st.builds(Packet, st.integers(0, 255), st.integers(0, 2**32 - 1), payloads)


def board():
    cells = FaultyCells(SMALL, Faults(), Random(0))
    return NativeFirmware(cells, "A7"), cells


def ask(firmware, frame):
    (answer,) = codec.Decoder().feed(b"".join(firmware.receive(codec.encode(frame))))
    assert (answer.command, answer.sequence) == (frame.command + 0x80, frame.sequence)
    return answer.payload


def test_the_documented_exchange_is_what_the_board_says():
    page = (Path(__file__).parents[4] / "docs" / "native-protocol.md").read_text()
    _, *turns = re.split(r"host|board", page.split("```text")[1].split("```")[0])
    started, *turns = map(bytes.fromhex, turns)
    firmware, cells = board()
    assert firmware.start() == started
    assert len(turns) == 6
    for request, answer in zip(turns[::2], turns[1::2], strict=True):
        assert list(firmware.receive(request)) == [answer]
    np.testing.assert_array_equal(cells.table, TABLE)


def test_checksum_has_the_published_check_value():
    assert codec.checksum(b"123456789") == 0xCBF43926


def test_tables_pack_by_tile_with_the_highest_bit_first():
    assert codec.pack(SMALL, TABLE) == PACKED


@given(st.integers(1, 8), *[st.integers(1, 4)] * 4, st.integers(0, 99))
def test_any_table_survives_packing(bits, down, across, rows, columns, seed):
    layout = Layout(down * rows, across * columns, bits, 0.01, 0.01, (down, across))
    table = np.random.default_rng(seed).integers(2**bits, size=layout.shape, dtype=np.uint8)
    np.testing.assert_array_equal(codec.unpack(layout, codec.pack(layout, table)), table)


@given(st.lists(st.tuples(payloads, frames), max_size=4), st.integers(1, 50))
def test_frames_are_found_after_any_garbage_however_the_stream_is_cut(parts, size):
    stream = b"".join(garbage + codec.encode(frame) for garbage, frame in parts)
    decoder = codec.Decoder()
    found = [f for at in range(0, len(stream), size) for f in decoder.feed(stream[at : at + size])]
    assert found == [frame for _, frame in parts]


def test_no_flipped_bit_lost_byte_or_cut_changes_the_surface():
    wire = codec.encode(LATCH)
    for at in range(1, len(wire) - 1):
        flipped = [wire[:at] + bytes([wire[at] ^ 1 << bit]) + wire[at + 1 :] for bit in range(8)]
        for damaged in [*flipped, wire[:at] + wire[at + 1 :], wire[:at] + b"\x7e"]:
            firmware, cells = board()
            assert list(firmware.receive(damaged)) == []
            assert not cells.table.any()


@given(st.lists(st.builds(Packet, st.integers(0, 5), st.integers(0, 3), payloads), max_size=6))
def test_any_intact_request_is_answered_and_only_a_proved_latch_changes_cells(requests):
    firmware, cells = board()
    for request in requests:
        assert ask(firmware, request)[0] in list(Result)
    assert not cells.table.any()
    assert ask(firmware, LATCH)[0] == Result.OK


@given(st.lists(st.binary(min_size=1, max_size=70), max_size=5), st.integers(12, 100))
def test_records_fit_their_frames_and_add_up_to_the_spans(tiles, room):
    payloads = codec.encode_records([(100 * i, tile) for i, tile in enumerate(tiles)], room)
    assert max(map(len, payloads)) <= room
    table = bytearray(500)
    for payload in payloads:
        for offset, data in codec.decode_records(payload, len(table)):
            table[offset : offset + len(data)] = data
    assert table == b"".join(tile.ljust(100, b"\0") for tile in tiles).ljust(500, b"\0")


def test_a_repeat_is_not_carried_out_again_but_tells_what_is_live_now():
    firmware, cells = board()
    assert ask(firmware, LATCH) == b"\0\1\0\0\0" + EXPECTED
    cells.clear()
    assert ask(firmware, LATCH) == b"\0\1\0\0\0" + codec.CHECKSUM.pack(codec.checksum(bytes(4)))


def test_a_new_request_with_an_old_sequence_number_is_carried_out():
    firmware, cells = board()
    ask(firmware, Packet(Command.LATCH, 2, codec.CHECKSUM.pack(codec.checksum(bytes(4)))))
    ask(firmware, LATCH)
    np.testing.assert_array_equal(cells.table, TABLE)


def test_a_restart_between_stage_and_latch_puts_no_half_table_on_the_surface():
    firmware, cells = board()
    ask(firmware, Packet(Command.STAGE, 1, b"\0\0\2\0" + PACKED[:2]))
    assert not cells.table.any()
    firmware.start()
    answer = ask(firmware, Packet(Command.LATCH, 2, EXPECTED + b"\2\0\2\0" + PACKED[2:]))
    assert answer == bytes([Result.WRONG_TABLE])
    assert not cells.table.any()


@pytest.mark.parametrize(
    ("command", "payload"),
    [(2, b"\3\0\2\0ab"), (2, b"\0\0\2\0a"), (2, b"\0"), (3, b"abc"), (4, b"\1\0\4\0"), (4, b"")],
)
def test_requests_that_are_cut_off_or_leave_the_table_are_refused(command, payload):
    assert ask(board()[0], Packet(command, 1, payload)) == bytes([Result.BAD_PAYLOAD])


def test_an_echo_gets_no_answer():
    assert list(board()[0].receive(codec.encode(codec.STARTED))) == []


IDENTITY = codec.Identity(replace(SMALL, band_hz=(27e9, 29e9)), "A7", 420, 3)


def test_identity_survives_the_wire():
    assert codec.decode_identity(codec.encode_identity(IDENTITY)) == IDENTITY


def test_a_newer_protocol_is_refused_by_its_number():
    with pytest.raises(ValueError, match="version 2 of the native protocol"):
        codec.decode_identity(b"\2")


@given(st.integers(0, 33), st.binary(max_size=4), st.integers(0, 40))
def test_a_damaged_identity_is_refused_or_describes_a_possible_board(at, junk, length):
    good = codec.encode_identity(IDENTITY)
    try:
        layout = codec.decode_identity((good[:at] + junk + good[at + len(junk) :])[:length]).layout
    except ValueError:
        return
    assert 0 < len(codec.pack(layout, np.zeros(layout.shape, np.uint8))) <= 65535
