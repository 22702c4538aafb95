"""Follows the manual's pages on the Pi word for word, with stand-ins for what needs a real one."""

import re
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

PAGES = [Path(__file__).parents[2] / f"docs/{name}.md" for name in ("raspberry-pi", "installing")]

STAND_INS = """
sudo() { [ "$1" != -u ] || shift 2; "$@"; }
place() { case $1 in pi:/*) echo "${1#pi:}" ;; pi:) echo "$PI_HOME" ;; *) echo "$1" ;; esac; }
scp() { [ $# -eq 2 ] && cp "$(place "$1")" "$(place "$2")"; }
"""


def blocks(heading=""):
    """The label and text of each block of code under a heading, or on the whole pages."""
    text = "\n## ".join(page.read_text() for page in PAGES)
    sections = (one for one in text.split("\n## ") if one.startswith(heading))
    found = re.findall(r"(?ms)^```([^\n]+)\n(.*?)^```", "\n".join(sections))
    assert found, heading
    return found


class Computer(NamedTuple):
    home: Path
    environment: dict[str, str]


class Systemd(ExitStack):
    """Runs the one unit, which `start` gives as a context."""

    def __init__(self, start):
        super().__init__()
        self._start, self.process, self.address = start, None, None

    def obey(self, line):
        match line.removeprefix("sudo ").split():
            case ["systemctl", "enable", "--now", "irs-controller"] | [
                "systemctl",
                "restart",
                "irs-controller",
            ]:
                self._restart()
            case ["systemctl", "reload", "irs-controller"]:
                self.process.send_signal(signal.SIGHUP)
            case ["journalctl", "-fu", "irs-controller"]:
                assert self.process.poll() is None
            case _:
                raise AssertionError(f"no stand-in for: {line}")

    def _restart(self):
        if self.process:
            self.process.terminate()
            assert self.process.wait() == 0
        self.process = self.enter_context(self._start())
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.process.stderr.read()


class Reader:
    """`places` holds the words of the page that are others here, such as paths."""

    def __init__(self, run, computers, places, systemd=None):
        self._run, self._computers, self._places = run, computers, places
        self._systemd, self._editing = systemd, None

    def follow(self, heading):
        """Do all that a section says. Returns what each `irs COMMAND` printed."""
        said = {}
        for label, text in blocks(heading):
            for line in text.splitlines():
                if label == "toml":
                    self._set(line)
                elif line.startswith("sudoedit "):
                    self._editing = Path(self._here(line.removeprefix("sudoedit ")))
                elif re.match("(sudo )?(systemctl|journalctl) ", line):
                    self._systemd.obey(line)
                else:
                    printed = self._type(label.removeprefix("sh "), line)
                    said |= dict.fromkeys(re.findall(r"\birs [a-z]+", line), printed)
        return said

    def _type(self, computer, line):
        home, environment = self._computers[computer]
        if self._systemd and self._systemd.address:
            line = line.replace("tcp://pi:5555", self._systemd.address)
        environment = environment | {"PI_HOME": str(self._computers["pi"].home)}
        return self._run("sh", "-ec", STAND_INS + self._here(line), cwd=home, **environment).stdout

    def _set(self, line):
        """Take the `#` from a setting, in place of the one that held before."""
        text = self._editing.read_text()
        assert f"\n# {line}\n" in text
        text = re.sub(f"(?m)^{line.split()[0]} = .*\n", "", text)
        text = text.replace(f"\n# {line}\n", f"\n{self._here(line)}\n")
        # Only this computer, and a port that is free.
        self._editing.write_text(re.sub("(?m)^bind = .*", 'bind = "tcp://127.0.0.1:0"', text))

    def _here(self, text):
        for word, ours in self._places.items():
            text = text.replace(word, ours)
        return text
