import sys

import pytest

from irs_core.programs import Program, ProgramError


def program(code, timeout_s=60):
    words = [sys.executable, "-S", "-c", f"import sys, time\n{code}"]
    return Program(words, role="child", timeout_s=timeout_s, max_line_bytes=1 << 20)


def test_a_greeting_comes_first_and_then_an_answer_to_each_line():
    with program("print('hello')\nfor line in sys.stdin: print(line.upper(), end='')") as child:
        assert child.read() == "hello"
        assert [child.ask("a"), child.ask("b" * 200_000)] == ["A", "B" * 200_000]


def test_a_program_that_reads_nothing_cannot_block_a_long_request():
    child = program("time.sleep(600)", timeout_s=0.05)
    with pytest.raises(ProgramError, match="the child did not answer within"):
        child.ask("x" * 1_000_000)
    with pytest.raises(ProgramError, match="is closed"):
        child.ask()
