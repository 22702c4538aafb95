"""Runs: one at a time and in a thread of its own. Each keeps its readings, however it ends."""

import logging
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from irs_core.errors import InputError, IrsError
from irs_lab.console.bench import Bench
from irs_lab.console.history import TableOrigin
from irs_lab.console.power import PowerLog, drawn
from irs_lab.console.wanted import MaybeTables
from irs_lab.console.wording import for_page
from irs_measure.logs.load import load_record

_log = logging.getLogger(__name__)

_KEPT = 20
_DRAWN_READINGS = 2000


class StoppedError(Exception):
    """The page asked for the end."""


class Outcome(NamedTuple):
    """`origin` describes the table that the run leaves, unless that is the old one."""

    text: str
    origin: TableOrigin | None = None
    is_good: bool = True


@dataclass
class Run:
    """An experiment may set `chart`, `csv`, `marks` and `live` as it goes."""

    number: int
    name: str
    settings: str
    log: Path
    seed: int | None
    status: Literal["running", "done", "faults", "stopped", "failed"] = "running"
    text: str = "Starting."
    done: int = 0
    total: int = 0
    chart: dict[str, Any] | None = None
    csv: Path | None = None
    marks: dict[str, Any] | None = None
    live: list[dict[str, Any]] | None = None
    stopping: threading.Event = field(default_factory=threading.Event)

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.stopping.is_set():
            raise StoppedError
        self.text, self.done, self.total = f"{stage}: {done:,} of {total:,}", done, total
        if stage == "readings" and done == total:
            self.text += ". Working out the result."

    def summary(self) -> dict[str, Any]:
        keys = "number", "name", "settings", "status", "text", "done", "total", "live"
        has = {"has_log": self.chart is not None, "has_csv": self.csv is not None}
        return {key: getattr(self, key) for key in keys} | has


class Experiment(NamedTuple):
    name: str
    settings: str
    work: Callable[[Run, PowerLog], Outcome]


class Jobs:
    def __init__(self, bench: Bench, power: PowerLog | None, seed: int | None) -> None:
        self._bench, self.power, self._seed = bench, power, seed
        self._runs: deque[Run] = deque()
        self._folder = tempfile.TemporaryDirectory(prefix="irs-")
        self._thread: threading.Thread | None = None

    def meter(self) -> PowerLog:
        if self.power is None:
            raise InputError("that needs a meter. Start the console with `meter=`.")
        return self.power

    def start(self, experiment: Experiment) -> None:
        meter = self.meter()
        before = self._bench.reserve(experiment.name)
        number = self._runs[-1].number + 1 if self._runs else 1
        log = Path(self._folder.name, f"{number}.jsonl")
        self._runs.append(run := Run(number, experiment.name, experiment.settings, log, self._seed))
        if len(self._runs) > _KEPT:
            for path in log.parent.glob(f"{self._runs.popleft().number}.*"):
                path.unlink()
        self._thread = threading.Thread(
            target=self._carry_out, args=(experiment, run, meter, before), name=run.name
        )
        self._thread.start()

    def summaries(self) -> list[dict[str, Any]]:
        return [run.summary() for run in self._runs.copy()]

    def ended(self, number: int | None) -> Run:
        for run in self._runs.copy():
            if run.number == number and run.status != "running":
                return run
        raise InputError(f"that run has not ended, or is not among the last {_KEPT}.")

    def stop(self) -> None:
        if self._runs:
            self._runs[-1].stopping.set()

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join()
        self._folder.cleanup()

    def _carry_out(
        self, experiment: Experiment, run: Run, meter: PowerLog, before: MaybeTables
    ) -> None:
        status, origin = run.status, None
        try:
            with meter.reserved():
                text, origin, is_good = experiment.work(run, meter)
            status = "done" if is_good else "faults"
        except StoppedError:
            status, text = "stopped", f"The {run.name} was stopped."
        except IrsError as error:
            status, text = "failed", f"The {run.name} failed: {error}"
        except Exception as error:
            _log.exception("the %s failed", run.name)
            status, text = "failed", f"The {run.name} failed unexpectedly: {error}"
        if status in ("stopped", "failed"):
            count = _chart_readings(run)
            text += f"\nIts {count:,} readings are kept." if count else ""
        elif run.chart is None:
            _chart_readings(run)
        with self._bench.freeing(before, origin) as is_back:
            run.text = for_page(text if origin else f"{text}\n{_old_table(before, is_back)}")
            run.status, run.live = status, None


def _chart_readings(run: Run) -> int:
    """Unless the run has a better chart. Returns how many readings its log has."""
    try:
        levels_dbm = load_record(run.log).mean_dbm
    except (InputError, OSError):  # It ended before its first.
        return 0
    if len(levels_dbm) and run.chart is None:
        step = -(-len(levels_dbm) // _DRAWN_READINGS)
        x = {"label": "reading", "values": list(range(1, len(levels_dbm) + 1, step))}
        run.chart = {"x": x, "dbm": drawn(levels_dbm[::step])}
    return len(levels_dbm)


def _old_table(before: MaybeTables, is_back: bool) -> str:
    if any(table is None for table in before):
        return "The old table was not known on every board, so it cannot be back on all."
    return "The old table is back." if is_back else "Not every board holds the old table now."
