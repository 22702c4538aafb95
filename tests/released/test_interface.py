"""What a release offered stays. Its list in tests/data/released is never edited."""

import hashlib
import importlib
from pathlib import Path

import pytest

from tests.released.interface import PACKAGES, broken

RELEASED = Path(__file__).parents[1] / "data" / "released"
DIGESTS = {
    "interface-1.0.txt": "33342752a6f7241be91e47a48061bf45b337950304de87887c2b2e34db9d255f",
    "manual-1.0": "c04d056c472880a70554dc6e5bc53d73cbc12bbabde6a3301055fd4563221287",
    "interface-1.1.txt": "7d0c9abff1cb871fb7e96fca9dcc570484eefa5f786cdb555e4fe06421a52716",
    "manual-1.1": "0068678d5ad56b628b69d6a2fcae11bc4e720b6c9f1b308dabfa74875ff67d12",
}
# Exported since the last release, as in {"irs_hw": "steer quantize"}.
NEW = {
    "irs_lab": """
        BoardError Cells Channels Client Controller Decider Decision Direction Driver Entry
        FarField InUseError InputError IrsError Kind Layout Line Meter Meters MismatchError Mount
        Plan Point Recipe Room RunError Scenario Summary Surface Sweep Table Tuning
        check_installation choose_volts draw_frames emulate estimate_channels evaluate flash
        StoredBeams stored_codebook
        TrackedUser Tracking track
        ideal_states list_boards load_codebook load_model load_scenario load_states load_surface
        load_table load_voltage_curve open_board open_meter play plot_tables preview_bytes
        quantize run save_codebook save_table steer sweep trace_frames train tune user_rates_mbps
        wiring_pattern write_sketch open_mover channels_after
        Findings diagnose
        ExplainedUser Learnt Record learn load_record reference relative_db subtract
    """,
}


def released():
    return [line for path in RELEASED.glob("interface-*") for line in path.read_text().splitlines()]


def test_every_released_fact_still_holds():
    assert broken(released()) == []


def test_a_lost_name_and_a_newly_required_argument_would_be_noticed():
    untrue = ["irs_hw.gone", "irs_hw.flash() needs [surface]", "irs flash --gone is a flag"]
    assert broken([*untrue, "irs_hw.flash() needs [surface tables unit]"]) == untrue


@pytest.mark.parametrize("package", PACKAGES)
def test_no_name_is_exported_by_accident(package):
    pinned = set(released())
    exported = importlib.import_module(package).__all__
    new = [name for name in exported if f"{package}.{name}" not in pinned]
    assert sorted(new) == sorted(NEW.get(package, "").split())


@pytest.mark.parametrize("name", DIGESTS)
def test_what_was_pinned_is_unchanged(name):
    paths = sorted((RELEASED / name).glob("*.txt")) or [RELEASED / name]
    assert hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest() == DIGESTS[name]


@pytest.mark.parametrize("package", PACKAGES)
def test_dir_shows_every_name_also_before_its_first_use(package):
    module = importlib.import_module(package)
    assert set(module.__all__) <= set(dir(module))
