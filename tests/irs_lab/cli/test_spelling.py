import pytest

from irs_hw import InputError, Plan, load_table
from irs_lab.cli.spelling import as_options


@pytest.mark.parametrize(
    ("python", "command_line"),
    [
        ("Choose `frequency_hz=`.", "Choose --frequency-hz."),
        ("add `unit='deg'` or `insecure=True`", "add --unit deg or --insecure"),
        ("`maps=['a=b:N', 'c=d:K']` `tiles=4`", "--map a=b:N --map c=d:K --tiles 4"),
        ("the id `x=y` and `irs boards`", "the id `x=y` and `irs boards`"),
    ],
)
def test_arguments_become_options(python, command_line):
    assert as_options(python) == command_line


def test_one_fault_is_told_to_each_caller_in_their_own_words(irs, tmp_path):
    (tmp_path / "two.hex").write_text(f"0x{'0' * 64}\n0x{'F' * 64}\n")
    with pytest.raises(InputError, match=r"choose one with `entry=`\."):
        load_table(tmp_path / "two.hex", Plan.offline(["opensourceris"]))
    done = irs("flash", "two.hex", "--board=opensourceris", "--dry-run", status=2)
    assert "choose one with --entry." in done.stderr
