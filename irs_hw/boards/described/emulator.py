"""The board's side of a description, without any I/O. It takes what is described, and no more."""

from collections.abc import Iterator

from irs_core.errors import InputError
from irs_hw.boards.described.dialogue import Dialogue, Step
from irs_hw.boards.described.template import FieldValues, Template
from irs_hw.boards.kind import Cells, Habits
from irs_hw.layout import Layout, Table, idle_table

_SPARE_S = 0.25  # A board is ready a little before the time that its host allows it.
_SHORTEST_PAUSE_S = 0.002


def habits_of(dialogue: Dialogue) -> Habits:
    line = dialogue.line
    pause_s = min(line.timeout_s / 2, 0.5)
    if _needs_pauses(dialogue):
        pause_s = _SHORTEST_PAUSE_S if line.type == "serial" else 0
    if line.type != "serial":
        return Habits(
            pause_s=pause_s, greeting=dialogue.banner.render() if dialogue.banner else b""
        )
    start_s = max(line.wait_s - _SPARE_S, 0)
    return Habits(pause_s=pause_s, start_s=start_s, resets_on_open=bool(start_s or line.banner))


def _needs_pauses(dialogue: Dialogue) -> bool:
    """Whether nothing else tells where a message ends."""
    open_ended = any(step.send and step.send.is_open_ended for step in dialogue.write)
    return open_ended or dialogue.line.type == "udp"


class DescribedFirmware:
    def __init__(self, layout: Layout, dialogue: Dialogue, cells: Cells, _serial: str) -> None:
        if cells.layout != layout:
            raise InputError("a described board has the layout of its file. Change it there.")
        self._dialogue, self._cells = dialogue, cells
        self._by_pauses = _needs_pauses(dialogue)
        (self._write,) = (step.send for step in dialogue.write if step.send and step.sends_table)
        self.start()

    def start(self) -> bytes:
        self._cells.clear()
        self._heard = b""
        self._is_open = not self._dialogue.open
        self._due: list[Step] = []  # The rest of the steps that are under way.
        self._summaries: list[tuple[Template, bytes]] = []  # Those steps' lengths and checksums.
        self._taken: Table | None = None  # Their table, once it has come.
        self._shown = idle_table(self._cells.layout)
        banner = self._dialogue.banner
        is_serial = self._dialogue.line.type == "serial"
        return banner.render() if banner and is_serial else b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        self._heard += data
        while self._heard:
            if (answer := self._take(paused=not data)) is not None:
                yield answer
            elif junk := self._junk() if data else len(self._heard):
                self._heard = self._heard[junk:]
                if self._dialogue.refuse:
                    yield self._dialogue.refuse[0].render()
            else:
                return

    def _take(self, paused: bool) -> bytes | None:
        """Carry out the request that was heard first, if there is one, and return its answer."""
        dialogue = self._dialogue
        choices = [dialogue.open, dialogue.close]
        if self._due:
            choices.insert(0, self._due)
        elif self._is_open:
            choices[:0] = dialogue.write, dialogue.read
        for steps in filter(None, choices):
            request = steps[0].send
            assert request
            if (paused or not request.is_open_ended) and (found := request.as_request(self._heard)):
                if request.coding and found.table is None:
                    return None
                self._is_open |= steps is dialogue.open
                return self._carry_out(steps, found)
        return None

    def _carry_out(self, steps: list[Step], found: FieldValues) -> bytes:
        said, self._heard = self._heard[: found.end], self._heard[found.end :]
        if not self._checks_out(steps, said, found.table):
            self._due = []
            return b"".join(one.render() for one in self._dialogue.refuse[:1])
        if found.table is not None:
            layout, before = self._cells.layout, self._cells.table
            self._cells.latch(layout.per_cell(layout.per_group(found.table)))
            self._shown = self._shown if self._cells.table is before else found.table
        end = next((at for at, step in enumerate(steps) if at and step.send), len(steps))
        self._due = steps[end:]
        answers = [step.expect for step in steps[:end] if step.expect]
        # A host must cope with what comes unasked, so some of it comes at the worst time.
        unasked = self._dialogue.ignore[:1] if answers else []
        return b"".join(one.render(self._reported) for one in [*unasked, *answers])

    @property
    def _reported(self) -> Table:
        """A board with stored beams knows which one it has applied, and nothing of stuck cells."""
        return self._shown if self._cells.layout.beams else self._cells.table

    def _checks_out(self, steps: list[Step], said: bytes, table: Table | None) -> bool:
        """Whether each length and checksum so far fits the table, which may be yet to come."""
        if steps is not self._due:
            self._summaries, self._taken = [], None
        if (request := steps[0].send) and request.has_summary:
            self._summaries.append((request, said))
        self._taken = taken = self._taken if table is None else table
        return taken is None or all(one.render(taken) == text for one, text in self._summaries)

    def _junk(self) -> int:
        """How many bytes are known to be no request, even before a pause."""
        opening = (step.send.render() for step in self._dialogue.open if step.send)
        if self._by_pauses or any(one.startswith(self._heard) for one in opening):
            return 0
        write, mark = self._write, self._write.end_mark[-1:]
        if mark and not write.is_raw:
            marks = write.render(self._reported).count(mark)
            rest = self._heard.split(mark, marks)
            if len(rest) > marks:
                return len(self._heard) - len(rest[-1])
        longest = max(
            step.send.longest
            for steps in (self._dialogue.open, self._dialogue.write, self._dialogue.read)
            for step in steps
            if step.send
        )
        return longest if len(self._heard) >= longest else 0
