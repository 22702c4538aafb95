import itertools
import math
import os
import socket
import threading
import time
from contextlib import closing, contextmanager

import pytest

from irs_core.errors import InputError, MissingValueError, RunError
from irs_measure import open_meter
from irs_measure.meters.lines import meter as lines_meter
from irs_measure.meters.lines.sources import LineSource, open_source
from tests.irs_measure.benches import aim
from tests.irs_measure.meters.instruments import assert_fresh, opened

OAI = (
    "\x1b[0mUE RNTI {} CU-UE-ID 1 in-sync PH 52 dB PCMAX 20 dBm, average RSRP {} ({} meas)\n"
    "UE 4601: CQI 15, RI 1, PMI (0,0)\n"
)
SRS_HEADER = "time;cc;earfcn;pci;rsrp;pl;cfo;pci_neigh\n"


class Script(LineSource):
    """Each piece arrives by itself, and only while a reading waits."""

    def __init__(self, pieces, queued):
        super().__init__()
        self.pieces, self.queued = iter(pieces), queued

    def _receive(self, timeout_s):
        if timeout_s:
            return next(self.pieces, "").encode()
        queued, self.queued = self.queued, ""
        return queued.encode()


@pytest.fixture
def scripted(monkeypatch):
    def start(options, pieces, queued="", timeout_s=60):
        monkeypatch.setattr(lines_meter, "open_source", lambda *_: Script(pieces, queued))
        return open_meter(f"lines:script?{options}", timeout_s=timeout_s)

    return start


@pytest.mark.parametrize(
    ("options", "text", "level_dbm"),
    [
        ("field=2&missing=-1000", "# 1 2 3\n1700000000 1 -71.5 20.0\n", -71.5),
        ("field=RSRP&id=RNTI", OAI.format("4a01", -75, 16), -75),
        ("field=-3&match=RSRP", OAI.format("4a01", -75, 16) + "UE 1 2 3\n", -75),
        ("field=4", SRS_HEADER + "1000;0;3350;1;-82;82;1.5;n/a\n#eof\n", -82),
        ("field=2&id=1", "Title;;\n1000;0;-82\n", -82),
        ("field=2", "1000;0;-82\n;;\n", -82),
        ("field=3", "1000;;3350;\N{MINUS SIGN}82,5\r\n", -82.5),
        ("field=2", '2026-01-01 12:00:00,"Lab, east",-67\n', -67),
        ("field=2", "1, 6, -67\n", -67),
        ("field=2", "1\t\t-67\n", -67),
        ("", "ets Jun  8 2016\r-67\r", -67),
        ("", "\ufeff-67 dBm\r\n", -67),
        ("", "-inf\n", -math.inf),
        ("field=rssi", "RSSI: -62,9 dBm\n", -62.9),
        ("field=1", "RSSI: -62,9 dBm\n", -62.9),
        ("field=rssi", "I (5320) wifi: RSSI:-67dBm, channel 6\r\n", -67),
        ("field=rssi", '{"max_rssi": -20, "rssi": -67}\n', -67),
    ],
)
def test_each_kind_of_line_gives_its_level(scripted, options, text, level_dbm):
    with scripted(options, itertools.repeat(text)) as meter:
        assert meter() == level_dbm


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("field=2&missing=-1000", "1700000000 1 -1000.0 -1000.0\n"),
        ("field=RSRP", OAI.format("4a01", 0, 0)),
        ("field=4", "1000;0;3350;1;nan;0\n"),
        ("field=1", "1000;;5\n"),
        ("field=RSSI&missing=0,lost", "RSSI lost\n"),
    ],
)
def test_a_missing_value_is_not_a_level_and_not_retried(scripted, options, text):
    pieces = iter([text, text, "left"])
    with scripted(options, pieces) as meter, pytest.raises(MissingValueError):
        meter()
    assert list(pieces) == ["left"]


@pytest.mark.parametrize(
    ("options", "queued", "pieces", "level_dbm"),
    [
        ("", "-1\n-2\n", ["-3\n", "-4\n", "-5\n"], -4),
        ("skip=0", "-1\n", ["-2\n", "-3\n"], -2),
        ("skip=2", "", ["-1\n", "-2\n", "-3\n"], -3),
        ("", "-1\n-2", ["2\n", "-3\n", "-4", "4\n"], -44),
        ("", "", ["-1\n-2\n-3\n-4", "\n-5\n-6\n"], -6),
        ("", "", ["# a comment\n", "rssi\n", "-1\n", "\n", "-2\n"], -2),
        ("skip=0", "", ["9" * 70_000, "-1\n", "-2\n"], -2),
    ],
)
def test_what_was_queued_begun_or_held_back_is_dropped(
    scripted, options, queued, pieces, level_dbm
):
    with scripted(options, pieces, queued) as meter:
        assert meter() == level_dbm


def rounds(*users):
    return (f"{1000 * n} {user} {-n - user / 100}\n" for n in itertools.count() for user in users)


def test_each_id_is_a_user_and_each_drops_a_report(scripted, caplog):
    with scripted("field=2&id=1&users=10,9", rounds(9, 7, 10)) as meter:
        assert meter() == [-1.10, -1.09]
    assert caplog.text == ""


def test_ids_are_found_and_sorted_and_a_late_one_is_left_out(scripted, caplog):
    pieces = itertools.chain(itertools.islice(rounds(10, 9), 5), rounds(3, 10, 9))
    with scripted("field=2&id=1", pieces) as meter:
        assert [meter(), meter()] == [[-1.09, -1.10], [-3.09, -3.10]]
    assert "in order, the ids 9, 10" in caplog.text
    assert caplog.text.count("a new id, '3'") == 1


@pytest.mark.parametrize(("users", "is_doubted"), [((1, 2, 3), True), ((1,), False)])
def test_ids_that_the_address_does_not_name_are_noticed(scripted, caplog, users, is_doubted):
    with scripted("field=2&skip=12", rounds(*users)) as meter:
        meter()
    assert ("add id=1" in caplog.text) == is_doubted


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("field=2", "5 1 -1000\n", "add missing=-1000"),
        ("", "5 1 -70\n", "several fields: 0: '5', 1: '1', 2: '-70'"),
        ("field=3", "5 1 -70\n", "(?s)no line with a level.*2: '-70'"),
        ("field=2&id=1&users=1,2", "5 1 -70\n", "too few reports for the id 2 within"),
        ("field=2", "", "too few reports within"),
    ],
)
def test_lines_that_do_not_fit_are_explained(scripted, options, text, message):
    timeout_s = 60 if "1000" in text else 0.1
    meter = scripted(options, itertools.repeat(text), timeout_s=timeout_s)
    with meter, pytest.raises(RunError, match=message) as raised:
        meter()
    assert not isinstance(raised.value, MissingValueError)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("absent.csv?field=4", "neither a file"),
        (".", "neither a file"),
        ("x" * 5000, "neither a file"),
        ("tcp://127.0.0.1?field=2", "no meter's address"),
        ("absent.csv?column=2", "unknown field `column`"),
        ("absent.csv?users=1,2", "users needs id"),
        ("absent.csv?skip=-1", "at `skip`"),
    ],
    ids=lambda text: text[:30],
)
def test_a_slip_in_the_address_is_an_input_error(address, message):
    with pytest.raises(InputError, match=message):
        open_meter(f"lines:{address}")


def test_a_file_is_followed_through_half_lines_truncation_and_rotation(tmp_path):
    path = tmp_path / "ue_metrics.csv"

    def after(text, mode="a", encoding="utf-8"):
        with path.open(mode, encoding=encoding) as file:
            file.write(text)
        return source.read(0)

    path.write_text("-1\n" * 100_000 + "-2")
    source = open_source(str(path), 0)
    source.drop_queued()
    assert after("2\n-3") == []
    assert after("3\n-4") == ["-33"]
    assert after("-5\n-6", "w") == ["-5"]
    assert after("-7\n-8\n-9\n", "w") == ["-7", "-8", "-9"]  # Cut, and already longer than before.
    path.rename(tmp_path / "old.csv")
    assert source.read(0) == []
    assert after("-10\r\n", encoding="utf-16-le") == ["-10"]


@contextmanager
def repeating(write):
    stop = threading.Event()

    def run():
        while not stop.wait(0.003):
            write()

    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("source", ["file", "serial port"])
def test_a_reading_is_newer_than_its_call(tmp_path, source):
    if source == "file":
        name = tmp_path / "log"
        ends = [os.open(name, os.O_WRONLY | os.O_CREAT)]
    else:
        ends = os.openpty()
        name = os.ttyname(ends[1])
    level = [0]
    with (
        opened(f"lines:{name}?field=RSSI&baud=9600") as meter,
        repeating(lambda: os.write(ends[0], b"RSSI: %d\r\n" % level[0])),
    ):
        for level[0] in -60, -70, -80:
            assert meter() == level[0]
            time.sleep(0.02)
    for end in ends:
        os.close(end)


def test_the_sender_is_not_blocked_between_readings_and_its_end_is_noticed():
    with socket.create_server(("127.0.0.1", 0)) as server:
        spec = f"lines:tcp://127.0.0.1:{server.getsockname()[1]}"
        with opened(spec) as meter:
            with closing(server.accept()[0]) as client:
                client.settimeout(60)
                client.sendall(b"-1\n" * 4_000_000)
            with pytest.raises(RunError, match="lost the meter"):
                meter()
        with pytest.raises(RunError, match="is closed"):
            meter()
    with pytest.raises(RunError, match="Is the program that reports running"):
        opened(spec)


def test_the_emulated_stack_mixes_two_tables_in_the_report_that_we_drop(board, room):
    stack = room.serve("lines", sweep_s=0.02)
    with opened(stack.spec) as meter:
        assert_fresh(meter, board, room)
    with opened(f"{stack.spec}&skip=0") as hasty:
        errors_db = []
        for az_deg in [20, -30] * 5:
            time.sleep(0.005)
            aim(board, room, az_deg)
            errors_db.append(hasty() - room.true_dbm()[0])
        assert max(errors_db) > 10
    stack.machine.sensitivity_dbm = 0
    with opened(stack.spec) as meter, pytest.raises(MissingValueError, match="-1000"):
        meter()
