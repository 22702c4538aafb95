import re

import pytest

from irs_core.errors import InputError
from irs_measure.meters.description import load_description
from tests.irs_measure.benches import changed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 2", "format_version = 3", "Upgrade"),
        ("trigger =", "triger =", "unknown field `triger`"),
        ('answer = "dbm"', 'answer = "watt"', "'watt' - at `answer`"),
        ("port = 5025", "port = 0", "at `port`"),
        ('ask = "INIT:CONT?"', 'ask = "INIT:CONT"', "`setup[0].ask` must be a query"),
        ('ask = "INIT:CONT?", ', "", "`setup[0]` needs `ask`"),
        ("CONT {found}", "CONT?", "`setup[0].undo` must not be a query"),
        (', undo = "FREQ:SPAN {found}"', "", "`setup[3]` does nothing"),
        ("{frequency_hz}", "{found.__class__}", "`setup[4].send` holds '{found.__class__}'"),
        ("INIT:IMM;", "INIT:IMM\\n", "`trigger[0]` must be one line"),
        ("MARK1:Y?", "MARK1:Y", "`read` needs a query"),
        ("port = 5025", 'frequencies = "X?"', "`frequencies` goes only with"),
        ("port = 5025", 'finished = { ask = "X?" }', "`finished` needs either"),
        ("port = 5025", 'finished = { ask = "X?", when = "1", busy_bit = 3 }', "needs either"),
        ("port = 5025", 'cw_frequency = [{ read = "X" }]', "`cw_frequency[0].read` must be a"),
        ("port = 5025", 'cw_frequency = [{ ask = "X?", read = "Y?" }]', "needs both `ask` and"),
    ],
)
def test_a_wrong_description_is_refused_by_its_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"my meter.toml.*{re.escape(message)}"):
        load_description(changed("analyzer", tmp_path, old, new))
