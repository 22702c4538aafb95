"""Described stored beams, against bytes written out here and peers that are not ours."""

import http.server
import json
import socket
import threading
import time
import zlib

import numpy as np
import pytest

import irs_lab as irs
from irs_hw.kinds import find_kind
from tests.scripted_peers import BEAM_EXAMPLES as EXAMPLES

NO_CELLS = dict.fromkeys(["rows", "columns", "states", "pitch_m"])
WRITE = r'{ send = "B{beam}\n", expect = "OK\n" }'


def aim(board, az_deg, el_deg=0):
    beams = board.layout.beams
    board.write(beams.table(beams.nearest(irs.Direction(az_deg, el_deg))))


def wordy_sketch(cable, data):
    word = data.strip()
    said = b"in New Input\r\n" + word + b"\r\n" + b"In 0\r\n" * (word == b"0")
    cable.say(said + b"Initiated\r\n" * (word in (b"0", b"pos30", b"neg15", b"off")))


def test_the_words_are_only_acknowledged_and_the_cells_get_their_time(plug):
    rig = plug(EXAMPLES / "words.toml", wordy_sketch)
    for az_deg in 28, 0, -15:
        before_s = rig.cable.time
        aim(rig.board, az_deg)
        assert rig.cable.time - before_s > 0.56
    rig.board.write(rig.board.layout.beams.table(rig.board.layout.beams.idle))
    assert rig.cable.sent == [b"pos30\n", b"0\n", b"neg15\n", b"off\n"]
    assert (rig.cable.baud, rig.board.proof) == (115200, "acknowledged")


def test_neither_the_echo_of_an_unknown_word_nor_a_restart_passes_for_a_yes(plug):
    with pytest.raises(irs.BoardError, match="Initiated"):
        aim(plug(EXAMPLES / "words.toml", wordy_sketch).board, 45)
    restarting = plug(EXAMPLES / "words.toml", lambda cable, _: cable.say(b"Initiated\r\n" * 2))
    with pytest.raises(irs.BoardError, match="in New Input"):
        aim(restarting.board, 30)


class Uploadable:
    """Without a codebook of ours, it applies tables of its own and says the same."""

    BOOT = b"OK RAM_STORE\r\nWARN NO_CODEBOOK_LOADED\r\nOK RIS_FW=3\r\nOK BOOT\r\n"

    def __init__(self):
        self.book, self.header, self.applied, self.bad_uploads, self.offset = None, None, [], 0, 0

    def __call__(self, cable, data):
        if self.header:
            _, _, count, size, crc = self.header
            is_whole = len(data) == int(count) * int(size) and zlib.crc32(data) == int(crc, 16)
            is_whole, self.bad_uploads = is_whole and self.bad_uploads <= 0, self.bad_uploads - 1
            self.header, self.book = None, data if is_whole else None
            cable.say(b"OK VERIFIED\r\n" if is_whole else b"ERR CRC_MISMATCH\r\n")
        elif data.startswith(b"CODEBOOK_BEGIN"):
            self.header = data.split()
            cable.say(b"READY\r\n")
        else:
            number = int(data.split()[1]) + self.offset
            self.applied.append(self.book and self.book[16 * number :][:16])
            cable.say(b"OK APPLY_QUEUED\r\nOK APPLIED %d\r\n" % number)


def packed_tables():
    entries = json.loads((EXAMPLES / "upload.json").read_text())["entries"]
    digits = ["".join(map(str, np.ravel(one["tables"]))) for one in entries]
    return [int(one, 4).to_bytes(16) for one in digits]


def test_a_codebook_is_uploaded_on_opening(plug):
    rig, tables = plug(EXAMPLES / "upload.toml", Uploadable()), packed_tables()
    aim(rig.board, 30)
    book = b"".join(tables)
    header = b"CODEBOOK_BEGIN irs 13 16 %08x\n" % zlib.crc32(book)
    assert rig.cable.sent == [header, book, b"APPLY 9\n"]
    assert (rig.cable.baud, rig.board.proof) == (921600, "confirmed")


@pytest.mark.parametrize("bad_uploads", [0, 1])
def test_after_a_restart_no_beam_is_applied_until_the_codebook_is_back(plug, bad_uploads):
    rig = plug(EXAMPLES / "upload.toml", peer := Uploadable())
    peer.book, peer.bad_uploads = None, bad_uploads
    rig.cable.say(peer.BOOT, after_s=0)
    aim(rig.board, 30)
    assert set(peer.applied) == {packed_tables()[9]}


def test_a_board_that_applies_another_beam_is_a_mismatch(plug):
    rig = plug(EXAMPLES / "upload.toml", peer := Uploadable())
    peer.offset = -1
    with pytest.raises(irs.MismatchError, match="holds beam 8, not beam 9"):
        aim(rig.board, 30)


def test_the_web_server():
    posts = []

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            posts.append((self.path, self.headers["Content-Type"], body))
            self.send_response(500 if json.loads(body)["index"] == 548 else 200)
            self.end_headers()
            self.wfile.write(b'{"ok": true}')

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            with irs.open_board(f"{EXAMPLES}/http.toml:127.0.0.1:{server.server_port}") as board:
                aim(board, -50, -20)
                aim(board, 0)
                with pytest.raises(irs.BoardError, match="refused"):
                    aim(board, 60, 20)
        finally:
            server.shutdown()
    bodies = b'{"index":    5}', b'{"index":  274}', b'{"index":  548}'
    assert posts == [("/api/beam/apply", "application/json", body) for body in bodies]
    assert board.proof == "acknowledged"


def udp_socket():
    one = socket.socket(type=socket.SOCK_DGRAM)
    one.bind(("127.0.0.1", 0))
    one.settimeout(30)
    return one


@pytest.fixture
def udp_example(tmp_path):
    """With a free port for answers in place of 3001."""
    with udp_socket() as free:
        number = free.getsockname()[1]
    text = (EXAMPLES / "udp.toml").read_text()
    (path := tmp_path / "udp.toml").write_text(text.replace("= 3001", f"= {number}"))
    return path, number


def test_the_angle_over_udp_is_answered_to_a_fixed_port_from_any(udp_example):
    (path, number), heard = udp_example, []

    def serve():
        for _ in range(2):
            heard.append(server.recv(99))
            other.sendto(b"Done", ("127.0.0.1", number))

    with udp_socket() as server, udp_socket() as other:
        (thread := threading.Thread(target=serve)).start()
        with irs.open_board(spec := f"{path}:127.0.0.1:{server.getsockname()[1]}") as board:
            aim(board, -70)
            aim(board, 6.7)
            with pytest.raises(irs.BoardError, match=f"cannot hear answers on UDP port {number}"):
                irs.open_board(spec)
        thread.join()
    assert (heard, board.proof) == ([b"-70", b"7"], "acknowledged")


def test_a_prompt_proves_nothing(plug):
    rig = plug(EXAMPLES / "prompt.toml", lambda cable, _: cable.say(b"Angle? "))
    aim(rig.board, -20)
    assert (rig.cable.sent, rig.board.proof) == ([b"-20\r"], "sent")


@pytest.mark.parametrize("name", ["words", "upload", "prompt"])
def test_each_serial_emulator_holds_the_beam_that_was_written(plug, name):
    rig = plug(EXAMPLES / f"{name}.toml")
    beams = rig.board.layout.beams
    for beam in range(len(beams)):
        rig.board.write(beams.table(beam))
        assert beams.number(rig.cable.table) == beam


def test_the_udp_emulator_answers_to_the_fixed_port(udp_example):
    with irs.emulate(udp_example[0]) as emulator, irs.open_board(emulator.spec) as board:
        assert board.layout.beams.number(emulator.table) == 70  # The idle one, at 0 degrees.
        aim(board, 7)
        assert board.layout.beams.number(emulator.table) == 77


@pytest.mark.parametrize("fault", ["echo", "late", "lose", "corrupt", "restart", "no_latch"])
def test_on_a_faulty_line_a_confirmed_beam_is_the_true_one(plug, fault):
    rig, confirmed = plug(EXAMPLES / "upload.toml"), 0
    faults, beams = rig.cable.machine.faults, rig.board.layout.beams
    faults.late_s = 1.5
    setattr(faults, fault, 0.005 if fault in ("lose", "corrupt") else 0.1)
    for beam in np.random.default_rng(0).integers(13, size=40):
        try:
            rig.board.write(beams.table(beam))
        except irs.BoardError:
            continue
        confirmed += rig.board.proof == "confirmed"
        held = beams.number(rig.cable.table)
        assert held == beam or (fault == "restart" and held == beams.idle)
    assert confirmed > 30


def test_an_echoed_number_is_only_sent(describe, plug):
    write = r'{ send = "{beam}\n", expect = "{beam}\n" }'
    path = describe(**NO_CELLS, beams__az_deg='"-60:1:60"', write=write)
    rig = plug(path, lambda cable, data: cable.say(data))
    aim(rig.board, 45)
    assert (rig.cable.sent, rig.board.proof) == ([b"105\n"], "sent")


def test_a_thousand_tables_are_uploaded_again_by_the_keeper(tmp_path):
    tables = np.random.default_rng(0).integers(4, size=(1001, 4, 4))
    np.save(tmp_path / "book.npy", tables)
    text = (EXAMPLES / "upload.toml").read_text().replace("= 8", "= 4")
    text = text.replace('"upload.json"', '"book.npy"\naz_deg = "-50:0.1:50"\n')
    (path := tmp_path / "big.toml").write_text(text)
    with irs.emulate(path) as emulator, irs.Surface.open([emulator]) as surface:
        irs.flash(surface, irs.steer(surface.plan, target=irs.Direction(40)))
        np.testing.assert_array_equal(emulator.table, tables[900])
        emulator.restart()
        deadline = time.monotonic() + 30
        while not np.array_equal(emulator.table, tables[900]):
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_pairs_of_angles_and_their_codes(describe, plug):
    keys = {"az_deg": "[-7.5, 20]", "el_deg": '"0:10:10"', "fastest": '"el"', "first": "1"}
    keys["code"] = '"{number:02d} {az:+.1f}/{el}"'
    keys = {f"beams__{key}": value for key, value in keys.items()}
    rig = plug(describe(**NO_CELLS, **keys, write=WRITE))
    for beam in range(4):
        rig.board.write(rig.board.layout.beams.table(beam))
    assert b"".join(rig.cable.sent) == b"B01 -7.5/0\nB02 -7.5/10\nB03 +20.0/0\nB04 +20.0/10\n"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"beams__az_deg": '"-60:60"'}, "START:STEP:STOP"),
        ({"beams__az_deg": '"nan:1:5"'}, "START:STEP:STOP"),
        ({"beams__az_deg": "[0, 120]"}, "beam 1 has the azimuth 120"),
        ({"beams__el_deg": '"-90:0.001:0"'}, "limit of 65,536"),
        ({"beams__az_deg": None, "beams__first": "1"}, "needs angles"),
        ({"beams__code": '"{el}"'}, "beams 0 and 1 the same code"),
        ({"beams__code": '"{angle}"'}, "cannot have {angle}"),
        ({"beams__idle": '"off"'}, "code of no beam"),
        ({"beams__each": "[{ az_deg = 1 }]"}, "Keep one"),
        ({"beams__az_deg": None, "beams__each": '[{ code = "off" }]'}, "no beam has an angle"),
        ({"beams__az": "1"}, "unknown field `az`"),
        ({"beams__codebook": '"none.csv"'}, "missing required field `rows`"),
        ({"rows": "2"}, "no use without"),
        ({"tiles": '"1x2"'}, "sets the whole board"),
        ({"table__separator": '","'}, "which no step has"),
        ({"write": '{ send = "{text}" }'}, r"with \[beams\], it is {beam}"),
        ({"open": '{ send = "{codebook}" }'}, "cannot have {codebook}"),
        ({"line__answer_port": "3001"}, "only for UDP"),
    ],
)
def test_a_wrong_description_names_its_key(describe, keys, words):
    with pytest.raises(irs.InputError, match=words):
        find_kind(describe(**NO_CELLS | {"beams__az_deg": "[0, 10]", "write": WRITE} | keys))


def test_a_codebook_must_fit_the_beams(describe, tmp_path):
    (tmp_path / "book.csv").write_text("0,0,0,1,1,1\n1,1,1,0,0,0\n1,0,1,0,1,0\n")
    keys = {"beams__az_deg": "[0, 10, 20]", "write": WRITE}
    by_rows = '{ file = "book.csv", flat = "rows" }'
    beams = find_kind(describe(**keys, beams__codebook=by_rows)).layout.beams
    assert beams.table(2).tolist() == [[1, 0, 1], [0, 1, 0]]
    with pytest.raises(irs.InputError, match=r"`beams\.codebook\.flat="):
        find_kind(describe(**keys, beams__codebook='"book.csv"'))
    with pytest.raises(irs.InputError, match="has 3 tables, but there are 2 beams"):
        find_kind(describe(**keys | {"beams__az_deg": "[0, 1]"}, beams__codebook=by_rows))
