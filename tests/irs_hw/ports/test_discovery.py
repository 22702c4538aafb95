import os
import select
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from irs_core.errors import InputError
from irs_hw.emulation import EmulatedBoard, emulate
from irs_hw.errors import BoardError
from irs_hw.kinds import KINDS
from irs_hw.opening import open_board
from irs_hw.ports import devices
from irs_hw.ports.discovery import list_boards

ONES = np.ones((16, 16), np.uint8)
KNOWN = Path(__file__).parents[2] / "data" / "formats" / "boards.json"


class Usb:
    """A made-up USB bus, whose ports are pseudo-terminals."""

    def __init__(self, stack):
        self.stack, self.ports = stack, []

    def plug(self, port, usb_serial, location="1-1"):
        info = ListPortInfo(port, skip_link_detection=True)
        info.vid, info.pid, info.serial_number, info.location = 0x403, 0x6015, usb_serial, location
        self.ports.append(info)

    def board(self, serial_number, *descriptors, kind="opensourceris"):
        board = EmulatedBoard(kind, serial_number=serial_number, listed=False)
        self.plug(self.stack.enter_context(board).port, *descriptors)
        return board

    def instrument(self, *descriptors):
        """Returns a function that tells whether it got any byte."""
        master, slave = os.openpty()
        self.stack.callback(os.close, master)
        self.stack.callback(os.close, slave)
        self.plug(os.ttyname(slave), *descriptors)
        return lambda: bool(select.select([master], [], [], 0)[0])


@pytest.fixture(autouse=True)
def usb(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ExitStack() as stack:
        bus = Usb(stack)
        monkeypatch.setattr(devices, "comports", lambda: bus.ports)
        yield bus


def lose(board, emulator):
    emulator.unplug()
    with pytest.raises(BoardError):
        board.read()


def test_listing_and_searching_send_no_byte(usb):
    disturbed = usb.instrument("METER")
    (listed,) = list_boards()
    assert (listed.usb_id, listed.usb_serial_number, listed.kind) == ("0403:6015", "METER", None)
    with pytest.raises(BoardError, match="irs boards --probe"):
        open_board("opensourceris", serial_number="12")
    assert not disturbed()


def test_probing_finds_each_kind_and_remembers_it(usb, tmp_path, monkeypatch):
    for kind in KINDS:
        monkeypatch.setattr(f"irs_hw.boards.{kind}.driver.START_PATIENCE_S", 0.7)
    first = usb.board("12", "DK0A")
    list_boards(probe=True)
    assert (tmp_path / "irs-lab" / "boards.json").read_text() == KNOWN.read_text()
    usb.board("N1", "DK0B", kind="native")
    usb.instrument("METER")
    with open_board("opensourceris", serial_number="12") as board:
        board.write(ONES)
    found = {one.usb_serial_number: one for one in list_boards(probe=True)}
    assert (found["DK0A"].kind, found["DK0A"].serial_number) == ("opensourceris", "12")
    assert (found["DK0B"].kind, found["DK0B"].serial_number) == ("native", "N1")
    assert (found["METER"].kind, found["METER"].note) == (None, "no board answered.")
    assert first.table.all()


def test_the_file_of_known_boards_opens_and_a_newer_one_is_ignored(usb, tmp_path, caplog):
    usb.instrument("DK0A")
    (tmp_path / "irs-lab").mkdir()
    stored = Path(shutil.copy(KNOWN, tmp_path / "irs-lab"))
    assert list_boards()[0].serial_number == "12"
    for text in ("[1", "[]", KNOWN.read_text().replace(": 1,", ": 2,")):
        stored.write_text(text)
        assert list_boards()[0].serial_number is None
    assert "from a newer release" in caplog.text


def test_a_usb_serial_number_needs_no_probing(usb):
    usb.board("12", "DK0A")
    with open_board("opensourceris", serial_number="DK0A") as board:
        assert board.serial_number == "12"


def test_a_serial_number_that_two_boards_have_is_refused(usb):
    usb.board("0", "DK0A")
    usb.board("0", "DK0B")
    list_boards(probe=True)
    with pytest.raises(InputError, match="Name the board by its port"):
        open_board("opensourceris", serial_number="0")


@pytest.mark.parametrize("usb_serial", ["DK0A", None])
def test_a_replugged_board_is_found_and_the_heir_of_its_name_gets_no_byte(usb, usb_serial):
    emulator = usb.board("12", usb_serial, "1-1")
    old_name = emulator.port
    with open_board(emulator.spec) as board:
        lose(board, emulator)
        usb.ports.clear()
        disturbed = usb.instrument(usb_serial and "METER", "1-2")
        usb.plug(old_name, usb_serial and "OTHER", "1-3")
        with pytest.raises(BoardError, match="is not attached"):
            board.write(ONES)
        emulator.replug()
        usb.plug(emulator.port, usb_serial, "1-4" if usb_serial else "1-1")
        board.write(ONES)
    assert emulator.table.all()
    assert not disturbed()


def test_an_emulator_without_a_link_is_found_again_and_its_twin_left_alone():
    with emulate("opensourceris") as emulator, open_board(emulator.spec) as board:
        lose(board, emulator)
        with emulate("opensourceris") as twin:
            with pytest.raises(BoardError, match="is not attached"):
                board.write(ONES)
            emulator.replug()
            board.write(ONES)
            assert not twin.table.any()
        assert emulator.table.all()


def test_another_board_behind_the_same_link_gets_no_table(tmp_path):
    link = tmp_path / "ris"
    with emulate("opensourceris", link=link, serial_number="1") as first:
        board = open_board(first.spec)
        lose(board, first)
    with board:
        with emulate("opensourceris", link=link, serial_number="2") as other:
            with pytest.raises(BoardError, match=r"has board no\. 2, not no\. 1"):
                board.write(ONES)
            assert not other.table.any()
        with emulate("opensourceris", link=link, serial_number="1") as again:
            board.write(ONES)
            assert again.table.all()


def test_only_an_emulator_given_that_serial_number_is_found_by_it_and_never_silently(caplog):
    with emulate("native"), pytest.raises(BoardError, match="is known to be attached"):
        open_board("native", serial_number="1")
    with emulate("native", serial_number="1") as emulator:
        open_board("native", serial_number="1").close()
    assert f"is the emulator on {emulator.port}" in caplog.text


def test_a_killed_emulator_is_not_listed(start_irs, tmp_path):
    process = start_irs("emulate", "native", env=os.environ | {"TMPDIR": str(tmp_path)})
    port = process.stdout.readline().strip()
    assert [(one.port, one.kind, one.emulated) for one in list_boards()] == [(port, "native", True)]
    process.kill()
    process.wait()
    assert list_boards() == []


def test_emulators_in_a_folder_that_others_can_write_are_not_believed(tmp_path):
    with emulate("native"):
        (folder,) = tmp_path.glob("irs-lab-emulators-*")
        folder.chmod(0o777)
        assert list_boards() == []


def test_a_link_is_followed_when_it_is_moved_but_not_when_it_is_stale(tmp_path):
    link = tmp_path / "ris"
    with emulate("opensourceris", link=link) as first, open_board(first.spec) as board:
        lose(board, first)
        first.replug()
        board.read()
        last_name = link.readlink()
        lose(board, first)
        link.symlink_to(last_name)  # As a killed emulator leaves it.
        with emulate("opensourceris") as one, emulate("opensourceris") as two:
            with pytest.raises(BoardError, match="is not attached"):
                board.write(ONES)
            heir = one if one.port != str(last_name) else two
            link.unlink()
            link.symlink_to(heir.port)
            board.write(ONES)
            assert heir.table.all()


def test_the_other_port_of_a_double_adapter_is_another_device(usb):
    emulator = usb.board("12", "FT2232", "1-1:1.0")
    with open_board(emulator.spec) as board:
        lose(board, emulator)
        usb.ports.clear()
        disturbed = usb.instrument("FT2232", "1-1:1.1")
        with pytest.raises(BoardError, match="is not attached"):
            board.read()
    assert not disturbed()


def test_probing_leaves_ports_without_usb_alone_unless_they_are_named(usb):
    disturbed = usb.instrument(None)
    usb.ports[0].vid = None
    assert [one.note for one in list_boards(probe=True)] == [""]
    assert not disturbed()
