"""IRS Lab: all that a script needs, with `import irs_lab as irs`.

A function gives what the command of its name gives, such as `irs.tune` and `irs tune`. Every error
is an `IrsError`. Each name is imported on its first use, so a script pays only for what it needs.

Example:
    >>> import irs_lab as irs
    >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
    ...     irs.tune(surface, irs.Room(surface), readings=64, seed=1).improved
    True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bs_sim import Scenario as Scenario
    from bs_sim import Summary as Summary
    from bs_sim import draw_frames as draw_frames
    from bs_sim import estimate_channels as estimate_channels
    from bs_sim import load_scenario as load_scenario
    from bs_sim import run as run
    from bs_sim import trace_frames as trace_frames
    from bs_sim.channel_files import load_channels as load_channels
    from bs_sim.channel_files import save_channels as save_channels
    from bs_sim.motion import channels_after as channels_after
    from controller import Controller as Controller
    from controller import Decider as Decider
    from controller import Decision as Decision
    from controller import load_model as load_model
    from irs_core.errors import InputError as InputError
    from irs_core.errors import IrsError as IrsError
    from irs_core.errors import RunError as RunError
    from irs_hw.beams.choosing import stored_codebook as stored_codebook
    from irs_hw.beams.farfield import Direction as Direction
    from irs_hw.beams.farfield import FarField as FarField
    from irs_hw.beams.farfield import Point as Point
    from irs_hw.beams.quantizer import quantize as quantize
    from irs_hw.beams.steering import steer as steer
    from irs_hw.beams.stored import StoredBeams as StoredBeams
    from irs_hw.calibration.load import load_states as load_states
    from irs_hw.calibration.varactor import choose_volts as choose_volts
    from irs_hw.calibration.varactor import load_voltage_curve as load_voltage_curve
    from irs_hw.driver import Driver as Driver
    from irs_hw.driver import Line as Line
    from irs_hw.emulation import emulate as emulate
    from irs_hw.emulation.preview import preview_bytes as preview_bytes
    from irs_hw.errors import BoardError as BoardError
    from irs_hw.errors import MismatchError as MismatchError
    from irs_hw.firmware import write_sketch as write_sketch
    from irs_hw.kinds import Cells as Cells
    from irs_hw.kinds import Kind as Kind
    from irs_hw.layout import Layout as Layout
    from irs_hw.layout import Table as Table
    from irs_hw.opening import open_board as open_board
    from irs_hw.ports.discovery import list_boards as list_boards
    from irs_hw.states import ideal_states as ideal_states
    from irs_hw.surfaces.flashing import flash as flash
    from irs_hw.surfaces.flashing import play as play
    from irs_hw.surfaces.mount import Mount as Mount
    from irs_hw.surfaces.patterns import wiring_pattern as wiring_pattern
    from irs_hw.surfaces.plan import Plan as Plan
    from irs_hw.surfaces.surface import Surface as Surface
    from irs_hw.surfaces.surface_file import load_surface as load_surface
    from irs_hw.tables.codebooks import save_codebook as save_codebook
    from irs_hw.tables.load import Entry as Entry
    from irs_hw.tables.load import load_codebook as load_codebook
    from irs_hw.tables.load import load_table as load_table
    from irs_hw.tables.load import save_table as save_table
    from irs_hw.tables.picture import plot_tables as plot_tables
    from irs_lab.console.server import Console as Console
    from irs_lab.doctor import check_installation as check_installation
    from irs_lab.learning import ExplainedUser as ExplainedUser
    from irs_lab.learning import Learnt as Learnt
    from irs_lab.learning import learn as learn
    from irs_lab.remote import connect as connect
    from irs_lab.solution import Solution as Solution
    from irs_lab.solution import solve as solve
    from irs_lab.studies.result import Study as Study
    from irs_lab.studies.run import study as study
    from irs_lab.tracking import track as track
    from irs_lab.tuning import Serving as Serving
    from irs_lab.tuning import tune as tune
    from irs_lab.tuning import tune_users as tune_users
    from irs_measure import Meter as Meter
    from irs_measure import Meters as Meters
    from irs_measure import Room as Room
    from irs_measure import Sweep as Sweep
    from irs_measure import Tuning as Tuning
    from irs_measure import open_meter as open_meter
    from irs_measure import sweep as sweep
    from irs_measure.diagnosis.result import Findings as Findings
    from irs_measure.diagnosis.run import diagnose as diagnose
    from irs_measure.logs.load import load_record as load_record
    from irs_measure.movers.opening import open_mover as open_mover
    from irs_measure.record import Record as Record
    from irs_measure.references import reference as reference
    from irs_measure.references import relative_db as relative_db
    from irs_measure.references import subtract as subtract
    from irs_measure.tracking.result import TrackedUser as TrackedUser
    from irs_measure.tracking.result import Tracking as Tracking
    from protocol import Channels as Channels
    from protocol import Client as Client
    from protocol import InUseError as InUseError
    from protocol import user_rates_mbps as user_rates_mbps
    from training import Recipe as Recipe
    from training import evaluate as evaluate
    from training import train as train

_HOMES = {
    "bs_sim": "Scenario Summary draw_frames estimate_channels load_scenario run trace_frames",
    "bs_sim.channel_files": "load_channels save_channels",
    "bs_sim.motion": "channels_after",
    "controller": "Controller Decider Decision load_model",
    "irs_core.errors": "InputError IrsError RunError",
    "irs_hw.beams.choosing": "stored_codebook",
    "irs_hw.beams.farfield": "Direction FarField Point",
    "irs_hw.beams.quantizer": "quantize",
    "irs_hw.beams.steering": "steer",
    "irs_hw.beams.stored": "StoredBeams",
    "irs_hw.calibration.load": "load_states",
    "irs_hw.calibration.varactor": "choose_volts load_voltage_curve",
    "irs_hw.driver": "Driver Line",
    "irs_hw.emulation": "emulate",
    "irs_hw.emulation.preview": "preview_bytes",
    "irs_hw.errors": "BoardError MismatchError",
    "irs_hw.firmware": "write_sketch",
    "irs_hw.kinds": "Cells Kind",
    "irs_hw.layout": "Layout Table",
    "irs_hw.opening": "open_board",
    "irs_hw.ports.discovery": "list_boards",
    "irs_hw.states": "ideal_states",
    "irs_hw.surfaces.flashing": "flash play",
    "irs_hw.surfaces.mount": "Mount",
    "irs_hw.surfaces.patterns": "wiring_pattern",
    "irs_hw.surfaces.plan": "Plan",
    "irs_hw.surfaces.surface": "Surface",
    "irs_hw.surfaces.surface_file": "load_surface",
    "irs_hw.tables.codebooks": "save_codebook",
    "irs_hw.tables.load": "Entry load_codebook load_table save_table",
    "irs_hw.tables.picture": "plot_tables",
    "irs_lab.console.server": "Console",
    "irs_lab.doctor": "check_installation",
    "irs_lab.learning": "ExplainedUser Learnt learn",
    "irs_lab.remote": "connect",
    "irs_lab.solution": "Solution solve",
    "irs_lab.studies.result": "Study",
    "irs_lab.studies.run": "study",
    "irs_lab.tracking": "track",
    "irs_lab.tuning": "Serving tune tune_users",
    "irs_measure": "Meter Meters Room Sweep Tuning open_meter sweep",
    "irs_measure.diagnosis.result": "Findings",
    "irs_measure.diagnosis.run": "diagnose",
    "irs_measure.logs.load": "load_record",
    "irs_measure.movers.opening": "open_mover",
    "irs_measure.record": "Record",
    "irs_measure.references": "reference relative_db subtract",
    "irs_measure.tracking.result": "TrackedUser Tracking",
    "protocol": "Channels Client InUseError user_rates_mbps",
    "training": "Recipe evaluate train",
}

_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from irs_core.packages import PLAIN_NAMES, require_ours

        # A user's own protocol.py or controller.py is named in an error, and never run.
        require_ours(*{_HOME_OF[name].partition(".")[0]} & set(PLAIN_NAMES))
        return getattr(import_module(_HOME_OF[name]), name)

    def __dir__() -> list[str]:
        return __all__
