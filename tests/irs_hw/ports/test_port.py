import errno
import fcntl
import os
import resource
import termios
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from irs_core.errors import InputError
from irs_hw.emulation import emulate
from irs_hw.errors import BoardError
from irs_hw.kinds import KINDS
from irs_hw.opening import open_board
from irs_hw.ports.port import Port


@pytest.fixture
def emulator():
    with emulate("opensourceris") as board:
        yield board


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_first_open_resets_an_arduino_and_the_user_is_told(kind, caplog):
    with emulate(kind, faults={"reset_on_open": 1, "start_s": 0.4}) as emulator:
        with open_board(emulator.spec) as board:
            board.write(np.ones(board.layout.shape))
        assert f"opening {emulator.port} reset the board" in caplog.text
        caplog.clear()
        emulator.replug()  # Changes nothing, but the emulator has seen the close once it returns.
        with open_board(emulator.spec) as board:
            assert board.read().all()
        assert "reset" not in caplog.text


def test_a_program_that_leaves_hupcl_set_resets_the_board_at_each_open(emulator):
    emulator.faults.reset_on_open, emulator.faults.start_s = 1, 0.05
    for _ in range(2):
        with os.fdopen(os.open(emulator.port, os.O_RDWR | os.O_NOCTTY), "rb") as port:
            assert [port.readline() for _ in range(8)][-1] == b"#READY!\n"
        emulator.replug()


def test_a_real_port_gets_dtr_a_kernel_lock_and_low_latency(emulator, monkeypatch):
    calls, ioctl = [], fcntl.ioctl
    usb_only = (termios.TIOCMBIS, termios.TIOCEXCL, termios.TIOCGSERIAL, termios.TIOCSSERIAL)

    def usb_ioctl(descriptor, request, *rest):
        calls.append((request, *rest))
        return 0 if request in usb_only else ioctl(descriptor, request, *rest)

    monkeypatch.setattr(fcntl, "ioctl", usb_ioctl)
    Port(emulator.port, 115200).close()
    assert (termios.TIOCMBIS, np.uint32(termios.TIOCM_DTR).tobytes()) in calls
    assert (termios.TIOCEXCL,) in calls
    (settings,) = [call[1] for call in calls if call[0] == termios.TIOCSSERIAL]
    assert settings[4] == 0x2000  # ASYNC_LOW_LATENCY


@pytest.mark.parametrize(("system", "dropped"), [("win32", ["rts", "dtr"]), ("linux", [])])
def test_closing_never_leaves_rts_without_dtr_which_resets_an_esp32(
    emulator, monkeypatch, system, dropped
):
    port, changes = Port(emulator.port, 115200), []
    monkeypatch.setattr("irs_hw.ports.serial_stream.sys", SimpleNamespace(platform=system))
    for pin in "rts", "dtr":
        setter = property(fset=lambda _, level, pin=pin: changes.append((pin, level)))
        monkeypatch.setattr(serial.Serial, pin, setter)
    port.close()
    assert changes == [(pin, False) for pin in dropped]


def test_a_port_that_another_program_has_is_refused(emulator):
    with (
        serial.Serial(emulator.port, exclusive=True),
        pytest.raises(BoardError, match=r"(?s)in use by another program.*ModemManager"),
    ):
        open_board(emulator.spec)


def test_a_port_that_we_have_open_ourselves_blames_no_other_program(emulator, tmp_path):
    (tmp_path / "alias").symlink_to(emulator.port)
    with open_board(emulator.spec) as board:
        with pytest.raises(BoardError, match=r"(?s)already open in this program.*notebook"):
            open_board(f"opensourceris:{tmp_path}/alias")
        board.write(np.ones((16, 16)))


def test_a_pseudo_terminal_that_refuses_an_unusual_speed_works_as_on_macos(monkeypatch):
    def refuse(self, baud):
        refused.append(baud)
        raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")

    refused = []
    monkeypatch.delattr(termios, "B500000")
    monkeypatch.setattr(serial.Serial, "BAUDRATE_CONSTANTS", {})
    monkeypatch.setattr(serial.Serial, "_set_special_baudrate", refuse)
    with emulate("native") as emulator, open_board(emulator.spec) as board:
        board.write(np.ones(board.layout.shape))
        assert emulator.table.all()
        assert board.wire_time_s == pytest.approx(500 * 10 / 500_000, rel=0.1)
    assert refused == [500_000]


@pytest.fixture
def many_open_files():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    yield
    for descriptor in held:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.parametrize("over_a_socket", [False, True])
def test_over_1024_open_files_do_no_harm(many_open_files, monkeypatch, over_a_socket):
    if over_a_socket:
        monkeypatch.delattr(os, "openpty")
    with emulate("native") as emulator, open_board(emulator.spec) as board:
        board.write(np.ones(board.layout.shape))
        assert emulator.table.all()


def test_the_bytes_of_both_directions_are_logged_on_request(emulator, caplog):
    with caplog.at_level("DEBUG", "irs_hw"), open_board(emulator.spec):
        assert f"to {emulator.port}: b'?SerialNo\\n'" in caplog.text
        assert f"from {emulator.port}: b'#SerNo:   1\\n'" in caplog.text


@pytest.mark.parametrize(
    ("error", "hint"),
    [
        (serial.SerialException(errno.EACCES, "denied"), "usermod -aG dialout"),
        (serial.SerialException(errno.EBUSY, "busy"), "ModemManager"),
        (serial.SerialException("could not open 'COM3': PermissionError(13)"), "another program"),
        (serial.SerialException("could not open 'COM3': FileNotFoundError(2)"), "does not exist"),
        (termios.error(errno.EIO, "Input/output error"), "Input/output error"),
    ],
)
def test_each_failure_to_open_has_its_hint(monkeypatch, error, hint):
    def refuse(self):
        raise error

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(BoardError, match=hint):
        Port("a-port", 115200)


def test_names_that_are_no_port_are_explained(tmp_path):
    with pytest.raises(BoardError, match=r"(?s)does not exist.*irs boards.*brltty"):
        open_board(f"native:{tmp_path}/ttyUSB9")
    (tmp_path / "table.csv").write_text("0,1")
    with pytest.raises(BoardError, match=r"cannot open .* as a serial port"):
        open_board(f"native:{tmp_path}/table.csv")
    assert (tmp_path / "table.csv").read_text() == "0,1"
    for spec, message in [
        ("native:ftp://127.0.0.1:1", "is not a port"),
        ("native:socket://127.0.0.1", "is not a port"),
        ("native", "needs a port"),
        ("/dev/ttyUSB0", "is not a kind of board"),
    ]:
        with pytest.raises(InputError, match=message):
            open_board(spec)


def test_unplugging_is_one_error_whichever_call_meets_it(emulator):
    with closing(Port(emulator.port, 115200)) as port:
        emulator.unplug()
        for call in (lambda: port.send(b"?Vext\n"), lambda: port.receive(1)):
            with pytest.raises(BoardError, match=r"(?s)lost the connection.*unplugged"):
                call()


def test_ports_without_a_descriptor_work_too():
    with closing(Port("loop://", 115200)) as port:
        port.send(b"echo")
        assert port.receive(1) == b"echo"
        assert port.receive(0) == b""


def test_a_device_that_takes_no_more_bytes_does_not_hang_the_sender(monkeypatch):
    monkeypatch.setattr("irs_hw.ports.serial_stream._WRITE_TIMEOUT_S", 0.05)
    master, slave = os.openpty()
    with closing(Port(os.ttyname(slave), 1_000_000)) as port, pytest.raises(BoardError):
        port.send(bytes(1_000_000))
    os.close(master)
    os.close(slave)


def test_wire_time_counts_the_bytes_of_both_directions(emulator):
    with closing(Port(emulator.port, 115200)) as port:
        port.send(b"?Vext\n")
        assert port.receive(30) == b"#00.00 V\n"
        assert port.wire_time_s == pytest.approx((6 + 9) * 10 / 115200)
