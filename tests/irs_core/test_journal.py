import shutil

from irs_core.journal import Journal


def test_a_log_that_is_deleted_on_the_way_is_reported_but_a_renamed_one_is_not(tmp_path, caplog):
    (folder := tmp_path / "gone").mkdir()
    with Journal.start(folder / "a.jsonl", "test"):
        (folder / "a.jsonl").rename(tmp_path / "a.jsonl")
    with Journal.start(folder / "b.jsonl", "test"):
        shutil.rmtree(folder)
    assert caplog.messages == [f"{folder / 'b.jsonl'}: the log was deleted during the run."]
