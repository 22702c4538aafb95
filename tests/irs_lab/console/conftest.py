import http.client
import json
import time
from contextlib import ExitStack, closing
from threading import Thread
from urllib.parse import urlsplit

import pytest

from controller import Controller
from irs_hw import Surface
from irs_lab import Console, connect


class Caller:
    """Speaks HTTP to one console. A header that is None is left out."""

    def __init__(self, console, surface):
        self.console, self.surface, self.url = console, surface, console.url
        self.host = urlsplit(self.url).netloc
        self.token = self.url.partition("token=")[2]

    def raw(self, path, body=None, method=None, **headers):
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        given = {name.replace("_", "-"): one for name, one in headers.items() if one is not None}
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        with closing(http.client.HTTPConnection(self.host, timeout=60)) as link:
            link.request(method or ("GET" if body is None else "POST"), path, data, given)
            answer = link.getresponse()
            answer.content = answer.read()
        return answer

    def __call__(self, path, body=None, status=200, **headers):
        answer = self.raw(path, body, **headers)
        assert answer.status == status, answer.content
        return json.loads(answer.content)

    def state_when(self, holds):
        deadline = time.monotonic() + 60
        while not holds(state := self("/page/state")):
            assert time.monotonic() < deadline, state
            time.sleep(0.02)
        return state


@pytest.fixture
def running(irs_emulate):  # So that consoles close before their boards.
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(running):
    """A console on boards, or on an open surface."""

    def start(*boards, meter=None, **options):
        is_open = isinstance(boards[0], Surface)
        surface = running.enter_context(boards[0] if is_open else Surface.open(boards))
        console = Console(surface, meter, port=0, **options)
        return Caller(running.enter_context(console), surface)

    return start


@pytest.fixture
def board(irs_emulate):
    return irs_emulate("opensourceris")


@pytest.fixture
def call(serve, board):
    return serve(board.spec)


def start_controller(running, *boards, bind="tcp://127.0.0.1:0"):
    started = Controller(list(boards), policy="co", bind=bind)
    running.enter_context(started)
    (thread := Thread(target=started.serve)).start()
    running.callback(thread.join)
    running.callback(started.stop)
    return started


@pytest.fixture
def controller(running, irs_board):
    return start_controller(running, irs_board.spec)


@pytest.fixture
def watcher(serve, controller):
    return serve(connect(controller.address, take_over=False, timeout_s=30))


@pytest.fixture(scope="package")
def chromium():
    from tests.irs_lab.console.browser import started_chromium

    with started_chromium() as browser:
        yield browser


@pytest.fixture
def page(chromium, running):
    from tests.irs_lab.console.browser import Page

    yield Page(chromium)
    chromium.get("about:blank")
    # A script's error, or a breach of the content security policy.
    assert [one for one in chromium.get_log("browser") if one["source"] != "network"] == []
