"""Lengths and checksums in a request. The checksums are the published ones of "123456789"."""

import pytest

from irs_hw import BoardError, InputError
from irs_hw.kinds import find_kind

DIGITS = {"rows": "1", "columns": "9", "states": "256"}
TABLE = [list(b"123456789")]


@pytest.mark.parametrize(
    ("send", "sent"),
    [
        ("{length:byte}{bytes}{crc16:big}", b"\x09123456789\x29\xb1"),
        ("{length:little}{bytes}{crc32:little}", b"\x09\x00123456789\x26\x39\xf4\xcb"),
        ("{length},{hex},{crc32:HEX};", b"9,313233343536373839,CBF43926;"),
        ("{bytes}{sum8:byte}{xor8:hex}", b"123456789\xdd31"),
        ("{text}*{length};", b"495051525354555657*18;"),
        ("{id:x}{bytes}", b"{id:x}123456789"),
    ],
)
def test_the_bytes(describe, plug, send, sent):
    form = '"02d"' if "text" in send else None
    keys = DIGITS | {"states": "100"} if form else DIGITS
    rig = plug(describe(**keys, table__format=form, write=f'{{ send = "{send}", expect = "K" }}'))
    rig.board.write(TABLE)
    assert (rig.cable.sent, rig.cable.table.tolist()) == ([sent], TABLE)


def test_the_emulator_refuses_a_table_that_fails_the_checksum_of_an_earlier_step(describe, plug):
    steps = r'[{ send = "T {crc16}\n", expect = "GO\n" }, { send = "{bytes}", expect = "OK\n" }]'
    rig = plug(describe(**DIGITS, write=steps, line__refuse=r'"NO\n"'))
    rig.board.write(TABLE)
    assert rig.cable.sent == [b"T 10673\n", b"123456789"]
    send = rig.cable.send
    rig.cable.send = lambda data: send(data.replace(b"\0" * 9, b"\1" * 9))
    with pytest.raises(BoardError, match="refused, with 'NO'"):
        rig.board.write([[0] * 9])
    assert rig.cable.table.tolist() == TABLE


@pytest.mark.parametrize(
    ("write", "words"),
    [
        ('{ send = "{length:byte}{bytes}" }', "cannot hold 300"),
        ('{ send = "{crc32:byte}{bytes}" }', "does not fit one byte"),
        ('{ send = "{crc32:Hex}{bytes}" }', "The forms are"),
        (r'{ send = "{bytes}", expect = "{crc32}\n" }', "cannot have a length or a checksum"),
    ],
)
def test_what_cannot_be_spelled_is_refused_at_once(describe, write, words):
    with pytest.raises(InputError, match=words):
        find_kind(describe(**DIGITS | {"columns": "300"}, write=write))
