import csv
import shutil
import sys
from pathlib import Path

import pytest

from irs_core.errors import InputError
from irs_lab.reproduce import reproduce, table2

FORMATS = Path(__file__).parents[2] / "data" / "formats"

# Means over 2,000 draws from a separate prototype of the scenario, at 30, 40 and 50 dBm.
REFERENCE_MBPS = {
    "I": (230, 470, 732),
    "III": (159, 380, 639),
    "IV": (108, 285, 528),
    "V": (56, 221, 469),
    "VI": (49, 207, 452),
    "VII": (229, 455, 663),
    "shared": (283, 532, 796),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper") / "made" / "anew"
    reproduce(out, only=["fig3", "fig4"], draws=60, jobs=1, share_cells=True)
    return out


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_fig4_agrees_with_the_reference_within_sampling_error(folder):
    points = {(row["case"], int(row["power_dbm"])): row for row in table(folder / "fig4.csv")}
    assert list(points["I", 30]) == ["power_dbm", "case", "sum_rate_mbps", "stderr_mbps"]
    for case, rates in REFERENCE_MBPS.items():
        for power_dbm, expected in zip((30, 40, 50), rates, strict=True):
            rate, stderr = map(float, list(points[case, power_dbm].values())[2:])
            assert 0.5 < stderr < 15
            assert rate == pytest.approx(expected, abs=3 * stderr)


def test_on_the_same_draws_ours_is_optimal_and_algorithm_2_is_not(folder):
    rows = [row for row in table(folder / "fig4.csv") if row["power_dbm"] == "40"]
    rate = {row["case"]: float(row["sum_rate_mbps"]) for row in rows}
    assert 0.999 < rate["fnn"] / rate["I"] <= 1
    assert 0.999 < rate["co"] / rate["I"] <= 1
    assert 0.94 < rate["II"] / rate["I"] < 0.985
    assert rate["VII"] < rate["I"]


def test_fig3_rises_and_levels_off_well_above_no_irs(folder):
    for power_dbm in "30", "35", "40":
        rows = [row for row in table(folder / "fig3.csv") if row["power_dbm"] == power_dbm]
        rates = [float(row["sum_rate_mbps"]) for row in rows]
        assert rates == sorted(rates)
        assert 2 * float(rows[0]["no_irs_rate_mbps"]) < rates[0] < 0.99 * rates[-1]
        assert float(rows[0]["converged_share"]) == 0 < float(rows[-1]["converged_share"])
    assert (folder / "fig3.png").read_bytes().startswith(b"\x89PNG")


def test_the_numbers_do_not_depend_on_the_job_count(folder, irs, tmp_path):
    irs("reproduce", "--out", "two", "--only", "fig3", "--draws", 60, "--jobs", 2)
    assert sorted(path.name for path in (tmp_path / "two").iterdir()) == ["fig3.csv", "fig3.png"]
    assert (tmp_path / "two" / "fig3.csv").read_text() == (folder / "fig3.csv").read_text()


def test_table2_scores_kept_networks_beside_the_papers_claims(tmp_path, monkeypatch):
    monkeypatch.setattr(table2, "SIZES", (2,))
    monkeypatch.setattr(table2, "PAPER_LAYERS", ["paper-10"])
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    shutil.copy(FORMATS / "model-v1-paper.tflite", tmp_path / "paper-10-size-2.tflite")

    reproduce(tmp_path, only=["table2"], draws=100, jobs=1, networks=tmp_path)

    rows = {row["method"]: row for row in table(tmp_path / "table2.csv")}
    assert list(rows) == ["algorithm-1", "paper-10", "ours", "exact"]
    assert float(rows["ours"]["accuracy_percent"]) == 100
    assert float(rows["algorithm-1"]["accuracy_percent"]) > 90
    assert float(rows["paper-10"]["accuracy_percent"]) > 80
    assert rows["paper-10"]["paper_accuracy_percent"] == "99.2"

    shutil.copy(FORMATS / "model-v1.tflite", tmp_path / "paper-10-size-2.tflite")
    with pytest.raises(InputError, match="is not a paper-10 network"):
        reproduce(tmp_path, only=["table2"], networks=tmp_path)


def test_without_the_extra_table2_says_so_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(InputError, match=r"`train` extra.*pip install.*only=.'fig3', 'fig4'"):
        reproduce(tmp_path / "out")
    assert not (tmp_path / "out").exists()
