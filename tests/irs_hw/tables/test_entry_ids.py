import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from irs_hw import InputError, Plan, load_codebook, load_table

DATA = Path(__file__).parents[2] / "data/tables"
PLAN = Plan.offline(["opensourceris"])
ROWS = [[0, 0, 1, 1] * 4, [1, 1, 0, 0] * 4, [0, 1, 0, 1] * 4]
HEX = ["0x" + digit * 64 for digit in "3c5"]


def write(tmp_path, text):
    for mark, pattern in zip("ABC", HEX, strict=True):
        text = text.replace("$" + mark, pattern)
    (tmp_path / "t.txt").write_text(text)
    return tmp_path / "t.txt"


def assert_ids(path, ids):
    assert [entry.id for entry in load_codebook(path, PLAN)] == ids.split()
    for name, row in zip(ids.split(), ROWS, strict=False):
        assert np.array_equal(load_table(path, PLAN, entry=name), [[row] * 16])


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("id-python-list.txt", "2 0 1"),
        ("id-column-and-power.csv", "1 2 3"),
        ("id-power-as-id.csv", "0 1 2"),
    ],
)
def test_files_as_labs_keep_them(name, ids):
    assert_ids(DATA / name, ids)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("[{'ID': '7', 'hex': '$A'}, {'hex': '$B', 'ID': '3', 'az': 30}]", "7 3"),
        ('{"id": 7, "hex": "$A"}\n{"id": 3, "hex": "$B"}\n', "7 3"),
        ("b = [\n {\n  'id': 7,\n  'hex': '$A',\n },\n {\n  'hex': '$B',\n  'id': 3,\n }]", "7 3"),
        ("- hex: $A\n  id: 7\n- hex: $B\n  id: 3\n", "7 3"),
        ("beams = {7: '$A', 3: '$B'}", "7 3"),
        ("beams = {\n  7: $A,\n  3: $B,\n}", "7 3"),
        ("beams = [(7, '$A'), (3, '$B')]", "7 3"),
        ('[{"index": 7, "hex": "$A"}, {"index": 3, "hex": "$B"}]', "7 3"),
        ('beams[7] = "$A"\nbeams[3] = "$B"', "7 3"),
        ("Pattern 7: $A at 5.5 GHz\nPattern 3: $B at 5.6 GHz", "7 3"),
        ("$A, // beam 7\n$B, // beam 3", "7 3"),
        ("# beam 7\n$A\n# beam 3\n$B", "7 3"),
        ("power,pattern,id\n50,$A,7\n51,$B,3", "7 3"),
        ("id;pattern\nleft;$A\nright;$B", "left right"),
        ("7.0\t$A\t-50,5\n3.0\t$B\t-51", "7 3"),
        ("7 $A left -50 dBm\n3 $B right 2 dBm", "7 3"),
        ("7;$A;5530\n3;$B;5530", "7 3"),
        ("2024-05-01 12:00:01,7,$A\n2024-05-01 12:00:02,3,$B", "7 3"),
        ("$A 7\n$B 3", "7 3"),
        ("1,$A,30\n2,$B,40", "1 2"),
        (",pattern,angle\n0,$A,30\n1,$B,40", "0 1"),
        ("pattern;power\n$A;50\n$B;51", "0 1"),
        ("$A;50.5\n$B;51", "0 1"),
        ("$A;\N{MINUS SIGN}50\n$B;\N{MINUS SIGN}51", "0 1"),
        ("$A az=10\n$B az=0", "0 1"),
        ("$A [-50dBm]\n$B [-51dBm]", "0 1"),
        ('ris_0.set_pattern("$A")\ntime.sleep(5)\nris_0.set_pattern("$B")', "0 1"),
        ("$A [OK]\n$B [OK]", "0 1"),
        ("b = [\n{'beam': 7, 'hex': '$A'},\n{'beam': 3, 'hex': '$B'}]", "7 3"),
        ("7 \x1b[32m$A\x1b[0m\n3 $B", "7 3"),
        ("$A [7]\n$B [7a]", "7 7a"),
    ],
)
def test_an_id_is_kept_and_no_other_number_becomes_one(tmp_path, text, ids):
    assert_ids(write(tmp_path, text), ids)


@pytest.mark.parametrize(
    "text",
    [
        "7;$A;30\n3;$B;40",
        "30;$A;1\n40;$B;2",
        "-30;$A\n0;$B",
        "$A;-3\n$B;0",
        "$A row 1\n$B row 0",
        "$A slot=1\n$B slot=0",
    ],
)
def test_a_number_of_unclear_role_forbids_choosing_but_not_playing(tmp_path, text):
    path = write(tmp_path, text)
    assert [entry.tables[0][0].tolist() for entry in load_codebook(path, PLAN)] == ROWS[:2]
    with pytest.raises(InputError, match=r"cannot tell whether the number .* is its id"):
        load_table(path, PLAN, entry=1)


def test_ids_in_a_workbook_a_struct_array_and_a_python_dict(tmp_path):
    book = openpyxl.Workbook()
    for line in ["No.", "pattern", "angle"], [7, HEX[0], 30], [3, HEX[1], 40]:
        book.active.append(line)
    book.save(tmp_path / "t.xlsx")
    assert_ids(tmp_path / "t.xlsx", "7 3")
    beams = np.array([(7, [ROWS[0]] * 16), (3, [ROWS[1]] * 16)], [("id", "O"), ("table", "O")])
    savemat(tmp_path / "t.mat", {"beams": beams})
    assert_ids(tmp_path / "t.mat", "7 3")
    assert_ids(write(tmp_path, f"book = { ({7: [ROWS[0]] * 16, 3: [ROWS[1]] * 16}) }"), "7 3")


def test_an_id_with_line_breaks_stays_in_its_comment(irs, tmp_path):
    (tmp_path / "t.json").write_text(json.dumps([{"id": "a\n1,1\r\x1b[2J\u2028b", "hex": HEX[0]}]))
    shown = irs("flash", "t.json", "--board=opensourceris", "--dry-run", "--play").stdout
    assert shown.splitlines()[0] == r"# entry a\n1,1\r\x1b[2J\u2028b"
    assert len(shown.splitlines()) == 17
