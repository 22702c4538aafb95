import json

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from irs_hw import (
    Direction,
    Entry,
    InputError,
    Layout,
    Mount,
    Plan,
    Point,
    load_codebook,
    save_codebook,
    steer,
)

ENDINGS = [".npz", ".json", ".mat"]


def plan_of(*layouts, **placement):
    return Plan([Mount("native", **placement) for _ in layouts], layouts)


SMALL = Layout(2, 4, 1, 0.02, 0.03)
PLANS = {
    "one board": plan_of(SMALL),
    "one column": plan_of(Layout(4, 1, 2, 0.02, 0.02)),
    "unlike boards, turned and grouped": plan_of(
        SMALL, Layout(6, 2, 2, 0.02, 0.02, states=3), rotation_deg=90, group=(2, 1)
    ),
}


def book(plan):
    targets = [Direction(-20.5, 3), Point(0.1, 0, 2), Direction(40)]
    return steer(plan, frequency_hz=5.5e9, source=Point(0, -0.2, 1), target=targets)


def facts(entries):
    return [
        (one.id, one.source, one.target, one.frequency_hz, [x.tolist() for x in one.tables])
        for one in entries
    ]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", PLANS)
@pytest.mark.parametrize("count", [1, 3])
def test_a_codebook_comes_back_as_it_was_saved(tmp_path, caplog, ending, name, count):
    plan, path = PLANS[name], tmp_path / f"book{ending}"
    save_codebook(path, entries := book(plan)[-count:], plan)
    assert facts(load_codebook(path, plan)) == facts(entries)
    assert not caplog.records


def test_matlab_may_save_it_again_as_doubles_in_rows_and_without_last_axes(tmp_path):
    plan, path = PLANS["one column"], tmp_path / "book.mat"
    save_codebook(path, entries := book(plan), plan)
    arrays = {k: v.astype(float) for k, v in loadmat(path).items() if not k.startswith("__")}
    savemat(path, arrays | {"tables": arrays["tables"][..., 0], "az_deg": arrays["az_deg"].T})
    assert facts(load_codebook(path, plan)) == facts(entries)


def test_only_json_keeps_names(tmp_path):
    plan, entries = PLANS["one board"], [Entry("=left, 007", [np.ones((2, 4), np.uint8)])]
    with pytest.raises(InputError, match=r"Save it as \.json"):
        save_codebook(tmp_path / "book.npz", entries, plan)
    save_codebook(tmp_path / "book.json", entries, plan)
    assert facts(load_codebook(tmp_path / "book.json", plan)) == facts(entries)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_codebook_knows_the_boards_that_it_was_made_for(tmp_path, caplog, ending):
    save_codebook(path := tmp_path / f"book{ending}", book(plan_of(SMALL)), plan_of(SMALL))
    with pytest.raises(InputError, match=r"cells of 2 states, but .* have 4"):
        load_codebook(path, plan_of(Layout(2, 4, 2, 0.02, 0.03)))
    with pytest.raises(InputError, match="the table is 2 x 4"):
        load_codebook(path, plan_of(SMALL, rotation_deg=90))
    with pytest.raises(InputError, match="breaks the grouping"):
        load_codebook(path, plan_of(SMALL, group=(2, 4)))
    assert not caplog.records
    assert len(load_codebook(path, plan_of(SMALL, SMALL))[0].tables) == 2
    assert "its beams may miss their angles" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade irs-lab"),
        ({"az_deg": [1, 2]}, r"`az_deg` has the shape \(2,\), and needs 3 rows"),
        ({"az_deg": [1, np.nan, 100]}, "entry '2': .* not in front of the surface"),
        ({"tables": np.zeros((3, 2, 4))}, "`tables` must be"),
        ({"tables": np.full((3, 1, 2, 4), 2)}, "is not a state of this board"),
        ({"tables": None}, "it lacks `tables`"),
        ({"board_rows": [-2]}, "damaged codebook"),
        ({"frequency_hz": [np.inf] * 3}, "damaged codebook"),
    ],
)
def test_damaged_arrays_are_named(tmp_path, change, message):
    plan, path = PLANS["one board"], tmp_path / "book.npz"
    save_codebook(path, book(plan), plan)
    with np.load(path) as saved:
        arrays = dict(saved) | change
    np.savez(path, **{name: one for name, one in arrays.items() if one is not None})
    with pytest.raises(InputError, match=message):
        load_codebook(path, plan)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"tables": [[[0, 1], [0]]]}, "rows of equal length"), ({"az_deg": "left"}, r"\[1\].az_deg")],
)
def test_damaged_json_is_named(tmp_path, change, message):
    plan, path = PLANS["one board"], tmp_path / "book.json"
    save_codebook(path, book(plan), plan)
    document = json.loads(path.read_text())
    document["entries"][1] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load_codebook(path, plan)
