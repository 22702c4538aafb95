import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_hw import InputError, Plan, preview_bytes
from irs_hw.kinds import find_kind, split_spec
from tests.scripted_peers import random_table

COUNTING = np.arange(6, dtype=np.uint8).reshape(2, 3)


def sent(path, table=COUNTING):
    (exchanges,) = preview_bytes(Plan.offline([path]), [table])
    return b"".join(one.sent for one in exchanges)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, b"012345"),
        ({"order": '"columns"'}, b"031425"),
        ({"start": '"top-right"'}, b"210543"),
        ({"order": '"columns"', "start": '"bottom-right"'}, b"524130"),
        ({"snake": "true"}, b"012543"),
        ({"order": "[5, -1, 1, 2, 0, 4, 3]", "padding": '{ code = "x" }'}, b"5x12043"),
        ({"order": "[[5], [1, 2], [0, 4, 3]]", "line_separator": '"|"'}, b"5|12|043"),
        ({"separator": '","', "line_separator": '";"'}, b"0,1,2;3,4,5"),
        ({"padding": "{ before = 1, after = 2, before_line = 1, code = 9 }"}, b"99012934599"),
        ({"codes": "[10, 9, 8, 7, 6, 255]", "format": '"02X"'}, b"0A09080706FF"),
        ({"codes": "[0, 1.5, 2, 3, 4, 5]", "format": '".1f"'}, b"0.01.52.03.04.05.0"),
        ({"label": '"c{1}="', "separator": r'"\r"'}, b"c1=0\rc2=1\rc3=2\rc4=3\rc5=4\rc6=5"),
    ],
)
def test_text(describe, keys, expected):
    keys = {f"table__{name}": value for name, value in keys.items()}
    assert sent(describe(states=6, **keys)) == expected + b"\n"


@pytest.mark.parametrize(
    ("form", "keys", "expected"),
    [
        # 000 001 010 011 100 101
        ("{bytes}", {}, b"\x05\x39\x40"),
        ("{bytes}", {"fill": '"before"'}, b"\x00\x14\xe5"),
        ("{hex}", {}, b"05394"),
        ("{HEX}", {"fill": '"before"'}, b"014E5"),
        ("{number}", {}, str(0o012345).encode()),
        ("{number}", {"first": '"lowest"'}, str(0o543210).encode()),
        ("{bytes}", {"first": '"lowest"'}, 0o543210.to_bytes(3, "little")),
        (r"\xA5{bytes}", {"bits": 8}, b"\xa5\0\1\2\3\4\5"),
        ("{bytes}", {"bits": 16, "first": '"lowest"'}, b"\0\0\1\0\2\0\3\0\4\0\5\0"),
    ],
)
def test_packed(describe, form, keys, expected):
    keys = {f"table__{name}": value for name, value in keys.items()}
    assert sent(describe(states=6, write=f"{{ send = '{form}' }}", **keys)) == expected


def test_a_group_takes_one_place_unless_the_board_wants_every_cell(describe):
    table = np.array([[1, 0, 1]] * 2, np.uint8)
    assert sent(describe(group='"2x1"'), table) == b"101\n"
    assert sent(describe(group='"2x1"', table__per='"cell"'), table) == b"101101\n"


@settings(max_examples=40)
@given(
    states=st.integers(2, 256),
    form=st.sampled_from(["text", "bytes", "hex", "number"]),
    order=st.permutations([*range(6), -1]),
    first=st.sampled_from(["highest", "lowest"]),
    fill=st.sampled_from(["before", "after"]),
)
def test_an_echo_in_any_form_confirms(describe, plug, states, form, order, first, fill):
    packed = {"table__first": f'"{first}"', "table__fill": f'"{fill}"'}
    path = describe(
        states=states,
        table__order=order,
        write=f'{{ send = "<{{{form}}}>", expect = "{{{form}}}." }}',
        **({"table__separator": '" "'} if form == "text" else packed),
    )
    rig = plug(path)
    rig.board.write(table := random_table(rig.board.layout, states))
    np.testing.assert_array_equal(rig.cable.table, table)
    assert (rig.board.proof, len(rig.cable.sent)) == ("confirmed", 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rows": None}, "`rows`"),
        ({"rows": '"2"'}, "at `rows`"),
        ({"rows": 300, "columns": 300}, "`rows` times `columns` is over the limit"),
        ({"states": None}, "`states` is missing"),
        ({"states": 257}, "at `states`"),
        ({"pitch_m": 20}, "`pitch_m` is the cells' spacing in metres"),
        ({"pitch_m": "nan"}, "`pitch_m`"),
        ({"group": '"3x1"'}, "`group` does not fit"),
        ({"group": '"2x1"', "tiles": '"2x1"'}, "`group` does not fit: .* span two tiles"),
        ({"tiles": '"1x2"'}, "`tiles` does not divide"),
        ({"band_hz": "[5, 6]"}, "at `band_hz"),
        ({"format_version": 2}, "Upgrade"),
        ({"line__baudrate": 9600}, r"`baudrate` - at `line`.\nDid you mean `baud`"),
        ({"line__rows": 2}, r"belongs above every \[section\]"),
        ({"baud": 9600}, r"belongs under \[line\]"),
        ({"line__type": '"TCP"'}, "at `line.type`.\nIts words are serial, tcp, udp"),
        ({"proof": '"yes"'}, "at `proof`.\nIts words are confirmed, acknowledged, sent"),
        ({"table__order": '"row"'}, "Its words are rows, columns"),
        ({"line__baud": None}, "`line.baud` is missing"),
        ({"line__type": '"tcp"'}, "`line.baud` is only for a serial line"),
        ({"line__refuse": '"{text}"'}, "`line.refuse` cannot have {text}"),
        ({"table__codes": "[0, 1, 2]"}, "`table.codes` has 3 values, but `states` is 2"),
        ({"table__codes": '[1, "1"]'}, "`table.codes` gives states 0 and 1 the same code"),
        ({"table__codes": "[0, nan]"}, "`table.codes` has nan"),
        ({"states": 11}, "`table.separator` must set the codes apart"),
        ({"table__format": '"{0.__class__}"'}, "`table.format` is"),
        (
            {"table__order": "[1, 2, 3, 4, 5, 6]"},
            "`table.order` names cell 6, but they count from 0",
        ),
        ({"table__order": "[0, 1, 2, 3, 4, 4]"}, "`table.order` names cell 4 twice"),
        ({"table__order": "[0, 1, 2]"}, "`table.order` lacks cell 3"),
        (
            {"table__order": "[0, 1, 2, 3, 4, 5]", "table__snake": "true"},
            "`table.snake` does not go",
        ),
        ({"table__bits": 2}, "`table.bits` is only for"),
        ({"write": '{ send = "{hex}" }', "table__separator": '","'}, "`table.separator` is only"),
        ({"write": '{ send = "{hex}" }', "table__codes": '["a", "b"]'}, "`table.codes` has 'a'"),
        ({"write": '{ send = "{hex}" }', "states": 5, "table__bits": 2}, "`table.bits` allows 2"),
        ({"write": '{ send = "SET" }'}, "`write` needs one step that sends the table"),
        ({"write": '{ send = "{table}" }'}, "`write.send` cannot have {table}"),
        ({"write": '[{ send = "{text}" }, { send = "{any}" }]'}, r"`write\[1\].send` cannot have"),
        ({"write": '{ send = "{text}{text}" }'}, "`write.send` holds the table twice"),
        ({"write": '{ send = "\u00a5{text}" }'}, "`write.send` has .* not ASCII"),
        ({"write": '{ send = "{text}", expect = 6 }'}, "at `write.expect`"),
        ({"write": '{ send = "{text}", expect = "{number}" }'}, "`write.expect` varies in length"),
        ({"read": '{ send = "?", expect = "OK" }'}, "`read` needs one step"),
        ({"open": '{ expect = "hello" }'}, "`open` must begin with a `send`"),
        ({"proof": '"confirmed"'}, "`proof` is confirmed, but .* prove acknowledged"),
    ],
)
def test_a_wrong_description_gets_an_error_with_its_key(describe, keys, message):
    path = describe(**keys)
    with pytest.raises(InputError, match=message) as refused:
        find_kind(path)
    assert str(refused.value).startswith(path)


@pytest.mark.parametrize(
    ("spec", "parts"),
    [
        ("native:/dev/ttyUSB0", ("native", "/dev/ttyUSB0")),
        ("my.toml:socket://host:1", ("my.toml", "socket://host:1")),
        (r"C:\lab\my.TOML:COM3", (r"C:\lab\my.TOML", "COM3")),
        ("/a:b/my.toml", ("/a:b/my.toml", "")),
        ("command:python x.py my.toml", ("command", "python x.py my.toml")),
    ],
)
def test_a_path_and_a_port_are_told_apart(spec, parts):
    assert split_spec(spec) == parts
