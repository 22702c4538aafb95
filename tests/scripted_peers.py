"""Boards' ends of a line that know nothing of our code: a test says what they answer."""

import socket
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

import irs_hw
from irs_hw.beams.stored import StoredBeams

EXAMPLES = Path(__file__).parents[1] / "examples" / "boards"
BEAM_EXAMPLES = EXAMPLES.with_name("beams")


class Server:
    """A loopback TCP server. `answer(server, data)` gets each `recv`; None from it hangs up."""

    def __init__(self, answer, greeting=b""):
        self.answer, self.greeting = answer, greeting
        self.heard, self.connections, self.hang_ups = [], 0, 0
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._socket.accept()[0] as self.client, suppress(ConnectionError):
                    self.connections += 1
                    self.client.sendall(self.greeting)
                    while data := self.client.recv(1 << 16):
                        self.heard.append(data)
                        if (answer := self.answer(self, data)) is None:
                            break
                        self.client.sendall(answer)
                self.hang_ups += 1

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        self._thread.join(5)


class BeamPanel:
    """A user's object with stored beams."""

    def __init__(self, *angles_deg, **more):
        self.beams, self.written = StoredBeams(*angles_deg, **more), []

    def write(self, beam):
        self.written.append(beam)
        return True


def panel_with_tables(az_deg):
    """Its 4 x 8 cells of two bits are steered from -45 degrees, at 5 GHz."""
    layout = irs_hw.Layout(4, 8, 2, 0.03, 0.03)
    entries = irs_hw.steer(
        irs_hw.Plan.offline([irs_hw.Mount("native", layout=layout)]),
        frequency_hz=5e9,
        source=irs_hw.Direction(-45),
        target=irs_hw.Direction(np.array(az_deg)),
    )
    panel = BeamPanel(az_deg, tables=[one.tables[0] for one in entries])
    panel.layout = layout
    return panel


def random_table(layout, seed=0):
    groups = np.random.default_rng(seed).integers(layout.state_count, size=layout.group_grid)
    return np.kron(groups, np.ones(layout.group, int)).astype(np.uint8)


def openris_message(table, tile=1, polarizations=(0, 1)):
    digits = ["0"] * 512
    for (row, column), state in np.ndenumerate(table):
        for p in polarizations:
            digits[32 * column + 2 * (15 - row) + p] = str(state)
    groups = (" ".join(digits[start : start + 32]) for start in range(0, 512, 32))
    return f"0{tile}{';'.join(groups)}".encode()
