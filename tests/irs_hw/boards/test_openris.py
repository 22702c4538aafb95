import socket

import numpy as np
import pytest

from irs_hw import (
    BoardError,
    InputError,
    Layout,
    Surface,
    emulate,
    list_boards,
    load_surface,
    open_board,
)
from irs_hw.kinds import default_layout
from tests.irs_hw.surfaces.test_surface import eventually
from tests.scripted_peers import Server, openris_message, random_table

TABLES = [random_table(default_layout("openris"), seed) for seed in range(3)]
TABLE = TABLES[0]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("", openris_message(TABLE)),
        ("?tile=3", openris_message(TABLE, tile=3)),
        ("?polarization=first", openris_message(TABLE, polarizations=[0])),
        ("?polarization=second&mirror=true", openris_message(TABLE[:, ::-1], polarizations=[1])),
    ],
    ids=["usual", "tile", "first", "second, mirrored"],
)
def test_the_message_and_nothing_else_is_sent(settings, expected):
    with Server(lambda *_: b"a") as server, open_board(f"openris:{server.port}{settings}") as board:
        board.write(TABLE)
    assert (server.heard, board.proof) == ([expected], "acknowledged")
    with open_board(f"openris:emulated{settings}") as board:
        board.write(TABLE)
        np.testing.assert_array_equal(board._true_table(), TABLE)


def test_three_tiles_share_one_connection(tmp_path):
    with Server(lambda *_: b"a") as server:
        board = f'[[board]]\nkind = "openris"\nport = "{server.port}"\nsettings.tile = '
        (tmp_path / "s.toml").write_text(f"{board}1\n{board}2\n{board}3\n")
        with Surface.open(load_surface(tmp_path / "s.toml")) as surface:
            reports = surface.write([table.ravel() for table in TABLES])
    assert [report.status for report in reports] == ["acknowledged"] * 3
    assert sorted(server.heard) == [openris_message(one, n + 1) for n, one in enumerate(TABLES)]
    assert server.connections == 2  # The first is empty, and shows that the server is free.


def test_a_server_that_another_client_has_gets_no_table_to_apply_later(monkeypatch):
    with Server(lambda *_: b"a") as server:
        address = "127.0.0.1", int(server.port.rpartition(":")[2])
        with socket.create_connection(address, 30), monkeypatch.context() as briefly:
            briefly.setattr("irs_hw.ports.socket_stream._TIMEOUT_S", 0.2)
            with pytest.raises(BoardError, match="busy with another client"):
                open_board(f"openris:{server.port}").write(TABLES[0])
        with open_board(f"openris:{server.port}") as board:
            board.write(TABLES[1])
    assert server.heard == [openris_message(TABLES[1])]


def test_an_echo_is_no_yes():
    with emulate("openris", faults={"echo": 1}) as emulator, open_board(emulator.spec) as board:
        board.write(TABLE)
        np.testing.assert_array_equal(emulator.table, TABLE)
    with (
        Server(lambda server, data: server.client.sendall(data)) as server,
        open_board(f"openris:{server.port}") as board,
        pytest.raises(BoardError),
    ):
        board.write(TABLE)


def test_closing_one_tile_leaves_the_others_their_connection():
    row = Layout(16, 32, 1, 0.03, 0.03, (1, 2))
    with (
        emulate("openris", layout=row) as emulator,
        open_board(f"{emulator.spec}?tile=2") as second,
    ):
        with open_board(emulator.spec) as first:
            first.write(TABLES[0])
            with pytest.raises(InputError, match=r"tile 1 of .* is already open"):
                open_board(emulator.spec)
        second.write(TABLES[1])
        np.testing.assert_array_equal(emulator.table, np.hstack(TABLES[:2]))


def test_a_no_is_unreachable_and_the_next_table_gets_a_new_connection():
    def answer(server, _):
        return b"a" if len(server.heard) > 1 else server.client.sendall(b"b")

    with Server(answer) as server, Surface.open([f"openris:{server.port}"]) as surface:
        (report,) = surface.write([TABLE.ravel()])
        assert (report.status, report.states) == ("unreachable", None)
        assert surface.write([TABLE.ravel()])[0].status == "acknowledged"


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        (["openris:socket://127.0.0.1:1?tile=4"], "the tile of openris is 1 or 2 or 3"),
        (["openris:socket://127.0.0.1:1?tiles=2"], "no setting 'tiles'"),
        (["openris:127.0.0.1:1", "openris:tcp://127.0.0.1:1?tile=1"], "tile 1 of .* named twice"),
    ],
)
def test_what_would_end_the_server_is_refused_before_connecting(specs, message, monkeypatch):
    monkeypatch.setattr("irs_hw.ports.connection.await_turn", None)
    with pytest.raises(InputError, match=message):
        Surface.open(specs)


def test_it_is_never_probed(monkeypatch):
    monkeypatch.setattr("irs_hw.ports.discovery.Port", None)
    (found,) = list_boards(probe=True, ports=["socket://127.0.0.1:13591"])
    assert "would end an OpenRIS server" in found.note


def test_the_emulator_is_as_harsh_as_the_server():
    message = openris_message(TABLE)
    with emulate("openris") as emulator:
        address = "127.0.0.1", int(emulator.port.rpartition(":")[2])

        def last_words(*pieces):
            with socket.create_connection(address, 30) as connection:
                for piece in pieces:
                    connection.sendall(piece)
                return b"".join(iter(lambda: connection.recv(9), b""))

        with socket.create_connection(address, 0.1) as connection:
            connection.sendall(message + b"\n")
            with pytest.raises(TimeoutError):
                connection.recv(1)
        assert last_words(message[:-3] + b"111") == b"b"
        assert last_words(b"04" + message[2:]) == b""
        assert not emulator.table.any()

        def has_ended():
            with socket.socket() as probe:
                return probe.connect_ex(address) != 0

        eventually(has_ended)
