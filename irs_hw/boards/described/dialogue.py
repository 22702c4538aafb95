"""What host and board say to each other, checked for sense. Driver and emulator share it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple, Self

from irs_hw.board import PROOFS, Proof
from irs_hw.boards.described.codes import Codings
from irs_hw.boards.described.keys import DescriptionKeys, LineKeys, StepKeys, Steps, wrong
from irs_hw.boards.described.template import Meanings, Template

_MOST_DATAGRAM_BYTES = 65_507


class Step(NamedTuple):
    send: Template | None
    expect: Template | None
    wait_s: float

    @property
    def sends_table(self) -> bool:
        return bool(self.send and self.send.coding)

    @property
    def gets_table(self) -> bool:
        return bool(self.expect and self.expect.coding)


@dataclass(frozen=True)
class Dialogue:
    line: LineKeys
    banner: Template | None
    refuse: list[Template]
    ignore: list[Template]
    open: list[Step]
    write: list[Step]
    read: list[Step]
    close: list[Step]
    proof: Proof

    @classmethod
    def of(cls, keys: DescriptionKeys, codings: Codings) -> Self:
        line = keys.line
        _check_line(line)
        write = _steps(keys.write, "write", line, codings)
        read = _steps(keys.read, "read", line, codings)
        if read and ([one.gets_table for one in read].count(True) != 1 or _table_step(read)):
            raise wrong("read", "needs one step whose `expect` has the table, and sends none.")
        for message in [one.expect for one in write + read] + [one.send for one in read]:
            if message and message.has_summary:
                raise wrong(message.key, "cannot have a length or a checksum. `write` sends those.")
        return cls(
            line=line,
            banner=Template(line.banner, "line.banner") if line.banner else None,
            refuse=_patterns(line.refuse, "line.refuse"),
            ignore=_patterns(line.ignore, "line.ignore"),
            open=_steps(keys.open, "open", line, codings.of_codebook),
            write=write,
            read=read,
            close=_steps(keys.close, "close", line),
            proof=_proof(keys.proof, write, read),
        )

    @property
    def after_table(self) -> list[Step]:
        """The steps of a write that follow the one with the table."""
        return self.write[_table_step(self.write)[0] + 1 :]

    @cached_property
    def answers(self) -> list[Template]:
        steps = self.open + self.write + self.read + self.close
        return [step.expect for step in steps if step.expect]


def answers_to(steps: list[Step]) -> tuple[Template, ...]:
    """What the board says to the first step, until another one sends."""
    own = [steps[0], *takewhile(lambda step: not step.send, steps[1:])]
    return tuple(step.expect for step in own if step.expect)


def _check_line(line: LineKeys) -> None:
    if line.type == "serial" and line.baud is None:
        raise wrong("line.baud", "is missing. Take it from the sketch's Serial.begin().")
    if line.type != "serial" and line.baud is not None:
        raise wrong("line.baud", "is only for a serial line. Drop it.")
    if line.type != "udp" and line.answer_port:
        raise wrong("line.answer_port", "is only for UDP. Drop it.")
    if line.type == "udp" and line.banner:
        raise wrong("line.banner", "cannot come over UDP, where the host speaks first.")


def _patterns(texts: str | list[str], key: str) -> list[Template]:
    return [Template(text, key) for text in ([texts] if isinstance(texts, str) else texts)]


def _steps(
    given: Steps, name: str, line: LineKeys, codings: Meanings = lambda name: None
) -> list[Step]:
    if isinstance(given, StepKeys):
        steps = [_step(given, name, line, codings)]
    else:
        steps = [_step(one, f"{name}[{at}]", line, codings) for at, one in enumerate(given)]
    if steps and not steps[0].send:
        raise wrong(name, "must begin with a `send`. What a board says first is `line.banner`.")
    return steps


def _step(keys: StepKeys, name: str, line: LineKeys, codings: Meanings) -> Step:
    if not (keys.send or keys.expect):
        raise wrong(name, "needs `send`, `expect` or both.")
    send = Template(keys.send, f"{name}.send", codings) if keys.send else None
    expect = Template(keys.expect, f"{name}.expect", codings) if keys.expect else None
    if send and send.has_wildcard:
        raise wrong(send.key, "cannot have {any}, which is for answers.")
    if send and line.type == "udp" and send.longest > _MOST_DATAGRAM_BYTES:
        raise wrong(send.key, f"is over the {_MOST_DATAGRAM_BYTES:,} bytes of a UDP datagram.")
    if expect and expect.is_open_ended and line.type != "udp":
        raise wrong(expect.key, 'varies in length, so it needs an end, such as "\\n".')
    return Step(send, expect, keys.wait_s)


def _table_step(steps: list[Step]) -> list[int]:
    return [at for at, step in enumerate(steps) if step.sends_table]


def _proof(stated: Proof | None, write: list[Step], read: list[Step]) -> Proof:
    """The best that the steps can prove, unless the description claims less."""
    if len(found := _table_step(write)) != 1:
        raise wrong(
            "write",
            'needs one step that sends the table, as in send = "{text}\\n"; or with [beams], '
            "the {beam}.",
        )
    before, after = write[: found[0]], write[found[0] :]
    if any(step.gets_table for step in before):
        raise wrong("write", "expects the table before it has sent it.")
    best: Proof = "acknowledged" if any(step.expect for step in after) else "sent"
    if stated == "acknowledged" and best == "sent":
        raise wrong("proof", "is acknowledged, but `write` expects no answer to the table.")
    if read or any(step.gets_table for step in after):
        best = "confirmed"
    if stated and PROOFS.index(stated) < PROOFS.index(best):
        raise wrong(
            "proof", f"is {stated}, but no `expect` has the table. These steps prove {best}."
        )
    return stated or best
