"""The bytes that binary files begin with, and what a message calls such a file."""

import re

START_BYTES = 4096
NPY, HDF5, GZIP, ZIP = b"\x93NUMPY", b"\x89HDF", b"\x1f\x8b", b"PK"
MATLAB = re.compile(rb"MATLAB \d\.\d MAT-file")
OCTAVE_BINARY = b"Octave-1-"
# A ZIP file gives the name of its first member at byte 30.
NPZ = re.compile(rb"PK\x03\x04.{26}[^\0\n]{1,200}?\.npy", re.DOTALL)

_KINDS = {
    NPY: "a NumPy array",
    NPZ.pattern: "a NumPy archive",
    MATLAB.pattern: "a MATLAB file",
    OCTAVE_BINARY: "a binary Octave file",
    HDF5: "an HDF5 file",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/)": "an Office file",
    rb"PK\x03\x04": "a ZIP archive",
    rb"\xd0\xcf\x11\xe0": "an old Office file, such as .xls",
    GZIP: "a gzip archive",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"%PDF-\d": "a PDF file",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"...\0TFL3": "a TFLite model",
}


def binary_kind(start: bytes) -> str | None:
    return next((kind for magic, kind in _KINDS.items() if re.match(magic, start, re.DOTALL)), None)
