"""A controller on a thread of the test's own process."""

from contextlib import contextmanager
from threading import Thread

from controller import Controller


@contextmanager
def serving(boards, bind="tcp://127.0.0.1:0", **options):
    with Controller(boards, bind=bind, **{"policy": "co"} | options) as controller:
        (thread := Thread(target=controller.serve)).start()
        try:
            yield controller
        finally:
            controller.stop()
            thread.join()
