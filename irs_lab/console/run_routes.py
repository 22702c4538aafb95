"""The page's routes that start and stop runs, and hand out what those read."""

from typing import Literal

from flask import Blueprint, Response, request

from irs_core.errors import InputError
from irs_hw.beams.places import Direction
from irs_hw.beams.steering import angle_range
from irs_lab.console import experiments
from irs_lab.console.bench import Bench
from irs_lab.console.jobs import Experiment, Jobs, Run
from irs_lab.console.messages import Angle, Body, answer, body
from irs_measure.goals import Goal, GoalName


class _SweepFile(Body):
    keep_best: bool = False


class _Sweep(_SweepFile, kw_only=True):
    start: Angle
    step: float
    stop: Angle
    el_deg: Angle = 0


class _Tune(Body):
    readings: int | Literal["auto"] | None = None
    goal: GoalName = "sum-rate"
    noise_dbm: float | None = None
    weights: list[float] | None = None
    null: tuple[int, ...] = ()


class _Diagnose(Body):
    readings: int | None = None


def run_routes(bench: Bench, jobs: Jobs) -> Blueprint:
    routes = Blueprint("runs", __name__, url_prefix="/page")

    def start(experiment: Experiment) -> Response:
        jobs.start(experiment)
        return answer({})

    def named_run() -> Run:
        return jobs.ended(request.args.get("number", type=int))

    @routes.post("/sweep")
    def sweep() -> Response:
        given = body(_Sweep)
        if given.step == 0 or (given.stop - given.start) / given.step < 0:
            raise InputError("give a step that leads from the first azimuth to the last.")
        angles = angle_range(given.start, given.step, given.stop)
        targets = [Direction(az_deg, given.el_deg) for az_deg in angles]
        return start(experiments.sweep_beams(bench, targets, keep_best=given.keep_best))

    @routes.post("/sweep-file")
    def sweep_file() -> Response:
        return start(experiments.sweep_codebook(bench, keep_best=body(_SweepFile).keep_best))

    @routes.post("/tune")
    def tune() -> Response:
        given = body(_Tune)
        goal = Goal(given.goal, given.noise_dbm, given.weights, given.null)
        return start(experiments.tuning(bench, goal, given.readings))

    @routes.post("/diagnose")
    def diagnose() -> Response:
        return start(experiments.diagnosis(bench, body(_Diagnose).readings))

    @routes.post("/follow")
    def follow() -> Response:
        return start(experiments.following(bench))

    @routes.post("/stop")
    def stop() -> Response:
        jobs.stop()
        return answer({})

    @routes.get("/run")
    def details() -> Response:
        run = named_run()
        return answer({"chart": run.chart, "marks": run.marks})

    @routes.get("/run.jsonl")
    def save_log() -> Response:
        if (run := named_run()).chart is None:
            raise InputError("that run has no readings.")
        return Response(run.log.read_bytes(), mimetype="application/jsonl")

    @routes.get("/run.csv")
    def save_csv() -> Response:
        if (path := named_run().csv) is None:
            raise InputError("only a sweep with readings has a CSV file.")
        return Response(path.read_bytes(), mimetype="text/csv")

    return routes
