import csv
import gc
import json
import runpy
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from bs_sim import load_scenario
from irs_lab import study
from irs_lab.cli.options.vary import Variation
from protocol import InputError, RunError
from tests.radio_world import true_rates

SMALL = load_scenario("paper").changed(surface={"tile_rows": 4, "tile_columns": 4})
EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text("[surface]\ntile_rows = 4\ntile_columns = 4")


def spy(seen, value=1):
    def policy(channels):
        seen.append(channels)
        return np.full((channels.tiles, channels.cells), value)

    return policy


def table(folder):
    with Path(folder, "study.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_means_and_errors_are_those_of_the_true_rates_on_draws_that_all_share():
    plus, minus = [], []
    policies = {"plus": spy(plus), "minus": spy(minus, -1)}
    found = study(SMALL, "power_dbm", np.array([30.0, 40.0]), policies, draws=5)
    assert (found.policies, found.values) == ([*policies, "no-irs", "random-table"], [30, 40])
    assert [one.power_dbm for one in plus] == [30, 40] * 5
    assert len({one.tile_user.tobytes() for one in plus + minus}) == 5
    rates = {
        name: np.reshape([true_rates(one, np.full((4, 16), value)).sum() for one in plus], (5, 2))
        for name, value in [("plus", 1), ("minus", -1), ("no-irs", 0)]
    }
    for name, each in rates.items():
        assert found.sum_rate_mbps[name] == pytest.approx(each.mean(axis=0))
        assert found.stderr_mbps[name] == pytest.approx(each.std(axis=0, ddof=1) / 5**0.5)
        lead = each - rates["plus"]
        assert found.lead_stderr_mbps[name] == pytest.approx(lead.std(axis=0, ddof=1) / 5**0.5)


def test_a_key_of_the_channels_changes_only_what_it_must():
    study(SMALL, "links.direct.loss_db", [40, 60], spy(seen := []), draws=1)
    assert seen[0].direct == pytest.approx(10 * seen[1].direct, rel=1e-5)
    assert np.array_equal(seen[0].bs_tile, seen[1].bs_tile)


def test_standard_errors_match_the_spread_between_seeds_though_users_walk():
    lab = load_scenario("lab").changed(surface={"tile_rows": 2, "tile_columns": 2})
    runs = [study(lab, "bits", [1], [], draws=4, seed=seed) for seed in range(60)]
    spread = np.std([one.sum_rate_mbps["random-table"] for one in runs], ddof=1)
    stated = np.mean([one.stderr_mbps["random-table"] ** 2 for one in runs]) ** 0.5
    assert 0.7 < spread / stated < 1.4


def test_each_links_error_has_the_stated_power_and_is_never_scored():
    scenario = load_scenario("paper").changed(bs={"antennas": 256}, surface={"tiles": 2})
    found = study(scenario, "csi_error_db", [None, -10], {"spy": spy(seen := [])}, draws=1)
    for link, axes in ("direct", 1), ("tile_user", 2), ("bs_tile", (1, 2)):
        true, noisy = (getattr(one, link) for one in seen)
        ratio = (abs(noisy - true) ** 2).mean(axis=axes) / (abs(true) ** 2).mean(axis=axes)
        assert ratio == pytest.approx(0.1, rel=0.2)
    assert all(exact == noisy for exact, noisy in found.sum_rate_mbps.values())


def test_more_bits_and_smaller_groups_give_more():
    def rates(**options):
        return study("paper", "bits", [1, 2, None], "co", draws=2, **options).sum_rate_mbps["co"]

    assert (np.diff(free := rates()) > 0).all()
    assert (rates(group=(20, 1)) < free).all()


@pytest.mark.parametrize("options", [{}, {"bits": 1, "group": (2, 1)}])
def test_enough_probes_approach_known_channels_and_change_no_draw(options):
    loud = SMALL.changed(power_dbm=80, surface={"tiles": 1}, links={"direct": {"loss_db": 90}})
    rates = study(loud, "probes", [2, 64, None], "co", draws=3, **options).sum_rate_mbps
    few, enough, known = rates["co"] - rates["random-table"]
    assert few < 0.7 * known
    assert enough == pytest.approx(known, rel=0.15)  # A group is estimated as of rank one.
    assert len(set(rates["random-table"])) == 1


def test_the_random_table_keeps_to_the_states_and_groups():
    scenario = SMALL.changed(surface={"tiles": 1})
    policies = {"on": spy([]), "off": spy([], 0)}
    picks = []
    for seed in range(8):
        options = {"states": [0, 1], "group": (4, 4), "draws": 1, "seed": seed}
        rates = study(scenario, "power_dbm", [40], policies, **options).sum_rate_mbps
        picks += [name for name in policies if rates[name] == rates["random-table"]]
    assert (len(picks), set(picks)) == (8, {"on", "off"})


def test_the_numbers_are_the_same_for_any_jobs_even_for_policies_that_draw():
    Path("protocol.py").write_text("import numpy\ndef shuffled(rng): return rng.permutation(4)")
    Path("mine.py").write_text(
        "import numpy, protocol\nrng = numpy.random.default_rng(1)\n"
        "def f(channels): return protocol.shuffled(rng)"
    )
    policies = ["random", "mine.py:f", lambda _: np.random.permutation(4)]  # noqa: NPY002
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    alone, shared = (
        study(SMALL, "csi_error_db", [-10, 0], policies, draws=33, jobs=jobs) for jobs in (1, 2)
    )
    assert alone.rows() == shared.rows()
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_policy_that_cannot_travel_is_told_what_to_do():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        study(SMALL, "bits", [1], lambda _: lock, jobs=2)


def test_memory_does_not_grow_with_the_draws():
    held = []

    def weigh(found):
        if found.draws in (10, 60):
            gc.collect()
            # Python caches a few hundred attribute names for it, which looks like growth at first.
            without_names = [tracemalloc.Filter(False, "*stride_tricks*")]
            traces = tracemalloc.take_snapshot().filter_traces(without_names).traces
            held.append(sum(trace.size for trace in traces))

    tracemalloc.start()
    try:
        study(SMALL, "bits", [1], [], draws=61, on_draw=weigh)
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 50 * 100  # Less than the smallest array for each draw.


def test_fallbacks_and_mixed_groups_are_told_once(caplog):
    def stripes(channels):
        return np.resize([1, 1j], (channels.tiles, channels.cells))

    found = study(SMALL, "surface.tiles", [12], ["fnn", stripes], group=(1, 2), draws=3)
    assert (found.fallbacks["fnn"], found.fallbacks["stripes"]) == (3, 0)
    assert caplog.text.count("Of 3 draws, by surface.tiles: 3 at 12") == 1
    assert caplog.text.count("each group takes their mean") == 1


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=-1, .5,5e9,none", [-1, 0.5, 5e9, None]),
        ("k=0:0.1:0.3,2:3", [0, 0.1, 0.2, 0.3, 2, 3]),
        ("k=[1, 5],[2,6.5],equation-5,true", [[1, 5], [2, 6.5], "equation-5", True]),
    ],
)
def test_values_are_read_as_people_write_them(text, values):
    assert Variation(256, "").convert(text, None, None) == ("k", values)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--vary user.count=2", "Did you mean users.count?"),
        ("--vary antennas=2", "Did you mean bs.antennas?"),
        ("--vary users.count=2,0", "users.count = 0: "),
        ("--vary users.count=2,2.5", "users.count = 2.5: "),
        ("--vary power_dbm=10,1O", "power_dbm = 1O: "),
        ("--vary power_dbm=10,10.0", "the value 10 twice"),
        ("--vary power_dbm=10,,20", "KEY=V1,V2"),
        ("--vary power_dbm", "KEY=V1,V2"),
        ("--vary power_dbm=0:40:-5", "The step is in the middle"),
        ("--vary power_dbm=0:1e-9:1", "the limit of 256"),
        ("--vary bits=1,9", "bits must be a whole number from 1 to 8"),
        ("--vary bits=true", "bits must be a whole number"),
        ("--vary bits=1 --bits 2", "both varied and fixed. Leave out --bits"),
        ("--vary probes=8,1", "probes must be a whole number from 2"),
        ("--vary surface.tiles=4,64 --probes 400", "tiles = 64: 400 probes, 25600 cells"),
        ("--vary csi_error_db=0,nan", "csi_error_db must lie within"),
        ("--vary surface.tile_rows=4,6 --group 4x1", "tile_rows = 6: groups of 4x1 do not fill"),
        ("--vary tiles_per_user=[1,1,1,1],[1,1] --scenario lab", "has 2 entries"),
        ("--vary bits=1 --policy co --policy co", "two policies are called co"),
        ("--vary bits=1 --policy mine.py:g", "has no function 'g'"),
        ("--vary bits=1 --model s.toml", "only the policy fnn uses a model"),
        ("--vary bits=1 --jobs 65", "--jobs must be from 1 to 64"),
        ("--vary bits=1 --out s.toml/below", "cannot make the folder"),
    ],
)
def test_what_is_wrong_is_refused_before_any_work(irs_here, line, words):
    Path("mine.py").write_text("def f(channels): open('was-called', 'w')")
    said = irs_here(f"study --out out --jobs 1 --policy mine.py:f {line}", status=2)
    assert words in said.err
    assert {path.name for path in Path().iterdir()} == {"mine.py", "s.toml"}


def test_the_command_writes_the_table_and_both_figures_and_names_stay_text(irs_here):
    Path(name := "=$\\x$,1.py").write_text("def f(c):\n    print('hello')\n    return range(4)")
    line = "study --scenario s.toml --vary csi_error_db=-10,0 --draws 2 --jobs 1 --out a/b --json"
    said = irs_here(line, "--policy=co", f"--policy={name}:f", "--policy=no-irs")
    rows, written = json.loads(said.out)["rows"], table("a/b")
    assert list(written[0]) == ["csi_error_db", "policy", "sum_rate_mbps", "stderr_mbps"]
    names = ["co", f"'{name}:f", "no-irs", "random-table"]
    assert [(row["csi_error_db"], row["policy"]) for row in written] == [
        (value, one) for value in ("-10", "0") for one in names
    ]
    expected = study(SMALL, "csi_error_db", [-10, 0], ["co", f"{name}:f"], draws=2).rows()
    assert rows == expected
    for key in "sum_rate_mbps", "stderr_mbps":
        assert [float(row[key]) for row in written] == [row[key] for row in expected]
    assert Path("a/b/study.png").read_bytes().startswith(b"\x89PNG")
    pdf = Path("a/b/study.pdf").read_bytes()
    assert (pdf[:4], b"/FontFile2" in pdf, b"/Type3" in pdf) == (b"%PDF", True, False)


def test_curves_run_in_order_differ_without_colour_and_are_all_named():
    found = study(SMALL, "bs.antennas", [8, 1, 4, 2], {"_mine": "co", "a.py:b": "random"}, draws=2)
    ax = found.plot(Figure().subplots())
    lines = [curve.lines[0] for curve in ax.containers]
    assert lines[0].get_xdata().tolist() == [1, 2, 4, 8]
    assert lines[0].get_ydata().tolist() == found.sum_rate_mbps["_mine"][[1, 3, 2, 0]].tolist()
    assert (ax.get_xscale(), len({line.get_marker() for line in lines})) == ("log", 4)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["_mine", "b", "no surface", "random table"]


def test_a_late_error_keeps_the_finished_draws_and_the_old_results(irs_here):
    study(SMALL, "bits", [1], spy(seen := []), draws=4)
    mark = seen[3].direct.item(0)
    Path("mine.py").write_text(
        f"def f(c):\n    assert c.direct[0, 0] != {mark}\n    return 0, 1, 2, 3"
    )
    Path("study.csv").write_text("earlier work")
    line = "study --scenario s.toml --vary bits=1,2 --policy mine.py:f --jobs 1 --out . --json"
    said = irs_here(line, status=1)
    assert "bits = 1, draw 3: the policy f raised AssertionError" in said.err
    assert 'mine.py", line 2, in f' in said.err
    kept, expected = json.loads(said.out), study(SMALL, "bits", [1, 2], "mine.py:f", draws=3)
    assert (kept["draws"], kept["rows"]) == (3, expected.rows())
    assert len(table(kept["out"])) == 6
    assert Path("study.csv").read_text() == "earlier work"
    with pytest.raises(RunError, match=r"(?s)draw 3: .*mine.py., line 2"):
        study(SMALL, "bits", [1], "mine.py:f", jobs=2, on_draw=(steps := []).append)
    assert [step.draws for step in steps] == [1, 2, 3]


def run_example(monkeypatch, name):
    monkeypatch.setattr(sys, "argv", [name, "3"])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")["found"].sum_rate_mbps


def test_the_example_of_own_policies(monkeypatch):
    rates = run_example(monkeypatch, "own_policy.py")
    assert (rates["ascent"] > rates["fnn"]).all()
    assert (rates["greedy"] > rates["random-table"]).all()
    assert len(table("own-policy")) == 25


def test_the_example_of_the_estimation_error(monkeypatch):
    rates = run_example(monkeypatch, "estimation_error.py")
    assert (np.diff(rates["fnn"]) < 0).all()
    assert len(table("estimation-error")) == 28


@pytest.mark.parametrize(("key", "value"), [("csi_error_db", -10), ("probes", 4)])
def test_every_policy_gets_the_same_estimate(key, value):
    study(SMALL, key, [value], {"a": spy(a := []), "b": spy(b := [])}, draws=1)
    for link in "direct", "tile_user", "bs_tile":
        assert np.array_equal(getattr(a[0], link), getattr(b[0], link))
