import numpy as np
import pytest

from irs_measure.learning.panels import Lattice, make_panels
from irs_measure.learning.pilots import estimate_paths, split_paths
from tests.radio_world import gaussian


def lattice(first, corner_m, side=16):
    return Lattice(first + np.arange(side**2).reshape(side, side), (0.01, 0.02), corner_m)


def error_db(found, true):
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))


def test_more_tables_than_cells_give_any_channel_exactly():
    rng = np.random.default_rng(0)
    direct, to_users, from_bs = gaussian(rng, 2, 3), gaussian(rng, 16, 2), gaussian(rng, 16, 3)
    paths = to_users[:, :, None] * from_bs[:, None]
    tables = rng.choice([0.9, -0.4j], (40, 16))
    pilots = direct + np.einsum("pn,nkm->pkm", tables, paths)
    found = estimate_paths(tables, pilots, 1e-12, make_panels([lattice(0, (0, 0), 4)], 40))
    np.testing.assert_allclose(found[0], direct, atol=1e-6)
    np.testing.assert_allclose(np.einsum("nk,nm->nkm", *split_paths(found[1])), paths, atol=1e-6)


def test_a_wavefront_is_found_from_an_eighth_as_many_tables_as_cells():
    rng = np.random.default_rng(1)
    y, x = np.indices((16, 16)).reshape(2, -1) - 7.5
    wave = np.exp(1j * (1.234 * x - 2.1 * y + 0.02 * (x**2 + y**2 / 4)))
    paths = wave[:, None, None] * gaussian(rng, 1, 2)
    tables = rng.choice([1, -1 + 0j], (32, 256))
    pilots = 50 + np.einsum("pn,nkm->pkm", tables, paths)
    _, found = estimate_paths(tables, pilots, 1e-6, make_panels([lattice(0, (0, 0))], 32))
    assert error_db(found, paths) < -20  # Without the wavefront, 10 log10(1 - 31 / 256) = -0.6.


def test_independent_cells_give_the_share_that_the_tables_span_and_no_false_wavefront():
    rng = np.random.default_rng(2)
    paths, tables = gaussian(rng, 256, 8, 4), rng.choice([1, -1 + 0j], (65, 256))
    pilots = np.einsum("pn,nkm->pkm", tables, paths)
    _, found = estimate_paths(tables, pilots, 1e-9, make_panels([lattice(0, (0, 0))], 65))
    assert error_db(found, paths) == pytest.approx(10 * np.log10(1 - 64 / 256), abs=0.1)


def test_tables_that_never_change_leave_only_a_direct_link():
    panels = make_panels([lattice(0, (0, 0), 2)], 3)
    direct, paths = estimate_paths(np.zeros((3, 4), complex), np.full((3, 1, 1), 2j), 1, panels)
    assert (direct.item(), paths.any()) == (2j, False)


def test_only_tiles_that_continue_a_lattice_share_a_panel():
    square = [lattice(256 * n, (0.16 * (n % 2), 0.32 * (n // 2))) for n in range(4)]
    [whole] = make_panels(square, 16)
    units = [one.units for one in square]
    assert np.array_equal(whole.units, np.block([units[::2], units[1::2]]).ravel())
    assert [one.units.size for one in make_panels(square, 96)] == [256] * 4
    assert len(make_panels([square[0], lattice(256, (0, 0.33))], 16)) == 2
