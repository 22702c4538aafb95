import json

import pytest

from irs_core.errors import InputError
from irs_hw.firmware import write_sketch


def test_the_command_writes_a_folder_that_the_arduino_ide_opens(irs, tmp_path):
    done = irs("firmware", "--out", "My Sketches/new", "--json")
    sketch = tmp_path / json.loads(done.stdout)["sketch"]
    assert sketch.name == f"{sketch.parent.name}.ino"
    assert sketch.parents[1] == tmp_path / "My Sketches/new"
    names = {path.name for path in sketch.parent.iterdir()}
    assert names == {"irs_board.ino", "irs_core.c", "irs_core.h", "layout.h"}


def test_writing_again_restores_a_missing_file(tmp_path):
    sketch = write_sketch(tmp_path)
    original = sketch.read_bytes()
    sketch.unlink()
    assert write_sketch(tmp_path).read_bytes() == original


def test_an_edited_sketch_is_left_as_it_is(irs, tmp_path):
    sketch = write_sketch(tmp_path)
    sketch.unlink()
    layout = sketch.with_name("layout.h")
    layout.write_text("mine")
    assert "layout.h" in irs("firmware", status=2).stderr
    assert layout.read_text() == "mine"
    assert not sketch.exists()


def test_a_file_in_the_folders_place_is_named(tmp_path):
    (tmp_path / "irs_board").write_text("notes")
    with pytest.raises(InputError, match=r"cannot make the folder .*irs_board"):
        write_sketch(tmp_path)
