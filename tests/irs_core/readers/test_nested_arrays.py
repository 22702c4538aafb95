import gzip
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from irs_core.errors import InputError
from irs_core.readers.arrays import read_arrays

OCTAVE = Path(__file__).parents[2] / "data/octave"
MATRIX = np.array([[1, 2, 3], [4, 5, 6]])


def read_all(path, **options):
    return read_arrays(path, enough=lambda _: False, **options)


@pytest.mark.parametrize("name", ["text.mat", "zipped.mat", "hdf5.mat", "v7.mat"])
def test_each_of_octaves_formats_gives_what_make_m_saved(name):
    expected = {
        "matrix": MATRIX,
        "bits": MATRIX > 2,
        "bytes": MATRIX,
        "cube": np.arange(1, 13).reshape(2, 3, 2, order="F") * (1 - 2j),
        "scale": 2.5,
        "setup.board.table": MATRIX,
        "users": [[1, 2j], [3, 4j], [5, 6j]],
        "pairs": MATRIX,
        "mixed{1}": MATRIX,
        "mixed{3}": 7,
        "beams.id": [5, 9],
        "beams.table": [MATRIX, -MATRIX],
    }
    if name == "text.mat":
        expected |= {"steps": [0, 2, 4], "diagonal": [[1j, 0], [0, 2]]}
    arrays = read_all(OCTAVE / name)
    assert arrays.keys() == expected.keys()
    for key, value in expected.items():
        assert np.array_equal(arrays[key].squeeze(), value), key


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_octave_text_saved_again_by_an_editor(tmp_path, encoding, end):
    (tmp_path / "t.mat").write_text((OCTAVE / "text.mat").read_text(), encoding, newline=end)
    assert np.array_equal(read_all(tmp_path / "t.mat")["setup.board.table"], MATRIX)


def test_octave_text_cut_anywhere_is_read_in_part_or_refused(tmp_path):
    text, refused = (OCTAVE / "text.mat").read_bytes(), 0
    for end in range(0, len(text), 13):
        (tmp_path / "t.mat").write_bytes(text[:end])
        try:
            arrays = read_all(tmp_path / "t.mat")
        except InputError:
            refused += 1
        else:
            assert np.array_equal(arrays.get("matrix", MATRIX), MATRIX)
    assert refused > 50


def test_matlab_7_3_structs_and_cells(tmp_path):
    def put(group, name, value, kind="double"):
        dataset = group.create_dataset(name, data=np.transpose(value))
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(tmp_path / "t.mat", "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        cells = np.array([[put(store, str(n), n * MATRIX).ref for n in (1, 2, 3)]], h5py.ref_dtype)
        put(file, "cells", cells, "cell")
        grid = [[put(store, f"grid{n}", [[n]]).ref for n in row] for row in MATRIX]
        put(file, "grid", np.array(grid, h5py.ref_dtype), "cell")
        setup = file.create_group("setup")
        setup.attrs["MATLAB_class"] = np.bytes_("struct")
        put(setup, "table", MATRIX)
        put(setup, "title", [[104, 105]], "char")
    arrays = read_all(tmp_path / "t.mat")
    assert arrays.keys() == {"cells", "grid", "setup.table"}
    assert np.array_equal(arrays["grid"].squeeze(), MATRIX)
    assert np.array_equal(arrays["cells"], [MATRIX, 2 * MATRIX, 3 * MATRIX])
    assert np.array_equal(arrays["setup.table"], MATRIX)


def test_plain_hdf5_keeps_its_axes_and_says_so(tmp_path, caplog):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["run/h"] = MATRIX * 1j
        file["pairs"] = np.rec.fromarrays([MATRIX, -MATRIX], names="re,im")
    arrays = read_arrays(tmp_path / "t.h5", needed=["/run/h"])
    assert np.array_equal(arrays["run.h"], MATRIX * 1j)
    assert arrays["/run/h"] is arrays["run.h"]
    assert np.array_equal(arrays["pairs"], MATRIX * (1 - 1j))
    assert "as h5py shows them" in caplog.text


def test_a_large_group_counts_only_where_it_is_needed(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["table"] = MATRIX
        file.create_dataset("rest/zeros", (1000, 1000), "f8")
    assert list(read_arrays(tmp_path / "t.h5", max_bytes=1 << 20)) == ["table"]
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_arrays(tmp_path / "t.h5", max_bytes=1 << 20, needed=["rest.zeros"])


def test_endless_nesting_is_refused(tmp_path):
    with h5py.File(tmp_path / "circle.h5", "w") as file:
        group = file.create_group("group")
        group["again"] = group
    nest = MATRIX
    for _ in range(20):
        nest = {"inner": nest}
    savemat(tmp_path / "deep.mat", {"nest": nest})
    (tmp_path / "deep.txt").write_text("# name: c\n# type: cell\n# rows: 1\n# columns: 1\n" * 2000)
    for name in "circle.h5", "deep.mat", "deep.txt":
        with pytest.raises(InputError, match="nested 16 deep"):
            read_all(tmp_path / name)


def test_a_cell_array_that_claims_a_billion_cells_is_refused(tmp_path):
    savemat(tmp_path / "t.mat", {"cells": np.ones((3, 5), object)})
    content = (tmp_path / "t.mat").read_bytes()
    claim = content.replace(struct.pack("=II", 3, 5), struct.pack("=II", 1 << 15, 1 << 15), 1)
    (tmp_path / "t.mat").write_bytes(claim)
    with pytest.raises(InputError, match="claims more cells"):
        read_all(tmp_path / "t.mat")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"# name: t\n# type: matrix\n" + b" " * (2 << 20)),
        b"# name: t\n# type: double_range\n# base, limit, increment\n0 1e12 1\n",
        b"# name: t\n# type: diagonal matrix\n# rows: 1\n# columns: 999999999\n1\n",
    ],
    ids=["zipped", "range", "diagonal"],
)
def test_the_limit_holds_for_what_octave_text_unpacks_to(tmp_path, content):
    (tmp_path / "t.mat").write_bytes(content)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_all(tmp_path / "t.mat", max_bytes=1 << 20)


def test_a_chunk_counts_whole_however_small_its_array(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.create_dataset("t", data=[1.0], maxshape=[None], chunks=(1 << 18,), compression="gzip")
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_arrays(tmp_path / "t.h5", max_bytes=1 << 20)
