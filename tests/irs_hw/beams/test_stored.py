"""Stored beams as objects and programs, and steering with them."""

import shlex
import sys

import numpy as np
import pytest

import irs_lab as irs
from irs_hw.surfaces.mount import Mount
from tests.scripted_peers import BeamPanel, panel_with_tables

LIGHT = {"frequency_hz": 5e9, "source": irs.Direction(-45)}


def test_the_nearest_beam_is_that_of_the_largest_cosine():
    az, el = np.radians(np.random.default_rng(0).uniform(-70, 70, (2, 3000)))
    units = np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=1)
    beams = irs.StoredBeams(np.degrees(az[:2980]), np.degrees(el[:2980]))
    for at in range(2980, 3000):
        target, cosines = irs.Direction(*np.degrees([az[at], el[at]])), units[:2980] @ units[at]
        assert (beam := beams.nearest(target)) == cosines.argmax()
        assert beams.off_deg(target)[beam] == pytest.approx(np.degrees(np.arccos(cosines.max())))
        assert beams.number(beams.table(beam)) == beam


def test_the_reach_ends_half_a_step_beyond_the_last_beam():
    beams = irs.StoredBeams([None, *range(-60, 61, 15)])
    assert [beams.nearest(irs.Direction(*one)) for one in [(67, 0), (-3, 7)]] == [9, 5]
    for angles in (68, 0), (-80, 0), (0, 8):
        with pytest.raises(irs.InputError, match="out of reach of the 10 stored beams"):
            beams.nearest(irs.Direction(*angles))


def test_an_object_gets_the_number_of_the_nearest_beam_and_never_a_table():
    with irs.Surface.open([panel := BeamPanel(range(-60, 61, 15))]) as surface:
        [report] = irs.flash(surface, irs.steer(surface.plan, target=irs.Direction(30)))
        irs.flash(surface, irs.steer(surface.plan, target=irs.Point(-1, 0, 1)))
        for table in np.zeros((1, 6)), np.arange(6)[None]:
            with pytest.raises(irs.InputError, match="takes only its 9 stored beams"):
                irs.flash(surface, table)
        with pytest.raises(irs.InputError, match="not known, so its field cannot be predicted"):
            irs.FarField(surface.plan, surface.last_known(), **LIGHT)
    assert (panel.written, report.status) == ([6, 1], "acknowledged")


@pytest.mark.parametrize(
    ("methods", "status"),
    [
        ({"write": lambda beam: None}, "sent"),
        ({"write": lambda beam: False}, "unreachable"),
        ({"write": lambda beam: beam}, "unreachable"),  # It may be a return code.
        ({"read": lambda: 1}, "confirmed"),
        ({"read": lambda: 0}, "mismatch"),
        ({"read": lambda: 7}, "unreachable"),
    ],
)
def test_an_object_proves_only_what_it_reports(methods, status):
    vars(panel := BeamPanel([0, 10])).update(methods)
    with irs.Surface.open([panel]) as surface:
        assert surface.write([panel.beams.table(1)])[0].status == status


@pytest.mark.parametrize(
    ("more", "answer", "status"),
    [
        ("", "'ok'", "acknowledged"),
        ("", "'error too hot'", "unreachable"),
        ("", "line", "unreachable"),
        (', "readable": true', "'ok' if line == 'beam 1' else 1", "confirmed"),
        (', "readable": true', "'ok' if line == 'beam 1' else 0", "mismatch"),
    ],
)
def test_a_program_proves_only_what_it_reports(more, answer, status):
    first = f'{{"beams": [{{"az_deg": 0}}, {{"az_deg": 10, "el_deg": 5}}]{more}}}'
    code = f"import sys\nprint({first!r})\nfor line in map(str.strip, sys.stdin): print({answer})"
    with irs.Surface.open(["command:" + shlex.join([sys.executable, "-uSc", code])]) as surface:
        tables = irs.steer(surface.plan, target=irs.Direction(9, 4))
        assert surface.write(tables)[0].status == status


def test_a_range_of_targets_gives_each_beam_once_with_its_own_angles():
    plan = irs.Plan.offline([BeamPanel([None, -15, 0, 15]), BeamPanel([10, -10, 1])])
    for entries in (
        irs.steer(plan, target=irs.Direction([-14, -13, 1, 14])),
        irs.stored_codebook(plan),
    ):
        assert [(one.id, one.target.az_deg) for one in entries] == [("1", -15), ("2", 0), ("3", 15)]
        assert [plan.layouts[1].beams.number(one.tables[1]) for one in entries] == [1, 2, 0]


def test_an_ordinary_board_adds_to_a_stored_beam_in_phase():
    panel, target = panel_with_tables(range(-60, 61, 10)), irs.Direction(22)
    free = Mount("native", layout=irs.Layout(4, 8, 8, 0.03, 0.03))
    plan = irs.Plan.offline([panel, free])
    tables = irs.steer(plan, target=target, **LIGHT)
    assert panel.beams.number(tables[0]) == 8
    alone = irs.FarField(irs.Plan.offline([panel]), tables[0], **LIGHT).gain_db(target)
    both = irs.FarField(plan, tables, **LIGHT).gain_db(target)
    assert 10 ** (both / 20) == pytest.approx((10 ** (alone / 20) + 1) / 2, abs=1e-3)


@pytest.mark.parametrize("placed", [{"split": (1, 2)}, {"group": (2, 1)}, {"rotation_deg": 180}])
def test_stored_beams_are_neither_split_nor_grouped_nor_turned(placed):
    with pytest.raises(irs.InputError, match="cannot be split, grouped or turned"):
        irs.Plan.offline([Mount.of(panel_with_tables([0, 10]), **placed)])
