"""Working on several boards side by side."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class ThreadPerJob:
    """As many threads as there are jobs at a time, so that a board that hangs holds up no other.

    Python waits for a ThreadPoolExecutor at exit, so such a board would keep the process alive.
    """

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._idle = threading.Semaphore(0)

    def together(self, work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> list[_Result]:
        """Do the last job in this thread, so that a single board needs no other."""
        jobs = list(jobs)
        others = [self._submit(partial(work, job)) for job in jobs[:-1]]
        last = [work(job) for job in jobs[-1:]]
        return [future.result() for future in others] + last

    def close(self, *, wait: bool = False) -> None:
        """End the threads, once their jobs are done."""
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads if wait else ():
            thread.join()

    def _submit(self, call: Callable[[], _Result]) -> Future[_Result]:
        if not self._idle.acquire(blocking=False):
            (thread := threading.Thread(target=self._work, name="board", daemon=True)).start()
            self._threads.append(thread)
        future: Future[_Result] = Future()
        self._calls.put((future, call))
        return future

    def _work(self) -> None:
        for future, call in iter(self._calls.get, None):
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
            self._idle.release()
