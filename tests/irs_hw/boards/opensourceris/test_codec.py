from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_hw.boards.opensourceris import codec
from irs_hw.boards.opensourceris.codec import Message, Topic
from irs_hw.boards.opensourceris.driver import PendingCommands
from irs_hw.boards.opensourceris.emulator import OpenSourceRisFirmware
from irs_hw.emulation import Faults
from irs_hw.emulation.machine import FaultyCells

DIGITS = b"c000" + b"0001" + b"0" * 56


@pytest.fixture
def cells():
    return FaultyCells(codec.LAYOUT, Faults(), Random(0))


def talk(firmware, data):
    return b"".join(getattr(one, "data", one) for one in firmware.receive(data))


def test_the_board_answers_byte_for_byte_as_firmware_1_1_does(cells):
    firmware = OpenSourceRisFirmware(cells, "12")
    assert talk(firmware, b"!0X" + DIGITS + b"\n") == b"#OK\n"
    assert np.argwhere(cells.table).tolist() == [[0, 0], [0, 1], [1, 15]]
    assert talk(firmware, b"?pATTERN\n") == b"#0XC0000001" + b"0" * 56 + b"\n"
    assert talk(firmware, b"?SerialNo\n") == b"#SerNo:  12\n"
    assert talk(firmware, b"?Vext\n") == b"#00.00 V\n"
    assert talk(firmware, b"!Reset\n") == (
        b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
        b"Row count: 16\nColumn count: 16\n\n#READY!\n"
    )
    assert not cells.table.any()


@pytest.mark.parametrize(
    "command",
    [
        b"?Pattern\r\n",
        b"? Pattern\n",
        b"?Pattern1\n",
        b"!0x" + DIGITS[1:] + b"\n",
        b"!0x" + DIGITS + b"0\n",
        b"!0xg" + DIGITS[1:] + b"\n",
        b"!0x" + DIGITS + codec.DISCARD,
        b"!" + b"x" * 100 + b"?Pattern\n",
        b"!0x12!0x" + DIGITS + b"\n",
        b"!BT-Key=12345\n",
    ],
)
def test_a_bad_command_gets_no_answer_and_changes_nothing(cells, command):
    assert talk(OpenSourceRisFirmware(cells, "1"), command) == b""
    assert not cells.table.any()


@pytest.mark.parametrize("before", [b" ", b"\0", b"\xef\xbb\xbf", b"\r", b"!0x12 ", b"x" * 500])
def test_what_comes_before_a_command_is_dropped(cells, before):
    assert talk(OpenSourceRisFirmware(cells, "1"), before + b"!0x" + DIGITS + b"\n") == b"#OK\n"
    assert cells.table.sum() == 3


@given(st.binary(max_size=300), st.binary(min_size=32, max_size=32), st.integers(1, 80))
def test_a_pattern_is_read_after_any_noise_however_the_stream_is_cut(noise, bits, size):
    digits = bits.hex().upper().encode()
    stream, lines = noise + b"#0X" + digits + b"\n", codec.Lines()
    found = [one for at in range(0, len(stream), size) for one in lines.feed(stream[at:][:size])]
    assert list(map(codec.decode_answer, found))[-1] == Message(Topic.PATTERN, digits)
    assert codec.to_digits(codec.from_digits(digits)) == digits


@given(st.binary(max_size=300))
def test_the_board_works_on_after_any_garbage(cells, garbage):
    firmware = OpenSourceRisFirmware(cells, "1")
    talk(firmware, garbage + codec.DISCARD)
    assert talk(firmware, b"?Pattern\n") == b"#0X" + b"0" * 64 + b"\n"


@given(st.lists(st.sampled_from([*Topic, *["arrives", "is lost"] * 2]), max_size=60))
def test_the_ledger_never_overlooks_a_pattern_that_is_on_its_way(events):
    ledger, on_the_way = PendingCommands(), []
    for event in events:
        if isinstance(event, Topic):
            ledger.sent(event)
            on_the_way.append(event)
        elif on_the_way:
            topic = on_the_way.pop(0)
            assert event == "is lost" or ledger.answered(topic)
        assert ledger.fence() or Topic.PATTERN not in on_the_way


def test_one_answer_clears_the_ledger_after_a_long_silence():
    ledger = PendingCommands()
    for topic in [Topic.SERIAL_NUMBER] * 50 + [Topic.PATTERN]:
        ledger.sent(topic)
    fence = ledger.fence()
    ledger.sent(fence)
    ledger.answered(fence)
    assert ledger.fence() is None
