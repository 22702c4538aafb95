import logging
import re
import secrets
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest

from irs_lab import console
from irs_lab.console.app import make_app
from tests.irs_lab.console.boards import Readable

WRITE = {"tables": [[[1, 1, 1], [1, 1, 1]]]}


@pytest.fixture
def board():
    return Readable()


@pytest.fixture
def call(serve, board):
    return serve(board)


def test_it_listens_on_loopback_alone(call):
    port = int(call.host.partition(":")[2])
    ours = [one.laddr for one in psutil.Process().net_connections() if one.status == "LISTEN"]
    assert [address.ip for address in ours if address.port == port] == ["127.0.0.1"]


def test_every_route_needs_the_token(call):
    rules = list(make_app("", Mock(), Mock(), Mock()).url_map.iter_rules())
    assert len(rules) > 15
    for rule in rules:
        path = rule.rule.replace("<token>", "0").replace("<name>", "main.js")
        for method in rule.methods:
            assert call.raw(path, method=method, Authorization=None).status == 401, path
    call("/nowhere", status=401, Authorization=None)
    call("/nowhere", status=404)


def test_only_the_whole_token_counts_and_is_compared_in_constant_time(call, monkeypatch):
    monkeypatch.setattr(secrets, "compare_digest", compare := Mock(wraps=secrets.compare_digest))
    wrong = ["", call.token[:-1], call.token + "0", "%C3%A9"]
    for token in wrong:
        call(f"/api/tables?token={token}", status=401, Authorization=None)
    call("/api/tables", status=401, Authorization="Bearer é")
    call("/api/tables", status=401, Authorization=None, Cookie=f"token={call.token}")
    call(f"/api/tables?token={call.token}", Authorization=None)
    assert compare.call_count == len(wrong) + 3


def test_always_200_shows_why_a_request_was_refused_and_lets_none_through(call, board):
    path = "/api/tables?always_200=true"
    assert "token is missing or wrong" in call(path, WRITE, Authorization="Bearer stale")["error"]
    assert "only as 127.0.0.1" in call(path, WRITE, Host="example.org")["error"]
    assert list(call(path, Authorization=None)) == ["error"]
    assert board.table is None


def test_other_sites_are_refused_even_with_the_token(call, board):
    for host in "example.org", "127.0.0.1.example.org", "localhost.example.org:80", "":
        call("/api/tables", WRITE, 403, Host=host)
        call("/api/tables", WRITE, 403, Host=host, Origin=f"http://{host}")
    for origin in "http://example.org", "null", "http://127.0.0.1:1", f"https://{call.host}":
        call("/api/tables", WRITE, 403, Origin=origin)
    call("/api/tables", WRITE, 403, Host="localhost:900", Origin="http://localhost:9000")
    assert board.table is None
    call("/api/tables", WRITE, Host="localhost:9000", Origin="http://localhost:9000")  # A tunnel.


def test_every_answer_confines_the_browser(call):
    for answer in call.raw("/"), call.raw("/api/tables"), call.raw("/", Authorization=None):
        policy = answer.headers["Content-Security-Policy"]
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= {
            *policy.split("; ")
        }
        assert answer.headers["Referrer-Policy"] == "no-referrer"
        assert answer.headers["Cache-Control"] == "no-store"
        assert not [name for name in answer.headers if re.match("(?i)access-control|set-c", name)]


def test_bodies_have_a_limit(call):
    assert "16 MiB" in call("/api/tables", b" " * (2**24 + 1), 413)["error"]
    assert call.raw("/page/file", method="POST", Content_Length=str(2**40)).status == 413


def test_a_failure_is_logged_without_the_token(call, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(call.surface, "read", lambda: 1 / 0)
    assert "Please report it" in call(f"/api/tables?token={call.token}", status=500)["error"]
    logging.getLogger("waitress").info("gone while serving /assets/%s/main.js", call.token)
    assert "ZeroDivisionError" in caplog.text
    assert call.token not in caplog.text


def test_only_the_pages_own_files_are_served(call):
    assets = f"/assets/{call.token}"
    script = call.raw(f"{assets}/main.js", Authorization=None)
    assert script.headers["Content-Type"].startswith("text/javascript")
    for name in "../guard.py", "..%2Fguard.py", "..", "..%5Cguard.py":
        assert call.raw(f"{assets}/{name}").status == 404


def test_a_files_name_is_never_a_path(call, board, tmp_path):
    (path := tmp_path / "table.csv").write_text("1,1,1\n1,1,1\n")
    for content in b"", str(path).encode():
        assert "error" in call(f"/page/file?name={path}", content, 400)
    assert "unknown field" in call(f"/page/file?path={path}", b"", 400)["error"]
    assert board.table is None
    call(f"/page/file?name={path}", b"0,1,0\n1,0,0\n")
    assert board.table.tolist() == [[0, 1, 0], [1, 0, 0]]
    assert path.read_text() == "1,1,1\n1,1,1\n"


def test_the_page_makes_no_markup_of_text_and_names_no_other_host():
    folder = Path(console.__file__).parent
    files = [*folder.glob("static/*.js"), *folder.glob("static/*.css"), *folder.glob("*/*.html")]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    assert "textContent" in source
    assert not re.findall(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(", source)
    assert re.findall(r"https?://[^\"]*", source) == ["http://www.w3.org/2000/svg"]
