"""The routes under /api/. The manual describes them, so they can never change."""

from typing import Any

from flask import Blueprint, Response

from irs_hw.beams.choosing import beam_facts
from irs_hw.beams.places import Direction
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import as_tables
from irs_lab.console.bench import Bench
from irs_lab.console.messages import AimRequest, Body, answer, body, outcome


class _Tables(Body):
    tables: list[Any]
    unit: Unit | None = None
    take_over: bool = False


class _Steer(AimRequest):
    take_over: bool = False


def public_routes(bench: Bench) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api")

    @routes.get("/tables")
    def read() -> Response:
        tables = bench.surface.read()
        return answer({"tables": [one.tolist() for one in tables]} | beam_facts(bench.plan, tables))

    @routes.post("/tables")
    def flash() -> Response:
        given = body(_Tables)
        tables = as_tables(given.tables, bench.plan, unit=given.unit)
        return outcome(bench.flash(tables, take_over=given.take_over))

    @routes.post("/steer")
    def steer() -> Response:
        given = body(_Steer)
        target = Direction(given.to_az, given.to_el)
        return outcome(
            bench.steer(given.frequency_hz, given.source, target, take_over=given.take_over)
        )

    return routes
