import pytest

from irs_core.errors import InputError
from irs_measure import open_meter
from irs_measure.meters.links import host_and_port
from irs_measure.meters.opening import parse_meter


@pytest.mark.parametrize(
    "command",
    [
        "python meter.py tcp://127.0.0.1:5025",
        "python meter.py --visa TCPIP::127.0.0.1::INSTR",
        "python meter.py bench.toml:rx1",
        "python pna:S21",
        "analyzer --port 5025",
        r"C:\Python\python.exe meter.py",
        r"C:meter.exe",
        "./run:1.sh",
    ],
)
def test_a_command_with_a_colon_stays_a_command(command):
    assert parse_meter(command) is None


@pytest.mark.parametrize(
    "parts",
    [("pna", "TCPIP0::x::INSTR"), (r"C:\lab\Mine.TOML", "tcp://x:1"), ("a/b.toml", "GPIB::16")],
)
def test_kind_and_address_are_told_apart(parts):
    assert parse_meter(":".join(parts)) == parts


@pytest.mark.parametrize(
    ("address", "parts"),
    [("tcp://vna.lab", ("vna.lab", 7)), ("vna:9", ("vna", 9)), ("tcp://[::1]:9", ("[::1]", 9))],
)
def test_an_address_has_a_host_and_a_port(address, parts):
    assert host_and_port(address, 7) == parts


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("analyser:tcp://127.0.0.1:1", "neither a program nor KIND:ADDRESS"),
        ("analyser:127.0.0.1:1", "neither a program nor KIND:ADDRESS"),
        ("tcp://127.0.0.1:1", "neither a program nor KIND:ADDRESS"),
        ("localhost:1", "neither a program nor KIND:ADDRESS"),
        ("127.0.0.1", "neither a program nor KIND:ADDRESS"),
        ("TCPIP::127.0.0.1::1::SOCKET", "neither a program nor KIND:ADDRESS"),
        ("rs-vna", "neither a program nor KIND:ADDRESS"),
        ("mine.toml", "neither a program nor KIND:ADDRESS"),
        ("missing.toml:tcp://127.0.0.1:1", r"missing\.toml"),
        ("pna:emulated", "needs a room"),
        ("pna:emulatd", "no meter's address"),
        ("pna:tcp://127.0.0.1:99999", "no meter's address"),
        ("gnuradio:tcp://127.0.0.1", "no meter's address"),
        ("gnuradio:tcp://127.0.0.1:1?sample=3", "unknown field `sample`"),
        ("gnuradio:tcp://127.0.0.1:1?latency_s=nan", "at `latency_s`"),
    ],
)
def test_a_slip_in_the_name_is_an_input_error(spec, message):
    with pytest.raises(InputError, match=message):
        open_meter(spec)
