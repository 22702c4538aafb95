"""Boards: drivers, emulators, tables, calibration, far field and firmware."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from irs_core.errors import InputError as InputError
    from irs_hw.beams.farfield import Direction as Direction
    from irs_hw.beams.farfield import FarField as FarField
    from irs_hw.beams.farfield import Lobe as Lobe
    from irs_hw.beams.farfield import Point as Point
    from irs_hw.beams.quantizer import quantize as quantize
    from irs_hw.beams.steering import steer as steer
    from irs_hw.board import Board as Board
    from irs_hw.calibration.load import load_states as load_states
    from irs_hw.emulation import emulate as emulate
    from irs_hw.emulation.preview import preview_bytes as preview_bytes
    from irs_hw.emulation.simulated_meter import SimulatedMeter as SimulatedMeter
    from irs_hw.errors import BoardError as BoardError
    from irs_hw.errors import MismatchError as MismatchError
    from irs_hw.layout import Layout as Layout
    from irs_hw.layout import Table as Table
    from irs_hw.opening import open_board as open_board
    from irs_hw.ports.devices import Device as Device
    from irs_hw.ports.discovery import list_boards as list_boards
    from irs_hw.states import ideal_states as ideal_states
    from irs_hw.surfaces.flashing import flash as flash
    from irs_hw.surfaces.flashing import play as play
    from irs_hw.surfaces.mount import Mount as Mount
    from irs_hw.surfaces.patterns import wiring_pattern as wiring_pattern
    from irs_hw.surfaces.plan import Plan as Plan
    from irs_hw.surfaces.surface import Surface as Surface
    from irs_hw.surfaces.surface import TileReport as TileReport
    from irs_hw.surfaces.surface_file import load_surface as load_surface
    from irs_hw.tables.codebooks import save_codebook as save_codebook
    from irs_hw.tables.load import Entry as Entry
    from irs_hw.tables.load import load_codebook as load_codebook
    from irs_hw.tables.load import load_table as load_table
    from irs_hw.tables.load import save_table as save_table
    from irs_hw.tables.picture import plot_tables as plot_tables

# Each name is imported on first use, so that a command pays only for what it needs.
_MODULES = {
    "irs_core.errors": ["InputError"],
    "irs_hw.beams.farfield": ["Direction", "FarField", "Lobe", "Point"],
    "irs_hw.beams.quantizer": ["quantize"],
    "irs_hw.beams.steering": ["steer"],
    "irs_hw.board": ["Board"],
    "irs_hw.calibration.load": ["load_states"],
    "irs_hw.emulation": ["emulate"],
    "irs_hw.emulation.preview": ["preview_bytes"],
    "irs_hw.emulation.simulated_meter": ["SimulatedMeter"],
    "irs_hw.errors": ["BoardError", "MismatchError"],
    "irs_hw.layout": ["Layout", "Table"],
    "irs_hw.opening": ["open_board"],
    "irs_hw.ports.devices": ["Device"],
    "irs_hw.ports.discovery": ["list_boards"],
    "irs_hw.states": ["ideal_states"],
    "irs_hw.surfaces.flashing": ["flash", "play"],
    "irs_hw.surfaces.mount": ["Mount"],
    "irs_hw.surfaces.patterns": ["wiring_pattern"],
    "irs_hw.surfaces.plan": ["Plan"],
    "irs_hw.surfaces.surface": ["Surface", "TileReport"],
    "irs_hw.surfaces.surface_file": ["load_surface"],
    "irs_hw.tables.codebooks": ["save_codebook"],
    "irs_hw.tables.load": ["Entry", "load_codebook", "load_table", "save_table"],
    "irs_hw.tables.picture": ["plot_tables"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _MODULES.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
