import pytest

from irs_core import journal
from irs_core.errors import InputError
from irs_core.readers.settings import read_toml


@pytest.mark.parametrize(
    ("version", "advice"),
    [
        ('"1"', "drop the quotes"),
        ('"1.0"', "drop the quotes"),
        ('"one"', "must be a whole number"),
        ("0", "must be a whole number"),
        ("[1]", "must be a whole number"),
        ("2", "Upgrade"),
    ],
)
def test_only_a_newer_version_asks_for_an_upgrade(tmp_path, version, advice):
    (tmp_path / "t.toml").write_text(f"format_version = {version}\n")
    (tmp_path / "t.jsonl").write_text(f'{{"format": "log", "format_version": {version}}}\n')
    with pytest.raises(InputError, match=advice) as of_toml:
        read_toml(tmp_path / "t.toml", version=1)
    with pytest.raises(InputError, match=advice) as of_log:
        journal.read(tmp_path / "t.jsonl", "log")
    for error in of_toml, of_log:
        assert ("Upgrade irs-lab" in str(error.value)) == (version == "2")
