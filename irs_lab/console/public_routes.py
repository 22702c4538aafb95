"""The routes under /api/. The manual describes them, so they can never change."""

from typing import Any

from flask import Blueprint, Response

from irs_hw.beams.choosing import beam_facts
from irs_hw.beams.places import Direction
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import as_tables
from irs_lab.console.bench import Bench, Writer
from irs_lab.console.history import TableOrigin
from irs_lab.console.jobs import Jobs
from irs_lab.console.messages import Angle, Body, Carrier, answer, body, outcome
from irs_lab.console.scene import Aiming


class _Tables(Body):
    tables: list[Any]
    unit: Unit | None = None
    take_over: bool = False


class _Steer(Body, kw_only=True):
    frequency_hz: Carrier
    from_az: Angle
    from_el: Angle = 0
    to_az: Angle
    to_el: Angle = 0
    take_over: bool = False


def public_routes(bench: Bench, jobs: Jobs) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api")

    @routes.get("/tables")
    def read() -> Response:
        tables = bench.surface.read()
        return answer({"tables": [one.tolist() for one in tables]} | beam_facts(bench.plan, tables))

    @routes.post("/tables")
    def flash() -> Response:
        given = body(_Tables)
        tables = as_tables(given.tables, bench.plan, unit=given.unit)
        return outcome(
            bench.flash(tables, TableOrigin("a script's table"), _script(given.take_over))
        )

    @routes.post("/steer")
    def steer() -> Response:
        given = body(_Steer)
        ends = Direction(given.from_az, given.from_el), Direction(given.to_az, given.to_el)
        return outcome(bench.steer(Aiming(given.frequency_hz, *ends), _script(given.take_over)))

    @routes.get("/power")
    def power() -> Response:
        meter = jobs.meter()
        with bench.idle():
            return answer(meter.fresh())

    return routes


def _script(take_over: bool) -> Writer:
    return Writer(is_script=True, take_over=take_over)
