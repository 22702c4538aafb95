import itertools
import json
import re
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from protocol import Answer, Channels, Tile, TileResult, wire
from protocol.boards import BoardDescription
from protocol.channels import MAX_DIMENSIONS
from protocol.messages import (
    Applied,
    Apply,
    Claim,
    Describe,
    Description,
    Frame,
    Hello,
    LastFrame,
    Release,
    Released,
    View,
    Watch,
)
from protocol.runs import Runs
from tests.radio_world import small_channels

DOCUMENT = Path(__file__).parents[2] / "docs" / "backhaul.md"
FRAME = wire.encode(Frame("r", 1, small_channels()))
HEADER = json.loads(FRAME[12 : 12 + FRAME[8]])


def message(header, payload=b"", version=1):
    text = json.dumps(header).encode()
    return b"IRSB" + struct.pack("<II", version, len(text)) + text + payload


def refusal(data):
    with pytest.raises(wire.WireError) as caught:
        wire.decode_request(data)
    return caught.value.refusal


def bench_exchange(tile, answer):
    board = BoardDescription(
        name="native:COM3",
        kind="native",
        serial_number="7",
        **asdict(tile),
        rotation_deg=0,
        **dict.fromkeys(["tile_grid", "group", "own_tile_grid", "own_group"], (1, 1)),
        states_known=False,
        proof="confirmed",
        readable=True,
    )
    frame = LastFrame([0], "fnn", None, 0.25, 1.5, 0.5, True)
    return [
        Describe("b2", 0),
        Description("b2", 0, "c3", None, (board,), (tile,), wire.MAX_MESSAGE_BYTES, MAX_DIMENSIONS),
        Watch("b2", 1),
        View("b2", 1, "c3", "other", answer.tiles, frame, 1, {"fnn": 1}, {}),
        Claim("b2", 0, take_over=True),
        Apply("b2", 2, bytes([1, 0])),
        Applied("b2", 2, 1.5, [TileResult("confirmed", [1, 0])]),
        Release("b2", 3),
        Released("b2", 3),
    ]


def test_the_documented_exchange_is_what_goes_over_the_wire():
    dumps = re.findall(r"```hexdump\n(.*?)```", DOCUMENT.read_text(), re.DOTALL)
    documented = [bytes.fromhex("".join(line[:48] for line in d.splitlines())) for d in dumps]
    tile = Tile(
        rows=1,
        columns=2,
        pitch_m=(0.02, 0.02),
        center_m=(0.0, 0.0),
        states=((1.0, 0.0), (-1.0, 0.0)),
    )
    [(_, welcome)] = Runs([tile]).receive("bs", Hello("a1", 0))
    channels = Channels([[1]], [[[1, -1]]], [[[0.5], [0.5 + 0.25j]]], 0, 0, 1e6)
    answer = Answer("a1", 1, [0], "fnn", None, 0.25, 1.5, [TileResult("confirmed", [0, 1])])
    exchange = (
        Hello("a1", 0),
        welcome,
        Frame("a1", 1, channels),
        answer,
        *bench_exchange(tile, answer),
    )
    assert [wire.encode(each) for each in exchange] == documented
    assert documented[2].endswith(struct.pack("<10f", 1, 0, 1, 0, -1, 0, 0.5, 0, 0.5, 0.25))
    assert wire.decode_reply(documented[3]) == answer
    decoders = itertools.cycle([wire.decode_request, wire.decode_reply])
    assert [decode(data) for decode, data in zip(decoders, documented[4:8], strict=False)] == list(
        exchange[4:8]
    )
    assert wire.decode_request(documented[9]) == exchange[9]


@pytest.mark.parametrize("run", ["a", "ab", "abc"])
def test_a_frame_survives_with_any_alignment_and_unknown_keys(run):
    sent = small_channels(3, quotas=[2, 0])
    payload = b"".join(
        a.astype("<c8").tobytes() for a in (sent.direct, sent.tile_user, sent.bs_tile)
    )
    header = HEADER | {"run": run, "tiles_per_user": [2, 0], "from_the_future": 1}
    received = wire.decode_request(message(header, payload)).channels
    for name, value in vars(sent).items():
        np.testing.assert_allclose(getattr(received, name), value, rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (b"", "malformed", "IRSB"),
        (b"GET / HTTP/1.1\r\n\r\n", "malformed", "IRSB"),
        (message(HEADER, version=2), "unknown_version", "version 2"),
        (FRAME[:20], "malformed", "header claims"),
        (message({"type": "hello", "run": "", "number": 0}), "malformed", "run id"),
        (
            message({"type": "hello", "run": "r", "number": 0, "x": " " * 70_000}),
            "malformed",
            "fit",
        ),
        (FRAME[:-8], "bad_frame", "bytes"),
        (FRAME[:-4] + struct.pack("<f", np.nan), "bad_frame", "finite"),
        (message(HEADER | {"cells": 10**12}), "bad_frame", "65536 cells"),
        (message(HEADER | {"users": -1}), "bad_frame", "users"),
    ],
    ids=range(10),
)
def test_bad_requests_get_typed_refusals(data, code, words):
    refused = refusal(data)
    assert refused.code == code
    assert words in refused.message


def test_a_refusal_names_its_request_where_it_can():
    refused = refusal(message({"type": "reboot", "run": "r", "number": 7}))
    assert (refused.run, refused.number, refused.code) == ("r", 7, "malformed")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@given(st.sampled_from(sorted(HEADER)), JSON)
def test_any_value_in_any_key_gives_a_frame_or_a_refusal(key, value):
    try:
        assert isinstance(wire.decode_request(message(HEADER | {key: value}, FRAME[-288:])), Frame)
    except wire.WireError as error:
        sent_back = wire.encode(error.refusal)
    else:
        return
    assert wire.decode_reply(sent_back).code in ("malformed", "bad_frame")


@given(st.integers(0, len(FRAME)), st.integers(0, 8), st.binary(max_size=8))
def test_damaged_bytes_never_pass_for_a_reply_nor_for_bad_channels(place, cut, inserted):
    data = FRAME[:place] + inserted + FRAME[place + cut :]
    with pytest.raises(wire.WireError):
        wire.decode_reply(data)
    with suppress(wire.WireError):
        assert np.isfinite(wire.decode_request(data).channels.bs_tile).all()
