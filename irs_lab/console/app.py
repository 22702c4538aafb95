"""The web application: the guard, the routes, and what each error answers."""

import logging

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from irs_core.errors import InputError, RunError
from irs_hw.errors import BoardError
from irs_lab.console.bench import Bench
from irs_lab.console.control import BusyError
from irs_lab.console.guard import guard
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import MAX_BODY_BYTES, failure
from irs_lab.console.page_routes import page_routes
from irs_lab.console.public_routes import public_routes
from irs_lab.console.run_routes import run_routes
from irs_lab.console.view import PageState

_log = logging.getLogger(__name__)


def make_app(token: str, bench: Bench, jobs: Jobs, view: PageState) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_BODY_BYTES
    app.url_map.merge_slashes = False  # Its redirect would repeat the token.
    guard(app, token)
    app.register_blueprint(public_routes(bench, jobs))
    app.register_blueprint(page_routes(token, bench, view))
    app.register_blueprint(run_routes(bench, jobs))
    app.register_error_handler(Exception, _explain)
    return app


def _explain(error: Exception) -> Response:
    match error:
        case InputError():
            return failure(str(error), 400)
        case BusyError():
            return failure(str(error), 409)
        case BoardError() | RunError():
            return failure(str(error), 502)
        case RequestEntityTooLarge():
            limit = f"{MAX_BODY_BYTES >> 20} MiB"
            return failure(f"the request's body is over the limit of {limit}.", 413)
        case HTTPException(code=int(status)):
            return failure(f"{error.name.lower()}: {error.description}", status)
    # Not the request's address, which may hold the token.
    _log.error("the console failed in %s", request.endpoint, exc_info=error)
    return failure(f"unexpected {error!r}. Please report it.", 500)
