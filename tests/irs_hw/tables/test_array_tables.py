import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from irs_core.readers.arrays import read_arrays
from irs_hw import InputError, Layout, Mount, Plan, load_codebook, load_table

LAYOUT = Layout(2, 4, 2, 0.01, 0.01, tile_grid=(1, 2))
PLAN = Plan([Mount("native")], [LAYOUT])
TABLE = np.array([[0, 1, 2, 3], [3, 3, 0, 1]])
TILES = np.array([[0, 1, 3, 3], [2, 3, 0, 1]])


def save_v73(path, variables, **options):
    """As MATLAB does: a header before the HDF5 data, and the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value, **options).attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "t.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "t5.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "t73.mat": save_v73,
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    def run(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return run


def solution(tiles, count=4):
    frames = np.array([0 * tiles, tiles])
    return {
        "format_version": 1,
        "association": np.zeros((2, 2)),
        "reflection": np.exp(2j * np.pi * frames / count),
        "states": frames,
    }


def test_the_one_array_of_the_boards_size_is_the_table(save):
    assert np.array_equal(load_table(save(table=TABLE, frequency=5e9), PLAN), [TABLE])


def test_of_two_such_arrays_one_must_be_named(save):
    path = save(a=0 * TABLE, b=TABLE)
    with pytest.raises(InputError, match=r"a \(2 x 4\), b \(2 x 4\).*`variable=`"):
        load_table(path, PLAN)
    assert np.array_equal(load_table(path, PLAN, variable="b"), [TABLE])


def test_an_array_is_never_transposed(save):
    with pytest.raises(InputError, match="4 x 2"):
        load_table(save(table=TABLE.T), PLAN)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_is_a_codebook_along_either_end(save, axis):
    entries = load_codebook(save(book=np.stack([0 * TABLE, TABLE, 0 * TABLE], axis)), PLAN)
    assert [one.id for one in entries] == ["0", "1", "2"]
    assert np.array_equal(entries[1].tables, [TABLE])


def test_a_stack_that_fits_either_way_needs_its_axes_named(tmp_path):
    stack, plan = (
        np.random.default_rng(0).integers(2, size=(16,) * 3),
        Plan.offline(["opensourceris"]),
    )
    np.save(tmp_path / "t.npy", stack)
    with pytest.raises(InputError, match=r"cannot tell .* `axes='ERC'` .* `axes='RCE'`"):
        load_table(tmp_path / "t.npy", plan, entry=0)
    for axes, table in ("ERC", stack[3]), ("RCE", stack[..., 3]), ("CER", stack[:, 3].T):
        assert np.array_equal(load_table(tmp_path / "t.npy", plan, entry=3, axes=axes), [table])
    for axes in "RC", "RRE", "XYZ":
        with pytest.raises(InputError, match="`axes="):
            load_table(tmp_path / "t.npy", plan, entry=3, axes=axes)


def test_for_several_boards_a_stack_has_a_table_for_each(tmp_path):
    np.save(tmp_path / "t.npy", [TABLE, 3 - TABLE])
    plan = Plan([Mount("native")] * 2, [LAYOUT] * 2)
    assert np.array_equal(load_table(tmp_path / "t.npy", plan), [TABLE, 3 - TABLE])


@pytest.mark.parametrize("has_states", [True, False])
def test_a_solutions_frame_is_laid_out_tile_by_tile(save, has_states):
    variables = solution(TILES)
    if not has_states:
        del variables["states"]
    assert np.array_equal(load_table(save(**variables), PLAN, entry=1), [TABLE])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (solution(TILES) | {"format_version": 2}, "version 2.*Upgrade"),
        (solution(TILES.reshape(1, 8)), "1 tiles of 8 cells, but the surface has 2 of 4"),
        (solution(TILES % 2, count=2), "solved for fewer states"),
        (solution(2 * TILES, count=8), "not a state of this board"),
    ],
)
def test_a_solution_for_something_else_is_refused(save, variables, message):
    with pytest.raises(InputError, match=message):
        load_table(save(**variables), PLAN, entry=1)


def test_the_limit_holds_after_unpacking(tmp_path):
    variables = {"zeros": np.zeros((400, 400))}
    SAVERS["t.npz"](tmp_path / "t.npz", variables)
    SAVERS["t5.mat"](tmp_path / "t5.mat", variables)
    save_v73(tmp_path / "t73.mat", variables, compression="gzip")
    for name in SAVERS:
        assert (tmp_path / name).stat().st_size < 1 << 16
        with pytest.raises(InputError, match="limit of 1 MB"):
            read_arrays(tmp_path / name, max_bytes=1 << 20)


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "t.npz", "w") as archive:
        archive.writestr("t.npy", header.getvalue())
    with pytest.raises(InputError, match="limit of 512 MB"):
        load_table(tmp_path / "t.npz", PLAN)


def test_a_named_variable_that_is_not_numbers_is_said_to_be_so(tmp_path):
    savemat(tmp_path / "t.mat", {"table": TABLE, "note": "text", "s": {"t": TABLE}})
    with pytest.raises(InputError, match="`note` is not plain numbers"):
        load_table(tmp_path / "t.mat", PLAN, variable="note")
    with pytest.raises(InputError, match=r"`s` is not plain numbers. .* parts: s\.t"):
        load_table(tmp_path / "t.mat", PLAN, variable="s")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "objects.npy", TABLE.astype(object), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(TABLE))
    for name, message in ("objects.npy", "no numeric array"), ("pickle.npy", "not a NumPy file"):
        with pytest.raises(InputError, match=message):
            load_table(tmp_path / name, PLAN)


def test_no_other_file_is_read_through_a_mat_file(tmp_path):
    save_v73(tmp_path / "other.mat", {"table": TABLE})
    (tmp_path / "raw").write_bytes(bytes(8))
    with h5py.File(tmp_path / "t.mat", "w") as file:
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "table")
        file.create_dataset("stored", (4, 2), "u1", external=str(tmp_path / "raw"))
    with pytest.raises(InputError, match="no numeric array"):
        load_table(tmp_path / "t.mat", PLAN)


def test_a_cut_off_file_is_called_damaged(save):
    path = save(table=TABLE)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged"):
        load_table(path, PLAN)
