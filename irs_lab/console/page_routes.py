"""The page, and the routes that only it uses. They may change in any release."""

from pathlib import Path
from typing import Annotated

from flask import Blueprint, Response, render_template, request, send_from_directory
from msgspec import Meta

from irs_core.errors import InputError
from irs_hw.beams.choosing import require_cells, takes_only_beams
from irs_hw.beams.places import Direction
from irs_hw.beams.steering import angle_range
from irs_lab.console.bench import Bench, Cell
from irs_lab.console.field import predict
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import AimRequest, Angle, Body, Lighting, answer, body, outcome
from irs_lab.console.sweeps import sweep_chart, sweep_csv
from irs_lab.console.table_files import read_upload, table_csv
from irs_lab.console.view import PageState

_STATIC = Path(__file__).with_name("static")
# Not left to the system: Windows' registry often calls a script plain text, which is not run.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Cells(Body):
    cells: list[Cell]


class _Fill(Body):
    state: int


class _Entry(Body):
    position: Annotated[int, Meta(ge=0)]


class _Sweep(AimRequest, kw_only=True):
    start: Angle
    step: float
    stop: Angle
    keep_best: bool = False


class _SweepFile(Body):
    keep_best: bool = False


class _Tune(Body):
    readings: int | None = None


def page_routes(token: str, bench: Bench, jobs: Jobs, view: PageState) -> Blueprint:
    routes = Blueprint("page", __name__)

    @routes.get("/")
    def page() -> str:
        return render_template("page.html", assets=f"/assets/{token}")

    # The token is part of the path, so that one script's import of another carries it too.
    @routes.get("/assets/<token>/<name>")
    def asset(token: str, name: str) -> Response:
        return send_from_directory(
            _STATIC, name, mimetype=_TYPES.get(Path(name).suffix, "text/plain")
        )

    @routes.get("/page/setup")
    def setup() -> Response:
        return answer(view.setup())

    @routes.get("/page/state")
    def state() -> Response:
        return answer(view.state())

    @routes.post("/page/field")
    def field() -> Response:
        given = body(Lighting)
        require_cells(bench.plan, "its field cannot be predicted")
        bench.check_carrier(given.frequency_hz)
        return answer(predict(bench.plan, bench.held(), given.frequency_hz, given.source))

    @routes.post("/page/cells")
    def cells() -> Response:
        return outcome(bench.set_cells(body(_Cells).cells))

    @routes.post("/page/fill")
    def fill() -> Response:
        return outcome(bench.fill(body(_Fill).state))

    @routes.post("/page/file")
    def file() -> Response:
        book = read_upload(request.get_data(), request.args.to_dict(), bench.plan)
        is_one = len(book.entries) == 1
        if not (is_one and takes_only_beams(bench.plan)):
            bench.codebook = None if is_one else book
        return outcome(bench.flash(book.entries[0].tables) if is_one else {})

    @routes.post("/page/entry")
    def entry() -> Response:
        entries, position = bench.entries(), body(_Entry).position
        if position >= len(entries):
            raise InputError(f"the open file has only {len(entries)} entries.")
        return outcome(bench.flash(entries[position].tables))

    @routes.get("/page/table.csv")
    def save_table() -> Response:
        return Response(table_csv(bench.held(), bench.surface.readable), mimetype="text/csv")

    @routes.post("/page/take-over")
    def take_over() -> Response:
        bench.take_over()
        return answer({})

    @routes.post("/page/release")
    def release() -> Response:
        bench.release()
        return answer({})

    @routes.post("/page/sweep")
    def sweep() -> Response:
        given = body(_Sweep)
        angles = angle_range(given.start, given.step, given.stop)
        targets = [Direction(az, given.to_el) for az in angles]
        jobs.sweep_beams(given.frequency_hz, given.source, targets, keep_best=given.keep_best)
        return answer({})

    @routes.post("/page/sweep-file")
    def sweep_file() -> Response:
        jobs.sweep_entries(bench.entries(), keep_best=body(_SweepFile).keep_best)
        return answer({})

    @routes.get("/page/sweep")
    def swept() -> Response:
        return answer(sweep_chart(jobs.last_sweep()))

    @routes.get("/page/sweep.csv")
    def save_sweep() -> Response:
        return Response(sweep_csv(jobs.last_sweep()), mimetype="text/csv")

    @routes.post("/page/tune")
    def tune() -> Response:
        jobs.tune(body(_Tune).readings)
        return answer({})

    @routes.post("/page/stop")
    def stop() -> Response:
        jobs.stop()
        return answer({})

    return routes
