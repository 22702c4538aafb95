import shutil

import pytest

from irs_core import journal
from irs_core.errors import InputError
from irs_core.journal import Journal


def test_a_log_that_is_deleted_on_the_way_is_reported_but_a_renamed_one_is_not(tmp_path, caplog):
    (folder := tmp_path / "gone").mkdir()
    with Journal.start(folder / "a.jsonl", "test"):
        (folder / "a.jsonl").rename(tmp_path / "a.jsonl")
    with Journal.start(folder / "b.jsonl", "test"):
        shutil.rmtree(folder)
    assert caplog.messages == [f"{folder / 'b.jsonl'}: the log was deleted during the run."]


@pytest.mark.parametrize(("cut", "kept"), [(0, [1, 2]), (1, [1, 2]), (2, [2])])
def test_a_last_record_is_lost_only_if_more_than_its_line_end_is(tmp_path, cut, kept):
    with Journal.start(path := tmp_path / "a.jsonl", "test") as log:
        log.add(n=1)
    path.write_bytes(path.read_bytes()[: -cut or None])
    with Journal.resume(path, journal.idle_size(path)) as log:
        log.add(n=2)
    assert [record["n"] for record in journal.read(path, "test")[1:]] == kept


def test_a_log_saved_as_utf16_is_not_called_damaged(tmp_path):
    with Journal.start(path := tmp_path / "a.jsonl", "test") as log:
        log.add(n=1)
    for encoding in ["utf-16", "utf-16-le", "utf-16-be"]:
        (saved := tmp_path / "b.jsonl").write_text(path.read_text(), encoding)
        with pytest.raises(InputError, match="in UTF-8"):
            journal.read(saved, "test")


def test_a_live_log_is_refused_and_left_whole_until_its_run_ends(tmp_path):
    with Journal.start(path := tmp_path / "a.jsonl", "test") as live:
        size = path.stat().st_size
        for second in (lambda: journal.idle_size(path), lambda: Journal.resume(path, size)):
            with pytest.raises(InputError, match="another run is still writing"):
                second()
        live.add(n=1)
    assert [record["n"] for record in journal.read(path, "test")[1:]] == [1]
    with pytest.raises(InputError, match="has just added"):
        Journal.resume(path, size)
