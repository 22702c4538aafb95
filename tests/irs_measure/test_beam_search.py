"""Tuning a board whose stored beams have only angles. The truth is read off every beam's level."""

import json

import numpy as np
import pytest

import irs_lab as irs
from irs_measure.lag import LagError
from tests.scripted_peers import BEAM_EXAMPLES, BeamPanel

AZ, EL = (one.ravel() for one in np.meshgrid(np.arange(-60, 61, 2.0), np.arange(-30, 31, 2.0)))


def levels_dbm(az_deg, el_deg):
    """Of 10 x 10 cells half a wavelength apart, beside a direct path 20 dB down."""
    slopes = np.sin(np.radians([AZ, EL])) - np.sin(np.radians([[az_deg], [el_deg]]))
    factors = np.exp(1j * np.pi * slopes[..., None] * np.arange(10)).mean(axis=-1)
    return 20 * np.log10(abs(factors.prod(axis=0) + 0.1)) - 40


def tuned(read, panel=None, **options):
    with irs.Surface.open([panel := panel or BeamPanel(AZ, EL)]) as surface:
        return irs.tune(surface, lambda: read(panel.written), **{"seed": 1} | options), panel


def test_96_readings_find_the_best_of_1891_beams():
    true_dbm, noise = levels_dbm(-47, 21), np.random.default_rng(0).normal
    found, panel = tuned(lambda written: true_dbm[written[-1]] + 0.3 * noise())
    assert (found.readings, found.improved, found.beam) == (96, True, panel.written[-1])
    assert true_dbm[found.beam] > true_dbm.max() - 0.5
    assert found.best_dbm == pytest.approx(true_dbm[found.beam], abs=0.5)
    assert list(found.record.stage[-8:]) == ["check"] * 8


def test_the_weakest_of_two_users_is_raised():
    true_dbm = np.column_stack([levels_dbm(10, 0), levels_dbm(20, 0) - 3])
    found, _ = tuned(lambda written: list(true_dbm[written[-1]]), goal="weakest")
    assert true_dbm[found.beam].min() > true_dbm.min(axis=1).max() - 1


@pytest.mark.parametrize("count", [1, 2, 9])
def test_of_a_few_beams_each_is_read_but_never_one_that_aims_nowhere(count):
    panel = BeamPanel([None, *range(0, 10 * count, 10)], idle=1)
    found, _ = tuned(lambda written: -50 + 3.0 * written[-1], panel)
    assert (found.beam, set(panel.written)) == (count, set(range(1, count + 1)))


def test_noise_alone_leaves_the_idle_beam():
    noise = np.random.default_rng(0).normal
    found, panel = tuned(
        lambda _: -60 + noise(), BeamPanel([*AZ, None], [*EL, 0], idle=1891), readings=32
    )
    assert (found.improved, found.beam, panel.written[-1]) == (False, 1891, 1891)


def test_a_meter_that_lags_is_caught():
    true_dbm = levels_dbm(13, -5)
    with pytest.raises(LagError):
        tuned(lambda written: true_dbm[written[-2:][0]])


@pytest.mark.parametrize("stop", [9, 14, 19])
def test_an_interrupted_search_goes_on_as_it_would_have(tmp_path, stop):
    true_dbm, options = levels_dbm(13, -5), {"readings": 24, "log": tmp_path / "log.jsonl"}

    def failing(written):
        if len(written) > stop:
            raise KeyboardInterrupt
        return true_dbm[written[-1]]

    with pytest.raises(KeyboardInterrupt):
        tuned(failing, **options)
    with pytest.raises(irs.InputError, match="another surface"):
        tuned(failing, BeamPanel(-AZ, EL), **options)
    resumed, _ = tuned(lambda written: true_dbm[written[-1]], **options)
    whole, _ = tuned(lambda written: true_dbm[written[-1]], readings=24)
    np.testing.assert_array_equal(resumed.record.tables, whole.record.tables)


def test_the_command_names_the_beam_and_refuses_what_needs_channels(irs_here):
    line = f"tune --board {BEAM_EXAMPLES}/upload.toml:emulated --meter emulated --transmitter -30"
    facts = json.loads(irs_here(f"{line} --seed 1 --json --log log.jsonl").out)
    assert (facts["beam"], facts["beams"][0]["az_deg"], facts["readings"]) == (8, 20, 42)
    assert "learns no channels" in irs_here(f"{line} --channels-out x.npz", status=2).err
    assert "no policy decides" in irs_here(f"{line} --policy co", status=2).err
    assert "16 to 512" in irs_here(f"{line} --readings 600", status=2).err
    assert "has no stored beams" in irs_here(f"{line} --board native:emulated", status=2).err
    learnt = irs_here(f"learn log.jsonl --board {BEAM_EXAMPLES}/upload.toml --json").out
    assert json.loads(learnt)["best"] == "8"
