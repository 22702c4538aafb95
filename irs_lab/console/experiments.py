"""The experiments, through the same calls as their commands, and what the page says of each."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from irs_hw.beams.places import Direction
from irs_hw.beams.steering import beams
from irs_hw.tables.entry import Entry
from irs_lab.console.bench import Bench
from irs_lab.console.history import TableOrigin
from irs_lab.console.jobs import Experiment, Outcome, Run
from irs_lab.console.power import PowerLog, drawn
from irs_lab.console.wording import per_user, policy_name
from irs_lab.tracking import track
from irs_lab.tuning import Serving, tune
from irs_measure.axes import Axes
from irs_measure.diagnosis.run import diagnose
from irs_measure.goals import Goal
from irs_measure.sweeps.data import best_row, swept_angles
from irs_measure.sweeps.prediction import Geometry
from irs_measure.sweeps.references import References
from irs_measure.sweeps.result import Sweep
from irs_measure.sweeps.run import carry_out, result
from irs_measure.sweeps.schedule import prepare
from irs_measure.tracking.result import TrackedUser

_GOALS = {"sum-rate": "the highest sum rate", "weakest": "the most power for the weakest user"}
_EMULATED_PERIOD_S = 0.015  # At the pace of a real meter, the eye can follow too.
_ANGLES = {"az_deg": "the beam's azimuth (deg)", "el_deg": "the beam's elevation (deg)"}


def sweep_beams(bench: Bench, targets: Sequence[Direction], *, keep_best: bool) -> Experiment:
    aim, first = bench.scene.aim, targets[0]
    settings = (
        f"{len(targets):,} beams from azimuth {first.az_deg:g} to {targets[-1].az_deg:g}, at "
        f"elevation {first.el_deg:g}; {aim.lighting}"
    )

    def steered(run: Run) -> list[Entry]:
        return beams(bench.plan, aim.frequency_hz, [aim.source], targets, run.progress)

    return _sweep(bench, settings, steered, keep_best=keep_best, is_listed=False)


def sweep_codebook(bench: Bench, *, keep_best: bool) -> Experiment:
    book = bench.book()
    settings = f"the {len(book.entries):,} entries of {book.name}"
    return _sweep(bench, settings, lambda _: book.entries, keep_best=keep_best, is_listed=True)


def _sweep(
    bench: Bench,
    settings: str,
    entries: Callable[[Run], list[Entry]],
    *,
    keep_best: bool,
    is_listed: bool,
) -> Experiment:
    def work(run: Run, meter: PowerLog) -> Outcome:
        schedule, recorder = prepare(
            bench.surface,
            entries(run),
            Geometry(),
            repeats=1,
            axes=Axes.of(None),
            references=References(None, None),
            log=run.log,
            seed=None,
        )
        confirmed = None
        try:
            confirmed = carry_out(
                schedule, recorder, meter, {}, keep_best=keep_best, progress=run.progress
            )
        finally:
            if len(recorder):
                found = result(schedule, recorder, confirmed)
                found.save(csv := run.log.with_suffix(".csv"))
                run.chart, run.csv = _sweep_chart(found), csv
        row, best = best_row(found), found.best
        name = str(best.target or f"entry {best.id}")
        levels = per_user([f"{dbm:.1f} dBm" for dbm in found.mean_dbm[row]])
        doubt = "" if found.best_confirmed else " Fresh readings did not confirm it."
        text = f"The best is {name}, with {levels}.{doubt}"
        if not keep_best:
            return Outcome(text)
        aim, position = bench.scene.aim_of(best), row if is_listed else None
        origin = TableOrigin(f"the best of sweep {run.number}, {name}", aim, position)
        return Outcome(f"{text}\nIt was kept.", origin)

    return Experiment("sweep", settings, work)


def _sweep_chart(found: Sweep) -> dict[str, Any]:
    label, x = "the entry's position", np.arange(len(found.entries), dtype=float)
    if len(angles := swept_angles(found)) == 1 and (name := next(iter(angles))) in _ANGLES:
        label, x = _ANGLES[name], angles[name]
    order = np.argsort(x)
    return {"x": {"label": label, "values": x[order].tolist()}, "dbm": drawn(found.mean_dbm[order])}


def tuning(bench: Bench, goal: Goal, readings: int | Literal["auto"] | None) -> Experiment:
    settings = [_GOALS[goal.name], _budget(readings)]
    if goal.weights is not None:
        settings.append("weights of " + per_user([f"{one:g}" for one in goal.weights]))
    settings += [f"kept away from user {user}" for user in goal.nulled]
    if goal.noise_dbm is not None:
        settings.append(f"noise at {goal.noise_dbm:g} dBm")
    lighting = bench.scene.known_lighting()
    settings += [bench.scene.aim.lighting] * bool(lighting)

    def work(run: Run, meter: PowerLog) -> Outcome:
        found = tune(
            bench.surface,
            meter,
            goal=goal.name,
            noise_dbm=goal.noise_dbm,
            weights=goal.weights,
            null=goal.null,
            readings=readings,
            log=run.log,
            seed=run.seed,
            progress=run.progress,
            **lighting,
        )
        kept = "The new table was kept." if found.improved else "That is not clearly better."
        lines = [f"Tuned in {found.readings:,} readings.", *_served(found, goal), kept]
        origin = TableOrigin(f"the result of tuning {run.number}") if found.improved else None
        return Outcome("\n".join(lines), origin)

    return Experiment("tuning", "; ".join(settings), work)


def _served(found: Serving, goal: Goal) -> list[str]:
    lines, decision = [], found.decision
    for number, user in enumerate(found.users):
        share = " (kept away)" * (number in goal.nulled)
        if decision:
            tiles = np.flatnonzero(decision.association == number)
            share = f" (tile{'s' * (len(tiles) != 1)} {', '.join(map(str, tiles))})"
        lines.append(
            f"User {number}{share}: {user.start_dbm:.1f} dBm with the old table, "
            f"{user.candidate_dbm:.1f} dBm with the new one."
        )
    if decision:
        lines.append(f"The tiles were given out by {policy_name(decision.source)}.")
    elif len(lines) > 1:
        lines.append("All users share the whole surface.")
    return lines


def diagnosis(bench: Bench, readings: int | None) -> Experiment:
    scene, settings = bench.scene, _budget(readings)
    known: dict[str, Any] = {}
    if scene.known_lighting() and scene.receivers:
        aim, places = scene.aim, per_user([f"at {place}" for place in scene.receivers])
        known = {
            "frequency_hz": aim.frequency_hz,
            "transmitter": aim.source,
            "receivers": scene.receivers,
        }
        settings += f"; {aim.lighting}; received {places}"

    def work(run: Run, meter: PowerLog) -> Outcome:
        found = diagnose(
            bench.surface,
            meter,
            readings=readings,
            log=run.log,
            seed=run.seed,
            progress=run.progress,
            **known,
        )
        run.marks = {"stuck": found.stuck, "inverted": found.inverted, "unsure": found.unsure}
        counts = (
            f"In {found.readings:,} readings: {len(found.stuck)} cells stuck (S), "
            f"{len(found.inverted)} inverted (I), and {len(found.unsure)} unsure (?)."
        )
        faults = [f"Fault: {one}" for one in found.faults] or ["No fault was found."]
        assumed = [f"Assumed: {one}" for one in found.assumed]
        return Outcome("\n".join([counts, *faults, *assumed]), is_good=found.ok)

    return Experiment("diagnosis", settings, work)


def following(bench: Bench) -> Experiment:
    aim, lighting = bench.scene.aim, bench.scene.known_lighting()
    settings = aim.lighting if lighting else "without a carrier and a source, which directions need"

    def work(run: Run, meter: PowerLog) -> Outcome:
        next_part = run.log.with_suffix(".2.jsonl")

        def watch(users: list[TrackedUser]) -> None:
            run.live = [{"direction": one.direction, "words": _whereabouts(one)} for one in users]
            run.text = per_user([_whereabouts(one) for one in users])
            if run.stopping.wait(_EMULATED_PERIOD_S * meter.emulated) or next_part.exists():
                raise KeyboardInterrupt  # How a tracking without an end is ended in order.

        found = track(bench.surface, meter, log=run.log, seed=run.seed, watch=watch, **lighting)
        x = {"label": "time (s)", "values": found.time_s.round(3).tolist()}
        run.chart = {"x": x, "dbm": drawn(found.power_dbm)}
        lines = [f"Followed for {found.readings:,} readings."]
        lines += ["Then its log was full. `irs track` has no such limit."] * next_part.exists()
        for number, user in enumerate(found.users):
            lines.append(
                f"User {number}: a mean of {found.user_mean_dbm[number]:.1f} dBm, and in the beam "
                f"for {found.found_share[number]:.0%} of them. Last: {_whereabouts(user)}."
            )
        target = found.users[0].direction if len(found.users) == 1 else None
        origin = TableOrigin(
            f"the last beam of tracking {run.number}", aim._replace(target=target or aim.target)
        )
        return Outcome("\n".join([*lines, "The best table that is known was kept."]), origin)

    return Experiment("tracking", settings, work)


def _whereabouts(user: TrackedUser) -> str:
    if not user.direction:
        return "found" if user.found else "searching"
    places = [one for one in (user.direction, user.twin) if one]
    return " or ".join(f"az {round(one.az_deg)}°, el {round(one.el_deg)}°" for one in places)


def _budget(readings: int | Literal["auto"] | None) -> str:
    if readings == "auto":
        return "readings until more would gain little"
    return "the usual number of readings" if readings is None else f"{readings:,} readings"
