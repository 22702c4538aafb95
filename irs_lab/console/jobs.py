"""A sweep or a tuning, one at a time and in a thread of its own, until it ends or is stopped."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from irs_core.errors import InputError, IrsError
from irs_hw.beams.places import Place
from irs_hw.beams.steering import beams
from irs_hw.tables.load import Entry
from irs_lab.console.bench import Bench
from irs_lab.console.power import PowerLog
from irs_lab.tuning import tune
from irs_measure import Sweep, sweep

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """How far the newest job is, or how it ended."""

    running: bool
    text: str
    done: int = 0
    total: int = 0


class _StoppedError(Exception):
    pass


class Jobs:
    """`job` is the newest one, and `sweep_count` how many sweeps came to their end."""

    def __init__(self, bench: Bench, power: PowerLog | None, seed: int | None) -> None:
        self.job: Job | None = None
        self.sweep_count = 0
        self._swept: Sweep | None = None
        self._bench, self._power, self._seed = bench, power, seed
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def sweep_beams(
        self, frequency_hz: float, source: Place, targets: Sequence[Place], *, keep_best: bool
    ) -> None:
        self._bench.check_carrier(frequency_hz)

        def work(meter: PowerLog) -> str:
            entries = beams(self._bench.plan, frequency_hz, [source], targets, self._progress)
            return self._sweep(entries, meter, keep_best)

        self._start("sweep", work)

    def sweep_entries(self, entries: list[Entry], *, keep_best: bool) -> None:
        self._start("sweep", lambda meter: self._sweep(entries, meter, keep_best))

    def last_sweep(self) -> Sweep:
        if self._swept is None:
            raise InputError("no sweep has come to its end yet.")
        return self._swept

    def tune(self, readings: int | None) -> None:
        self._start("tuning", lambda meter: self._tune(readings, meter))

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join()

    def _sweep(self, entries: list[Entry], meter: PowerLog, keep_best: bool) -> str:
        found = sweep(
            self._bench.surface, entries, meter, keep_best=keep_best, progress=self._progress
        )
        self._swept = found
        self.sweep_count += 1
        levels = ", ".join(f"{dbm:.1f}" for dbm in found.mean_dbm[found.entries.index(found.best)])
        return (
            f"Swept {len(entries):,} tables. The best is "
            f"{found.best.target or f'entry {found.best.id}'}, with {levels} dBm. "
            f"{'It' if keep_best else 'The old table'} was written last."
        )

    def _tune(self, readings: int | None, meter: PowerLog) -> str:
        found = tune(
            self._bench.surface, meter, readings=readings, seed=self._seed, progress=self._progress
        )
        old = ", ".join(f"{user.start_dbm:.1f}" for user in found.users)
        new = ", ".join(f"{user.candidate_dbm:.1f}" for user in found.users)
        kept = "The new one was kept" if found.improved else "Not clearly better: the old one stays"
        return (
            f"Tuned in {found.readings:,} readings: {old} dBm with the old table, {new} dBm with "
            f"the new one. {kept}."
        )

    def _start(self, name: str, work: Callable[[PowerLog], str]) -> None:
        if self._power is None:
            raise InputError(f"a {name} needs a meter. Start the console with `meter=`.")
        self._bench.reserve(name)
        self._stopping.clear()
        self.job = Job(True, f"Starting the {name}.")
        self._thread = threading.Thread(target=self._run, args=(name, work, self._power), name=name)
        self._thread.start()

    def _run(self, name: str, work: Callable[[PowerLog], str], power: PowerLog) -> None:
        try:
            with power.reserved():
                text = work(power)
        except _StoppedError:
            text = f"The {name} was stopped."
        except IrsError as error:
            text = f"The {name} failed: {error}"
        except Exception as error:
            _log.exception("the %s failed", name)
            text = f"The {name} failed unexpectedly: {error!r}"
        with self._bench.freeing():
            self.job = Job(False, text)

    def _progress(self, stage: str, done: int, total: int) -> None:
        if self._stopping.is_set():
            raise _StoppedError
        self.job = Job(True, f"{stage}: {done:,} of {total:,}", done, total)
