import hashlib
import re
from pathlib import Path

import numpy as np
import pytest

from controller.network.model import load_model
from controller.network.model_card import MAX_MODEL_BYTES, read_card
from controller.solver.gains import Gains
from irs_core.errors import InputError

FORMATS = Path(__file__).parents[2] / "data" / "formats"
CONTENT = (FORMATS / "model-v1.tflite").read_bytes()


def resealed(old, new):
    """The file with other bytes of the same length, and a digest made as the docs describe."""
    assert len(old) == len(new)
    assert old in CONTENT
    digest = re.compile(rb'(?<="sha256":")[0-9a-f]{64}')
    unsealed = digest.sub(b"0" * 64, CONTENT.replace(old, new, 1))
    return digest.sub(hashlib.sha256(unsealed).hexdigest().encode(), unsealed)


def load(tmp_path, content):
    (tmp_path / "m.tflite").write_bytes(content)
    return load_model(tmp_path / "m.tflite")


@pytest.mark.parametrize("name", ["model-v1.tflite", "model-v1-paper.tflite"])
def test_a_version_1_file_still_opens_and_decides(name):
    gains = Gains(np.array([[2.0, 9.0], [8.0, 3.0]]), np.array([2.0, 2.5]))
    assert load_model(FORMATS / name).associate(gains, np.array([1, 1])).tolist() == [1, 0]


def test_any_flipped_bit_is_refused_before_the_runtime_sees_it():
    for place in [*range(600), *range(600, len(CONTENT), 13)]:
        damaged = bytearray(CONTENT)
        damaged[place] ^= 1 << place % 8
        with pytest.raises(InputError, match=r"m\.tflite"):
            read_card(bytes(damaged), "m.tflite")


@pytest.mark.parametrize("length", [8, 40, 300, len(CONTENT) // 2, len(CONTENT) - 1])
def test_a_file_that_is_cut_short_is_called_damaged(tmp_path, length):
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path, CONTENT[:length])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a TFLite model"),
        (b"version https://git-lfs.github.com/spec/v1\n", "not a TFLite model"),
        (CONTENT.replace(b"irs-lab\0", b"someone\0"), "foreign"),
        (CONTENT + b"\n", "checksum"),
        (CONTENT.replace(b'"format_version":1', b'"format_version":2'), "version 2.*Upgrade"),
        (resealed(b'"assignment"', b'"assignmenx"'), "metadata is unreadable"),
        (resealed(b'"shape":[2,2]', b'"shape":[3,3]'), "does not run"),
    ],
    ids=["empty", "text", "foreign", "longer", "newer", "unknown input", "other shape"],
)
def test_an_unusable_file_is_refused_with_the_reason(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_an_intact_file_whose_outputs_differ_here_fails_its_self_test(tmp_path):
    last = re.findall(rb'"output":\[[^]]*\]', CONTENT)[-1]
    wrong = b'"output":[0.5,0.5,0.5,0.5]'.ljust(len(last))
    with pytest.raises(InputError, match="fails its self-test"):
        load(tmp_path, resealed(last, wrong))


def test_an_oversized_or_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 16 MiB"):
        load(tmp_path, CONTENT.ljust(MAX_MODEL_BYTES + 1))
    with pytest.raises(InputError, match="cannot read"):
        load_model(tmp_path / "absent.tflite")
