import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from irs_hw import Direction, steer
from protocol import Client
from tests.irs_lab.console.boards import F, Readable

pytestmark = pytest.mark.browser


@pytest.fixture
def octave(tmp_path):
    """Runs a script beside the class, as the console hands it out."""

    def run(call, script):
        source = call.raw(f"/assets/{call.token}/IrsConsole.m").content
        (tmp_path / "IrsConsole.m").write_bytes(source)
        (tmp_path / "lab.m").write_text(f"address = '{call.url}';\n{script}")
        done = subprocess.run(
            ["octave-cli", "--norc", "--no-history", "lab.m"],
            cwd=tmp_path,
            env=os.environ | {"no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_manuals_example_runs(octave, call, board):
    page = (Path(__file__).parents[3] / "docs/console.md").read_text()
    [example] = re.findall(r"```matlab\n(.*?)```", page, re.DOTALL)
    assert octave(call, example + "assert(table, eye(16));").strip() == "confirmed"
    aim = {"frequency_hz": 5.53e9, "source": Direction(0), "target": Direction(30)}
    assert np.array_equal([board.table], steer(call.surface.plan, **aim))


def test_rows_stay_rows_on_boards_of_any_shape(octave, serve, board):
    letter = "f = zeros(16); f(:, 1) = 1; f(1, 1:12) = 1; f(6, 1:8) = 1;"
    back = "irs = IrsConsole(address); irs.flash(given); assert(irs.read(), given);"
    row, column = Readable(1, 3, bits=2), Readable(2, 1)
    octave(serve(board.spec, row, column), f"{letter} given = {{f, [1 2 3], [0; 1]}}; {back}")
    assert np.array_equal(board.table, F)
    assert (row.table.tolist(), column.table.tolist()) == ([[1, 2, 3]], [[0], [1]])
    octave(serve(Readable(2, 3), Readable(2, 3)), f"given = {{[1 1 0; 0 0 0], ones(2, 3)}}; {back}")
    octave(serve(Readable(1, 3)), f"given = [1 1 0]; {back}")


def test_a_stale_token_is_named_as_the_cause(octave, call):
    script = "try, read(IrsConsole([address 'x'])); catch failure, disp(failure.message); end"
    assert "each start has a new one" in octave(call, script)


def test_a_refusal_is_an_error_with_its_cause(octave, watcher, controller, irs_board):
    script = """
        irs = IrsConsole(address);
        try, irs.flash(eye(3)); catch failure, disp(failure.message); end
        try, irs.flash(ones(20, 80)); catch failure, disp(failure.message); end
        irs.take_over = true;
        irs.flash(2 * ones(20, 80));
    """
    with Client(controller.address, timeout_s=30, hold_s=600):
        size, taken = octave(watcher, script).splitlines()
    assert "the table is 3 x 3" in size
    assert "another client" in taken
    assert (irs_board.table == 2).all()


def test_the_meter_is_read_for_each_user(octave, serve):
    call = serve(board := Readable(), meter=lambda: [-40.0 - board.read().sum(), -60.5])
    octave(
        call,
        "irs = IrsConsole(address); irs.flash(ones(2, 3)); assert(irs.measure(), [-46 -60.5]);",
    )
