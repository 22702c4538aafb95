"""The manual's terminal sessions, typed in order into an empty folder, print what they show.

A block labelled with a file's name is added to that file. In a `console` block, `...` stands for
any text, numbers may differ, and notes are left out. A `console background` block keeps running
to the page's end.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.test_docs import PAGES

BLOCK = re.compile(r"(?ms)^```(\w+) ?([^\n]*)\n(.*?)^```")
COMMAND = re.compile(r"(?m)^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)")


def shows(shown, printed):
    def plain(text):
        return re.sub(r"\s+", " ", re.sub(r"[-+]?\d+(\.\d+)?", "0", text)).strip()

    parts = [re.escape(plain(part)) for part in shown.split("...")]
    return re.fullmatch(".*".join(parts), plain(printed)) is not None


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in page.read_text()], ids=lambda page: page.name
)
def test_a_pages_commands_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    with ExitStack() as running:
        for language, label, text in BLOCK.findall(page.read_text()):
            if "." in label:
                with Path(label).open("a") as file:
                    file.write(text + "\n")
            for command, shown in COMMAND.findall(text) if language == "console" else []:
                printed = start(command, running) if label == "background" else run(command)
                assert shows(shown, printed), f"$ {command}\n{printed}"


def run(command):
    done = subprocess.run(f"{command} 2>&1", shell=True, capture_output=True, text=True)
    assert done.returncode == 0, f"$ {command}\n{done.stdout}"
    return re.sub(r"(?m)^note: .*\n", "", done.stdout)


def start(command, running):
    process = subprocess.Popen(f"exec {command}", shell=True, stdout=subprocess.PIPE, text=True)
    running.enter_context(process)
    running.callback(process.terminate)
    return process.stdout.readline()


def test_other_words_or_further_lines_would_be_noticed():
    assert shows("tile 0: confirmed\n...\n", "tile 12:  confirmed\nmore\n")
    assert not shows("tile 0: confirmed\n", "tile 0: sent\n")
    assert not shows("tile 0: confirmed\n", "tile 0: confirmed\nmore\n")
