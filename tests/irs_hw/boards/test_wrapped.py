import numpy as np
import pytest

from irs_hw import BoardError, InputError, Layout, Mount, Surface, flash, open_board

TABLE = np.array([[0, 1, 1], [1, 0, 0]], np.uint8)


class Panel:
    layout = Layout(2, 3, 1, 0.02, 0.02)

    def __init__(self, answer=lambda table: None):
        self.answer, self.closed = answer, False

    def write(self, table):
        self.table = table
        return self.answer(table)

    def close(self):
        self.closed = True


def spoil(table):
    table[0, 0] = 1
    return table


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (lambda table: None, "sent"),
        (lambda table: True, "acknowledged"),
        (lambda table: table.tolist(), "confirmed"),
        (spoil, "mismatch"),
        (lambda table: False, "unreachable"),
        (lambda table: 0, "unreachable"),
        (lambda table: {"ok": True}, "unreachable"),
        (lambda table: 1 / 0, "unreachable"),
    ],
)
def test_the_status_is_what_the_answer_proves(answer, status):
    with Surface.open([panel := Panel(answer)]) as surface:
        assert surface.write([TABLE.ravel()])[0].status == status
    assert panel.closed


def test_one_that_can_be_read_is_held_to_that_however_it_is_mounted():
    panel = Panel(lambda table: True)
    panel.read = lambda: panel.table
    with Surface.open([Mount.of(panel, rotation_deg=180)]) as surface:
        assert flash(surface, TABLE)[0].status == "confirmed"
        np.testing.assert_array_equal(panel.table, TABLE[::-1, ::-1])
        panel.read = lambda: np.zeros((2, 3))
        with pytest.raises(BoardError, match="holds another table"):
            flash(surface, TABLE)


@pytest.mark.parametrize("wrong", [Panel, object(), 3])
def test_what_is_no_board_is_refused(wrong):
    with pytest.raises(InputError, match="is no board"):
        Surface.open([wrong])


class Sdk(Panel):
    def __init__(self, port):
        super().__init__(lambda table: port == "usb0")


def test_a_plug_in_may_be_a_class_and_a_broken_one_harms_no_other(tmp_path, monkeypatch):
    (info := tmp_path / "sdk-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: sdk\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        f"[irs_lab.boards]\nsdk = {__name__}:Sdk\nbad = gone:Kind"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with open_board("sdk:usb0") as board:
        board.write(TABLE)
    assert board.proof == "acknowledged"
    for spec, message in [
        ("bad:x", "did not load"),
        ("sdk:emulated", "no emulator"),
        ("x", "bad, sdk"),
    ]:
        with pytest.raises(InputError, match=message):
            open_board(spec)
