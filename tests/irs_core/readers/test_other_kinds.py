"""Files that hold something else than what is wanted, or something else beside it."""

import gzip
import io
import pickle
import struct
import zlib

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from irs_core.errors import InputError
from irs_core.readers.arrays import read_arrays
from irs_core.readers.text import read_text

MATRIX = np.array([[1, 2, 3], [4, 5, 6]])
INT8, UINT8, INT32, UINT32, ARRAY, COMPRESSED = 1, 2, 5, 6, 14, 15


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(kind, name, shape, *content):
    """As "MAT-File Format" lays it out: flags, shape, name, content. An object has no shape."""
    sizes = element(INT32, struct.pack("<2i", *shape)) if shape else b""
    flags = element(UINT32, struct.pack("<II", kind, 0))
    return element(ARRAY, flags + sizes + element(INT8, name) + b"".join(content))


def matlab_object(name, kind):
    handle = array(13, b"", (6, 1), element(UINT32, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    return array(17, name, None, element(INT8, b"MCOS"), element(INT8, kind), handle)


def numbers(name):
    return array(9, name, MATRIX.shape, element(UINT8, bytes(MATRIX.ravel("F").tolist())))


def mat_file(path, *variables, packed=False):
    contents_of_objects = array(9, b"", (1, 8), element(UINT8, bytes(8)))
    parts = [*variables, contents_of_objects]
    if packed:
        parts = [
            struct.pack("<II", COMPRESSED, len(one)) + one for one in map(zlib.compress, parts)
        ]
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + b"".join(parts))
    return path


@pytest.mark.parametrize("packed", [False, True])
def test_matlabs_objects_are_left_out_wherever_they_stand(tmp_path, packed):
    names = element(INT32, struct.pack("<i", 8)), element(INT8, b"when\0\0\0\0table\0\0\0")
    setup = array(2, b"setup", (1, 1), *names, matlab_object(b"", b"datetime"), numbers(b""))
    variables = matlab_object(b"note", b"string"), numbers(b"T"), matlab_object(b"log", b"table")
    path = mat_file(tmp_path / "t.mat", *variables, setup, packed=packed)
    arrays = read_arrays(path, enough=lambda _: False)
    assert {name: one.tolist() for name, one in arrays.items()} == {
        "T": MATRIX.tolist(),
        "setup.table": MATRIX.tolist(),
    }
    with pytest.raises(InputError, match="`log` is not plain numbers"):
        read_arrays(path, needed=["log"])


def test_a_sparse_mask_as_octave_writes_it_is_left_out(tmp_path):
    rows, columns = (element(INT32, struct.pack("<2i", *one)) for one in ((0, 1), (0, 2)))
    mask = array(0x209, b"mask", (3, 1), rows, columns, element(UINT8, b"\1\1"))
    assert list(read_arrays(mat_file(tmp_path / "t.mat", mask, numbers(b"T")))) == ["T"]


def test_a_file_of_objects_alone_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="holds no numeric array"):
        read_arrays(mat_file(tmp_path / "t.mat", matlab_object(b"T", b"table")))


@pytest.mark.parametrize(
    ("save", "kind"),
    [
        (lambda file: np.save(file, MATRIX), "a NumPy array"),
        (lambda file: np.savez(file, large=np.zeros(1 << 18)), "a NumPy archive"),
        (lambda file: savemat(file, {"T": MATRIX}), "a MATLAB file"),
        (lambda file: openpyxl.Workbook().save(file), "an Office file"),
        (lambda file: pickle.dump([1, 2], file), "a Python pickle"),
        (lambda file: file.write(gzip.compress(b"1,2")), "a gzip archive"),
        (lambda file: file.write(b"1,2\0\0\0,3,4,5"), "not a text file"),
    ],
)
def test_a_binary_file_is_named_for_what_it_is_whatever_its_name_and_size(tmp_path, save, kind):
    save(content := io.BytesIO())
    (tmp_path / "t.txt").write_bytes(content.getvalue())
    with pytest.raises(InputError, match=f"is {kind}, but what is needed here is a list"):
        read_text(tmp_path / "t.txt", max_bytes=1 << 20, wanted="a list")


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("solve --scenario t.npz --frames 1", "`irs bs --channels`"),
        ("solve --scenario lab --frames 1 --states t.npz", "state and phase_deg"),
        ("flash t.npz --surface t.npz --dry-run", "a TOML file"),
    ],
)
def test_a_command_says_what_it_takes_in_place_of_an_archive(irs_here, line, wanted):
    np.savez("t.npz", table=MATRIX)
    said = irs_here(line, status=2).err
    assert "t.npz is a NumPy archive" in said
    assert wanted in said
