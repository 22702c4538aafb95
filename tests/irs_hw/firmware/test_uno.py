"""The sketch as an Uno's binary, run instruction by instruction under simavr."""

import re
import subprocess
import zlib

import numpy as np
import pytest

from irs_hw.boards.native import codec
from irs_hw.boards.native.codec import Command, Packet, Result
from irs_hw.opening import open_board

pytestmark = pytest.mark.emulated_cpu

FLASH_BYTES, RAM_BYTES = 32256, 2048  # The boot loader takes the other 512 bytes of flash.


def outputs(table, tile_grid, bits):
    """The registers' outputs as docs/firmware.md wires them, in the simulator's notation."""
    wires = ""
    for band in np.vsplit(table, tile_grid[0]):
        for tile in np.hsplit(band, tile_grid[1]):
            wires += "".join(f"{state:0{bits}b}" for state in tile.flat)
            wires += "0" * (-len(wires) % 8)
    return f"{int(wires, 2):0{len(wires) // 4}x}"


@pytest.fixture
def talk(build_for_uno, simulator, tmp_path):
    """Send frames once and without a pause, so that no retry hides a byte that the board drops."""

    def run(*requests):
        command = [simulator, build_for_uno(), "400", tmp_path / "shown.txt"]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        with subprocess.Popen(command, bufsize=0, **pipes) as uno:
            uno.stdout.read(1)  # It has started.
            line, report = uno.communicate(b"".join(map(codec.encode, requests)))
        _started, *results = (frame.payload[0] for frame in codec.Decoder().feed(line))
        return results, {k: int(v) for k, v in re.findall(r"(baud|stack)=(\d+)", report.decode())}

    return run


def test_a_span_does_not_wrap_round_where_an_int_has_16_bits(talk):
    results, _ = talk(Packet(Command.STAGE, 1, codec.SPAN.pack(0xFFFF, 2) + b"ab"))
    assert results == [Result.BAD_PAYLOAD]


def test_the_papers_surface_fits_and_the_baud_rate_is_exact(build_for_uno, talk):
    binary = build_for_uno()
    table = bytes(range(200)) * 2
    payload = codec.CHECKSUM.pack(zlib.crc32(table)) + codec.SPAN.pack(0, 400) + table
    results, measured = talk(Packet(Command.LATCH, 1, payload), Packet(Command.IDENTIFY, 2))
    assert results == [Result.OK, Result.OK]
    sizes = subprocess.check_output(["avr-size", binary], text=True).splitlines()[1]
    text, data, bss = map(int, sizes.split()[:3])
    print(f"flash {text + data}, variables {data + bss}, stack {measured['stack']}")
    assert measured["baud"] == 500_000
    assert text + data <= FLASH_BYTES // 4
    assert data + bss + measured["stack"] <= RAM_BYTES - 256  # A lab's own code needs some.
    assert not re.search(r"\bmalloc\b", subprocess.check_output(["avr-nm", binary], text=True))


SMALL = {"TILES_DOWN": 2, "TILES_ACROSS": 3, "TILE_ROWS": 3, "TILE_COLUMNS": 5}
SMALL |= {"BITS_PER_CELL": 3, "MAX_PAYLOAD": 16}


@pytest.mark.parametrize(
    ("settings", "registers", "shape", "tile_grid", "bits"),
    [({}, 400, (20, 80), (1, 4), 2), (SMALL, 36, (6, 15), (2, 3), 3)],
    ids=["paper", "padded tiles and a small buffer"],
)
def test_from_power_up_the_registers_show_zeros_and_then_only_the_tables_written(
    build_for_uno, simulator, on_pty, settings, registers, shape, tile_grid, bits
):
    tables = np.random.default_rng(0).integers(1 << bits, size=(6, *shape), dtype=np.uint8)
    tables[3] = tables[2]
    tables[3, -1, -1] ^= 1
    expected = ["00" * registers]
    with on_pty(simulator, build_for_uno(**settings), str(registers)) as uno:
        with open_board(uno.spec) as board:
            for table in tables:
                board.write(table)
                expected.append(outputs(table, tile_grid, bits))
                assert uno.shown()[-1] == expected[-1]
        assert list(dict.fromkeys(uno.shown())) == expected
