"""Pushed reports as a meter. Each is an average, so the first after a table is of two tables."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Annotated

from msgspec import Meta, Struct

from irs_core.errors import InputError, MissingValueError, RunError
from irs_core.readers.text import listed, quoted
from irs_hw.ports.serial_stream import FAILURES
from irs_measure.meters.address import split_address
from irs_measure.meters.lines.fields import LevelReport, LineFormat, alternating_field, plain, split
from irs_measure.meters.lines.sources import open_source
from irs_measure.meters.meter import MAX_DBM, Meter, Value

_log = logging.getLogger(__name__)

_SLICE_S = 0.1
_ROLL_CALL_REPORTS = 3  # By one user's third report, every other has had a whole period.
_JUDGED_LINES = 12  # Three rounds of four users.
_USAGE = (
    "It takes field, missing, id, users, match, skip and baud, as in "
    "tcp://HOST:PORT?field=2&missing=-1000&id=1."
)

_Name = Annotated[str, Meta(min_length=1)]


class _Options(Struct, forbid_unknown_fields=True):
    field: _Name | None = None
    missing: str = ""
    id: _Name | None = None
    users: _Name | None = None
    match: str = ""
    skip: Annotated[int, Meta(ge=0, le=10**6)] = 1
    baud: Annotated[int, Meta(ge=50, le=10**8)] = 115_200


class LinesMeter(Meter):
    """Each call drops what has queued up and `skip` more reports of each user, and takes the next.

    A user's reports that arrive together count as one, the newest: their writer held them back.
    """

    def __init__(self, address: str, *, name: str, timeout_s: float) -> None:
        place, options = split_address(address, _Options, name=name, usage=_USAGE)
        if options.users and not options.id:
            raise InputError(f"{name}: users needs id, the field that names them.\n{_USAGE}")
        self._name, self._timeout_s, self._options = name, timeout_s, options
        self._format = LineFormat(
            options.field or "0", options.id, _items(options.missing), options.match
        )
        self._users = _items(options.users or "") if options.id else [""]
        self._noticed: set[str] = set()
        self._first_lines: list[str] = []
        self._source = open_source(place, options.baud)
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._keep_empty, name="meter's lines", daemon=True).start()

    def __call__(self) -> Value | list[Value]:
        with self._lock:
            self._users = self._users or self._roll_call()
            counts: Counter[str] = Counter()
            taken: dict[str, LevelReport] = {}
            waiting = set(self._users)
            for reports in self._arrivals(waiting):
                self._notice_newcomers(reports)
                counts.update(reports.keys())
                fresh = {user for user in waiting if counts[user] > self._options.skip}
                taken |= {user: reports[user] for user in fresh}
                waiting -= fresh
                if not waiting:
                    break
        values = [self._value(taken[user]) for user in self._users]
        return values if len(values) > 1 else values[0]

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._source.close()

    def _keep_empty(self) -> None:
        """Between readings. A full queue would block the sender, which then holds old reports."""
        while not self._closed.wait(_SLICE_S):
            with self._lock, suppress(*FAILURES):  # The next reading meets the failure again.
                if not self._closed.is_set():
                    self._source.drop_queued()

    def _arrivals(self, waiting: Collection[str]) -> Iterator[dict[str, LevelReport]]:
        """From now on, each user's newest report of those that came together. Ends by raising."""
        deadline, last_line, has_reports = time.monotonic() + self._timeout_s, "", False
        try:
            if not self._closed.is_set():
                self._source.drop_queued()
            while not self._closed.is_set():
                if (left_s := deadline - time.monotonic()) <= 0:
                    raise self._too_few(waiting, last_line, has_reports)
                lines = self._source.read(min(left_s, _SLICE_S))
                reports = list(filter(None, map(self._format.parse, lines)))
                last_line = lines[-1] if lines else last_line
                has_reports = has_reports or bool(reports)
                self._judge(reports)
                yield {report.user: report for report in reports}
        except FAILURES as error:
            reason = getattr(error, "strerror", None) or error
            raise RunError(f"lost the meter {self._name}: {reason}.") from None
        raise RunError(f"the meter {self._name} is closed. Open it again.")

    def _roll_call(self) -> list[str]:
        counts: Counter[str] = Counter()
        for reports in self._arrivals(()):
            counts.update(reports.keys())
            if _ROLL_CALL_REPORTS in counts.values():
                break
        users = sorted(counts, key=lambda user: (len(user), user))  # So 9 comes before 10.
        if len(users) > 1:
            _log.warning("the users of %s are, in order, the ids %s.", self._name, listed(users))
        return users

    def _notice_newcomers(self, users: Collection[str]) -> None:
        if self._options.users:
            return
        for user in set(users) - self._noticed - set(self._users):
            self._noticed.add(user)
            _log.warning("%s has a new id, %s, which is left out.", self._name, quoted(user))

    def _judge(self, reports: list[LevelReport]) -> None:
        """Look whether the address leaves out something that changes what the lines mean."""
        if reports and not self._options.field and len(split(reports[0].line)) > 1:
            line = reports[0].line
            if split(line)[1].lower() not in ("db", "dbm"):
                raise RunError(
                    f"the meter {self._name} sends several fields: {_numbered(line)}.\n"
                    "Name the one with the level: end its address in ?field=N."
                )
        if self._options.id or len(self._first_lines) >= _JUDGED_LINES:
            return
        self._first_lines += [report.line for report in reports]
        if len(self._first_lines) >= _JUDGED_LINES:
            column = alternating_field(self._first_lines[:_JUDGED_LINES])
            if column is not None and str(column) != self._format.level:
                _log.warning(
                    "field %d of %s takes turns, as users' ids do. If they are, add id=%d to its "
                    "address, or their levels are mixed.",
                    *(column, self._name, column),
                )

    def _value(self, report: LevelReport) -> Value:
        if math.isnan(report.level_dbm):
            raise MissingValueError(f"the meter {self._name} has no value: {quoted(report.line)}.")
        if MAX_DBM < abs(report.level_dbm) < math.inf:
            raise RunError(
                f"the meter {self._name} gave {report.level_dbm:g}, which is not a power in dBm.\n"
                f"Its fields are {_numbered(report.line)}. Name another, or if that number means "
                f"no value, add missing={report.level_dbm:g} to its address."
            )
        return report.level_dbm

    def _too_few(self, waiting: Collection[str], last_line: str, has_reports: bool) -> RunError:
        meter, within = f"the meter {self._name}", f"within {self._timeout_s:g} s"
        if last_line and not has_reports:
            return RunError(
                f"{meter} sent no line with a level in that field {within}.\n"
                f"Its last line has {_numbered(plain(last_line))}. Check field, id, match and baud."
            )
        whose = f" for the id {listed(sorted(waiting))}" if any(waiting) else ""
        return RunError(
            f"{meter} sent too few reports{whose} {within}.\n"
            "Is it running, and does it flush each line? `timeout_s=` allows it longer."
        )


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _numbered(line: str) -> str:
    return ", ".join(f"{number}: {quoted(field)}" for number, field in enumerate(split(line)[:20]))
