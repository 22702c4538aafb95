"""The makers' real libraries. They meet only loopback, and no real MultiUSRP is ever made."""

import inspect
import json
import re
import subprocess

import pytest

from irs_core.errors import InputError, RunError
from irs_measure.emulation.libraries import uhd
from irs_measure.meters.radios import reader
from tests.irs_measure.benches import room_of
from tests.irs_measure.meters.instruments import opened
from tests.irs_measure.meters.test_radios import assert_true_levels, swing_db

pytestmark = pytest.mark.system_packages

SYSTEM_PYTHON = "/usr/bin/python3"
# What pybind11 calls each type in a signature.
REAL_TYPES = {
    "list[str]": "List[str]",
    "TuneRequest": "tune_request",
    "StreamArgs": "stream_args_t",
    "StreamCMD": "stream_cmd",
    "StreamMode": "stream_mode",
    "RXMetadata": "rx_metadata",
    "RXStreamer": "rx_streamer",
    "SensorValue": "sensor_value",
}
DESCRIBE = """
import json, sys, uhd
names = {f"{part}.{name}": getattr(getattr(uhd, part), name) for part, name in json.load(sys.stdin)}
docs = {key: {x: getattr(one, x).__doc__ for x in dir(one)} for key, one in names.items()}
print(json.dumps(docs))
"""
# The reader with UHD's own requests, commands and metadata. Only the device is a mock.
WITH_REAL_TYPES = """
import runpy, sys, types, unittest.mock, uhd
uhd.usrp.MultiUSRP = unittest.mock.create_autospec(uhd.usrp.MultiUSRP)
device = uhd.usrp.MultiUSRP.return_value
device.get_rx_num_channels.return_value = 2
device.get_rx_sensor_names.return_value = []
streamer = device.get_rx_stream.return_value
streamer.recv.return_value = 100
asked = types.SimpleNamespace(address="", channel=1, antenna="")
asked.rate_hz, asked.centre_hz, asked.gain_db = 2e6, 5e9, 3.0
runpy.run_path(sys.argv[1])["UsrpReader"](asked, None).capture(300)
command = streamer.issue_stream_cmd.call_args[0][0]
print(device.set_rx_freq.call_args[0][0].target_freq, device.get_rx_stream.call_args[0][0].channels)
print(command.num_samps, command.stream_now, streamer.recv.call_count)
"""


def in_system_python(source, *arguments, given=""):
    command = [SYSTEM_PYTHON, "-c", source, *arguments]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_stand_in_has_only_the_names_and_signatures_of_uhd():
    ours = {(part, *item) for part in ("usrp", "types") for item in vars(vars(uhd)[part]).items()}
    real = json.loads(in_system_python(DESCRIBE, given=json.dumps([one[:2] for one in ours])))
    compared = 0
    for part, name, kind in ours:
        docs = real[f"{part}.{name}"]
        assert {one for one in vars(kind) if one[0] != "_"} <= set(docs)
        for method, function in vars(kind).items():
            if not inspect.isfunction(function) or (method[0] == "_" and method != "__init__"):
                continue
            if (name, method) != ("MultiUSRP", "__init__"):  # Written in Python, without types.
                assert spelled(function) in overloads(docs[method]), (name, method)
                compared += 1
    assert compared == 21


def spelled(function):
    """Its arguments after self; and its result, unless that is None, since the reader uses none."""
    signature = inspect.signature(function)
    arguments = [
        f"{one.name}: {REAL_TYPES.get(one.annotation, one.annotation)}"
        + ("" if one.default is one.empty else f" = {one.default}")
        for one in list(signature.parameters.values())[1:]
    ]
    return ", ".join(arguments), REAL_TYPES.get(
        signature.return_annotation, signature.return_annotation
    )


def overloads(doc):
    plain = re.sub(r"uhd(\.\w+)*\.|uhd::", "", doc)
    found = re.findall(r"\(self: \w+(?:, )?(.*)\) -> (.*)", plain)
    return found + [(arguments, "None") for arguments, _ in found]


def test_uhds_own_types_take_what_the_reader_gives_them():
    said = in_system_python(WITH_REAL_TYPES, reader.__file__)
    assert said.splitlines()[-2:] == ["5000000000.0 [1]", "300 True 3"]


@pytest.mark.parametrize("kind", ["usrp", "pluto"])
def test_the_systems_python_runs_the_reader(kind, board, room, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    with opened(f"{room.serve(kind).spec}?python={SYSTEM_PYTHON}") as meter:
        assert_true_levels(meter, board, room)


@pytest.mark.parametrize("rate", ["30720000", "1000000"])
def test_pyadi_reads_the_emulated_pluto_and_leaves_it_as_found(board, room, rate, caplog):
    radio = room.serve("pluto")
    radio.machine.settings["INPUT voltage0 sampling_frequency"] = rate
    found = {name: value for name, value in radio.machine.settings.items() if "fir" not in name}
    with opened(f"pluto:ip:127.0.0.1:{radio.port}") as meter:
        assert not meter.emulated
        assert_true_levels(meter, board, room)
    assert found.items() <= radio.machine.settings.items()
    assert "as it was found" not in caplog.text


def test_a_careless_script_with_pyadi_reads_old_buffers(board, room):
    import adi

    pluto = adi.Pluto(f"ip:127.0.0.1:{room.serve('pluto').port}")
    pluto.rx_lo = int(room.frequency_hz - 1e6)
    pluto.gain_control_mode_chan0, pluto.rx_hardwaregain_chan0 = "manual", 40
    assert abs(swing_db(pluto.rx, board, room)) < 1
    pluto.rx_destroy_buffer()


def test_pyadis_errors_are_explained(board):
    with room_of(board, frequency_hz=3.5e9) as room:
        radio = room.serve("pluto")
        spec = f"pluto:ip:127.0.0.1:{radio.port}"
        with pytest.raises(InputError, match="A stock Pluto covers"):
            opened(spec, frequency_hz=5.5e9)
        with opened(spec, frequency_hz=3.5e9) as meter:
            radio.close()
            with pytest.raises(RunError, match=f"the meter {spec} failed"):
                meter()
        with pytest.raises(RunError, match=r"cannot reach the meter .*No device found"):
            opened(spec)
