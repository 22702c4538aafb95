"""The page, and the routes that only it uses. They may change in any release."""

from pathlib import Path
from typing import Annotated

from flask import Blueprint, Response, render_template, request, send_from_directory
from msgspec import Meta

from irs_hw.beams.choosing import require_cells
from irs_hw.beams.places import Direction
from irs_lab.console.bench import Bench, Cell, Writer
from irs_lab.console.field import predict
from irs_lab.console.messages import Angle, Body, Carrier, answer, body, outcome
from irs_lab.console.scene import as_direction
from irs_lab.console.table_files import read_upload, table_csv
from irs_lab.console.view import PageState

_STATIC = Path(__file__).with_name("static")
# Not left to the system: Windows' registry often calls a script plain text, which is not run.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Angles(Body):
    az_deg: Angle
    el_deg: Angle = 0


class _Scene(Body):
    frequency_hz: Carrier | None = None
    source: _Angles | None = None


class _Steer(_Angles):
    gesture: str | None = None


class _Receiver(Body):
    user: int
    az_deg: Annotated[float, Meta(gt=-90, lt=90)]


class _Cells(Body):
    cells: list[Cell]
    gesture: str | None = None


class _Fill(Body):
    state: int


class _Entry(Body):
    position: Annotated[int, Meta(ge=0)]


def page_routes(token: str, bench: Bench, view: PageState) -> Blueprint:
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

    @routes.get("/page/field")
    def field() -> Response:
        require_cells(bench.plan, "its field cannot be predicted")
        aim = bench.scene.aim
        found = predict(bench.plan, bench.held(), aim.frequency_hz, aim.source)
        return answer(found | {"source": as_direction(aim.source)})

    @routes.post("/page/scene")
    def scene() -> Response:
        given = body(_Scene)
        source = Direction(given.source.az_deg, given.source.el_deg) if given.source else None
        bench.scene.change(given.frequency_hz, source)
        return answer({})

    @routes.post("/page/receiver")
    def receiver() -> Response:
        given = body(_Receiver)
        bench.scene.move_receiver(given.user, given.az_deg)
        return answer({})

    @routes.post("/page/steer")
    def steer() -> Response:
        given = body(_Steer)
        aim = bench.scene.aim._replace(target=Direction(given.az_deg, given.el_deg))
        return outcome(bench.steer(aim, Writer(gesture=given.gesture)))

    @routes.post("/page/cells")
    def cells() -> Response:
        given = body(_Cells)
        return outcome(bench.set_cells(given.cells, Writer(gesture=given.gesture)))

    @routes.post("/page/fill")
    def fill() -> Response:
        return outcome(bench.fill(body(_Fill).state))

    @routes.post("/page/undo")
    def undo() -> Response:
        return outcome(bench.undo(back=True))

    @routes.post("/page/redo")
    def redo() -> Response:
        return outcome(bench.undo(back=False))

    @routes.post("/page/file")
    def file() -> Response:
        book = read_upload(request.get_data(), request.args.to_dict(), bench.plan)
        return outcome(bench.open(book))

    @routes.post("/page/entry")
    def entry() -> Response:
        return outcome(bench.choose(body(_Entry).position))

    @routes.get("/page/table.csv")
    def save_table() -> Response:
        sight = bench.look()
        return Response(table_csv(bench.plan, sight.wanted, sight.reports), mimetype="text/csv")

    @routes.post("/page/take-over")
    def take_over() -> Response:
        bench.take_over()
        return answer({})

    @routes.post("/page/release")
    def release() -> Response:
        bench.release()
        return answer({})

    return routes
