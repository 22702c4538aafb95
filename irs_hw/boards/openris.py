"""OpenRIS: up to three tiles of 16 x 16 cells behind one TCP server, on a Raspberry Pi.

The server takes whatever one `recv` brings, and ends on anything but digits. So a message goes in
one piece, only one is under way, and nothing else is ever sent. It serves one client at a time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from irs_core.errors import InputError
from irs_hw.boards.described.keys import DescriptionKeys, LineKeys, StepKeys, TableKeys
from irs_hw.boards.described.load import described_kind
from irs_hw.boards.kind import Cells, FirmwareReply, FullKind, Habits

_SIDE = 16
_MESSAGE_BYTES = 1025
_TILES = "1", "2", "3"
# A cell has two digits. One that is not driven stays 0.
_ONE = {"both": "1 1", "first": "1 0", "second": "0 1"}
_CHOICES = {"tile": _TILES, "polarization": tuple(_ONE), "mirror": ("false", "true")}


def _configure(settings: Mapping[str, str]) -> FullKind:
    chosen = {name: choices[0] for name, choices in _CHOICES.items()}
    for name, value in settings.items():
        if name not in _CHOICES:
            raise InputError(f"openris has no setting {name!r}, only {', '.join(_CHOICES)}.")
        chosen[name] = value.lower()
        if chosen[name] not in _CHOICES[name]:
            raise InputError(
                f"the {name} of openris is {' or '.join(_CHOICES[name])}, not {value!r}."
            )
    tile, polarization, mirror = (
        int(chosen["tile"]),
        chosen["polarization"],
        chosen["mirror"] == "true",
    )
    description = DescriptionKeys(
        rows=_SIDE,
        columns=_SIDE,
        pitch_m=0.03,
        line=LineKeys("tcp", refuse="b", timeout_s=2),
        table=TableKeys(
            order="columns",
            start="bottom-right" if mirror else "bottom-left",
            codes=["0 0", _ONE[polarization]],
            separator=" ",
            line_separator=";",
        ),
        write=StepKeys(send=f"{tile:02}{{text}}", expect="a"),
    )
    return replace(
        described_kind(description),
        firmware=partial(OpenRisServer, tile, int(polarization == "second"), mirror),
        habits=Habits(),
        configure=_configure,
        part=f"tile {tile}",
        serves_one_client=True,
    )


class OpenRisServer:
    """The emulator. Its cells are one polarization of the tiles from `first_tile` on, in a row."""

    def __init__(
        self, first_tile: int, polarization: int, mirror: bool, cells: Cells, _serial_number: str
    ) -> None:
        layout, most = cells.layout, len(_TILES) - first_tile + 1
        fits = layout.tile_shape == (_SIDE, _SIDE) and layout.rows == _SIDE
        if not (fits and layout.tile_count <= most and layout.state_count == 2):
            raise InputError(f"an OpenRIS has a row of 1 to {most} tiles of 16 x 16 one-bit cells.")
        self._first_tile, self._polarization, self._mirror = first_tile, polarization, mirror
        self._cells = cells
        self.start()

    def start(self) -> bytes:
        self._cells.clear()
        return b""

    def receive(self, data: bytes) -> Iterator[FirmwareReply]:
        if len(data) != _MESSAGE_BYTES:
            return
        words = [data[:2], *data[2:].replace(b";", b" ").split()]
        if not all(word.isdigit() for word in words) or int(words[0]) > len(_TILES):
            yield FirmwareReply(b"", then="stop")
        elif len(words) <= 2 * _SIDE * _SIDE:
            yield FirmwareReply(b"b", then="hang up")
        else:
            self._latch(int(words[0]), [word != b"0" for word in words[1:]])
            yield FirmwareReply(b"a")

    def _latch(self, tile: int, digits: list[bool]) -> None:
        # Digit 32 * column + 2 * (15 - row) + polarization.
        cells = np.reshape(digits, (_SIDE, _SIDE, 2))[:, ::-1, self._polarization].T
        left, table = _SIDE * (tile - self._first_tile), self._cells.table.copy()
        if 0 <= left < table.shape[1]:
            table[:, left : left + _SIDE] = np.fliplr(cells) if self._mirror else cells
            self._cells.latch(table)


KIND = _configure({})
