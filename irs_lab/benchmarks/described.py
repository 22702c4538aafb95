"""What a verified write on a described board costs, beyond its time on the wire."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from irs_hw.opening import open_board
from irs_lab.benchmarks.figure import Figure, median_ms
from irs_lab.processes import Service

_WRITES = 60
_ALLOWED_MS = 2

_SERIAL = 'rows = 16\ncolumns = 16\nline = { type = "serial", baud = %d }\n'
_BOARDS = {
    "text, read back": _SERIAL % 500_000
    + r"""table.separator = ","
        write = { send = "SET {text}\n", expect = "OK\n" }
        read = { send = "GET\n", expect = "{text}\n" }""",
    "hex, echoed": _SERIAL % 115_200 + r'write = { send = "{HEX}\n", expect = "{HEX}\n" }',
    "bytes, echoed": _SERIAL % 1_000_000 + 'write = { send = "{bytes}", expect = "{bytes}" }',
    "1,600 over TCP": r"""rows = 40
        columns = 40
        line.type = "tcp"
        table.separator = ","
        write = { send = "[{text}]\n", expect = "[{text}]\n" }""",
}


def writes() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "board.toml")
        for name, keys in _BOARDS.items():
            path.write_text(f"states = 4\npitch_m = 0.02\n{keys}")
            with Service("emulate", path) as port, open_board(f"{path}:{port.ready}") as board:
                tables = list(rng.integers(4, size=(_WRITES, *board.layout.shape), dtype=np.uint8))
                [write_ms] = median_ms(tables, board.write)
                allowed_ms = board.wire_time_s / _WRITES * 1000 + _ALLOWED_MS
            yield Figure.of(
                f"verified write, {name} / wire + 2 ms", write_ms, allowed_ms, at_most=1
            )
