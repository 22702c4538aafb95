import grp
import json
import os
import pwd
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import controller
from irs_hw.ports import devices
from irs_hw.surfaces.plan import Mount
from irs_lab.doctor import check_installation
from protocol.keys import make_keys

SHIPPED = min((Path(controller.__file__).parent / "models").glob("*.tflite"), key=os.path.getsize)


@pytest.fixture(autouse=True)
def attached(monkeypatch):
    """What counts as plugged in, whatever really is."""
    listed = []
    monkeypatch.setattr(devices, "attached", lambda: listed)
    return listed


@pytest.fixture
def port():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


@pytest.fixture
def forbid(monkeypatch):
    """Deny a path, which file modes cannot do to root."""
    access = os.access

    def deny(denied):
        def check(path, mode):
            return access(path, mode) and (mode == os.F_OK or str(path) != str(denied))

        monkeypatch.setattr(os, "access", check)

    return deny


def only_fault(**options):
    found = check_installation(**options)
    (fault,) = (check for check in found.checks if not check.ok)
    assert not found.ok
    return f"{fault.topic}: {fault.detail}"


def test_a_controllers_configuration_is_checked_with_paths_from_its_folder(irs, tmp_path, port):
    etc = tmp_path / "etc"
    make_keys("controller", etc)
    shutil.copy(SHIPPED, etc / "mine.tflite")
    (etc / "c.toml").write_text(
        f'board = ["native:{port}"]\nmodel = "mine.tflite"\npolicy = "fnn"\n'
        'key = "controller.key_secret"\nallow = "."\n'
    )
    report = json.loads(irs("doctor", "--config", etc / "c.toml", "--json").stdout)
    assert (report["runtime"], report["model_ok"], report["ok"]) == ("ai-edge-litert", True, True)
    details = {check["topic"]: check["detail"] for check in report["checks"]}
    assert list(details) == ["runtime", "model", "port", "key", "allow"]
    assert "mine.tflite" in details["model"]


@pytest.mark.parametrize(
    ("phases", "more", "status", "said"),
    [
        ("0\n170", "", 0, "it is given 2 states"),
        ("0\nbroken", "", 2, "cell.csv"),
        ("0\n90\n180", "", 2, "has 2 states, but 3 were given"),
        ("0\n170", "frequency_hz = 28e9", 2, "outside the band"),
        ("0\n170", "bits = 1", 2, "not both"),
    ],
)
def test_a_configurations_states_are_read_as_the_controller_reads_them(
    irs_here, tmp_path, phases, more, status, said
):
    (tmp_path / "cell.csv").write_text(f"phase_deg\n{phases}\n")
    (tmp_path / "c.toml").write_text(
        f'board = "opensourceris:emulated"\nstates = "cell.csv"\n{more}'
    )
    done = irs_here("doctor --config", tmp_path / "c.toml", status=status)
    assert said in done.out + done.err


def test_so_are_those_of_its_surface_file(irs_here, tmp_path):
    (tmp_path / "wall.toml").write_text(
        '[[board]]\nkind = "opensourceris"\nport = "emulated"\nstates = "lost.csv"'
    )
    (tmp_path / "c.toml").write_text('surface = "wall.toml"')
    assert "lost.csv" in irs_here("doctor --config", tmp_path / "c.toml", status=2).err


def test_a_configuration_without_a_board_is_not_healthy(irs, tmp_path):
    (tmp_path / "c.toml").write_text("format_version = 1\n")
    assert "board" in irs("doctor", "--config", "c.toml", status=2).stderr


def test_a_damaged_model_is_an_input_error_and_still_gets_a_report(irs, tmp_path):
    (tmp_path / "cut.tflite").write_bytes(SHIPPED.read_bytes()[:-100])
    done = irs("doctor", "--model", "cut.tflite", "--json", status=2)
    assert json.loads(done.stdout)["model_ok"] is False
    assert "cut.tflite" in done.stderr


def test_a_missing_port_fails_the_command_and_names_the_remedy(irs, tmp_path):
    done = irs("doctor", "--board", f"native:{tmp_path}/ttyUSB0", status=1)
    assert "FAULT  port" in done.stdout
    assert "`irs boards`" in done.stderr


def test_a_model_for_another_number_of_tiles_is_a_fault(port):
    mount = Mount("opensourceris", port, split=(16, 16))
    assert "not 256 tiles" in only_fault(model=SHIPPED, boards=[mount])
    shipped = check_installation(boards=[mount])
    assert (shipped.ok, shipped.model_ok, shipped.checks[1].caution) == (True, False, True)
    assert "CO decides" in shipped.checks[1].detail


def test_a_model_that_fits_no_frame_of_the_surface_is_a_fault():
    square, board = SHIPPED.with_name("square-4.tflite"), "opensourceris:emulated"
    assert "no frame of 1 tile and several users" in only_fault(model=square, boards=[board])
    assert "no frame of 2 tiles and 4 users" in only_fault(
        model=square, boards=[board] * 2, users=4
    )
    assert "no frame of 5 users" in only_fault(model=square, users=5)
    assert check_installation(model=square, boards=[board], users=1).model_ok
    assert "for 2 users" in check_installation(model=square, boards=[board] * 2).checks[1].detail
    assert (
        "on 1 tile it decides for 1 to 8 users"
        in check_installation(boards=[board]).checks[1].detail
    )


def test_a_missing_runtime_names_what_to_install(monkeypatch):
    for package in "ai_edge_litert", "tflite_runtime":
        monkeypatch.setitem(sys.modules, package, None)
    found = check_installation()
    assert (found.runtime, found.model_ok, found.ok) == (None, False, False)
    assert "pip install ai-edge-litert" in found.checks[0].detail


@pytest.mark.parametrize(
    ("group", "mode", "members", "remedy"),
    [
        ("uucp", 0o660, [], "sudo usermod -aG uucp lab"),
        ("uucp", 0o660, ["lab"], "Log in again"),
        ("uucp", 0o600, [], "udev rule"),
        ("root", 0o660, [], "udev rule"),
    ],
)
def test_a_forbidden_usb_port_gets_the_remedy_that_fits(
    port, attached, forbid, monkeypatch, group, mode, members, remedy
):
    attached += [devices.Device(port, usb_id="0403:6015"), devices.Device("/dev/built-in")]
    Path(port).chmod(mode)
    forbid(port)
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="lab"))
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name=group, gr_mem=members))
    assert remedy in only_fault()


def test_a_port_is_never_opened_and_whoever_holds_it_is_named(port, monkeypatch):
    opened, real_open = [], os.open
    monkeypatch.setattr(
        os, "open", lambda path, *a, **k: opened.append(path) or real_open(path, *a, **k)
    )
    found = check_installation(boards=[f"native:{port}"])
    assert found.ok
    assert port not in map(str, opened)
    assert (f"(process {os.getpid()})" in found.checks[2].detail) == (sys.platform == "linux")


@pytest.mark.parametrize(
    ("board", "complaint"),
    [
        ("native", "has no port"),
        (f"native:{__file__}", "is not a serial port"),
        (Mount("native", serial_number="17"), "irs boards --probe"),
    ],
)
def test_a_board_that_cannot_be_reached_is_a_fault(board, complaint):
    assert complaint in only_fault(boards=[board])


def test_each_fault_of_a_key_has_its_remedy(tmp_path, forbid):
    public, secret = make_keys("my key", tmp_path)
    assert check_installation(key=secret, allow=tmp_path).ok
    assert "irs keygen" in only_fault(key=tmp_path / "absent.key_secret")
    assert "holds no secret-key" in only_fault(key=public)
    secret.chmod(0o640)
    assert f"chmod 600 '{secret}'" in only_fault(key=secret)
    forbid(secret)
    assert "sudo chown" in only_fault(key=secret)


def test_each_fault_of_an_allow_list_has_its_remedy(tmp_path):
    assert "Make one" in only_fault(allow=tmp_path / "absent")
    assert "holds no *.key" in only_fault(allow=tmp_path)
    make_keys("bs", tmp_path)
    tmp_path.chmod(0o777)
    assert "chmod o-w" in only_fault(allow=tmp_path)
