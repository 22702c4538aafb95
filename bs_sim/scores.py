"""What a frame achieved, and the totals of a run, in memory that does not grow with it."""

import math
from collections import Counter

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from irs_core.array_types import FloatArray
from protocol.messages import UNCONFIRMED

_BINS_PER_E_FOLD = 200  # Percentiles come out within 0.25%.
_MOMENT_S = 1e-12  # The weight of a frame that took no time, so that one alone has a mean.


class Losses(Struct, frozen=True):
    """What a loop in time loses against an instant controller, in Mbit/s of the sum rate.

    A table loses as its channels age, and each cause bears its share of that age.

    Attributes:
        probing: By holding random tables, by the time to estimate, and by the estimate's error.
        deciding: By the controller's time to decide.
        backhaul: By the way to the controller and back, and by frames without an answer.
        boards: By the time to write and verify, and by writes that failed.
        serving: By the time for which a table is left to serve.
    """

    probing: float
    deciding: float
    backhaul: float
    boards: float
    serving: float


class Score(Struct, frozen=True, kw_only=True):
    """What one frame achieved. What only a controller can tell is None if no answer came.

    For users with a speed, rates are means over the frame's time. Else the last four are None.

    Attributes:
        frame: Its number in the run, from 0.
        rate_mbps: Each user's rate, for the states that the boards reported.
        sum_rate_mbps: The sum of those.
        no_irs_rate_mbps: The sum rate that the direct links alone would give.
        error: Why the frame failed, or None if it did not.
        association: The user of each tile; -1 where a policy of yours set the cells.
        source: The policy that decided.
        fallback: Why the network did not, if it was asked; else None.
        status: For each tile, what its board proved, such as `confirmed` or `unreachable`.
        decision_ms: How long the controller took to decide.
        frame_ms: From sending the channels to the answer, so with the boards' writes.
        probes: From how many tables the channels were learnt; None if they were given.
        probe_ms: How long it took to have all of those tables applied.
        estimate_ms: How long it took to estimate the channels from their pilots.
        duration_s: The time that the rates are means over.
        instant_rate_mbps: The sum rate of a controller that takes no time, and knows the channels.
        fresh_rate_mbps: That of the frame's table, on the channels that it was decided for.
        loss_mbps: The instant rate less the sum rate, by cause.
    """

    frame: int
    rate_mbps: list[float]
    sum_rate_mbps: float
    no_irs_rate_mbps: float
    error: str | None = None
    association: list[int] | None = None
    source: str | None = None
    fallback: str | None = None
    status: list[str] | None = None
    decision_ms: float | None = None
    frame_ms: float | None = None
    probes: int | None = None
    probe_ms: float | None = None
    estimate_ms: float | None = None
    duration_s: float | None = None
    instant_rate_mbps: float | None = None
    fresh_rate_mbps: float | None = None
    loss_mbps: Losses | None = None


class Percentiles(Struct, frozen=True):
    """A duration over the frames of a run, in milliseconds and to 0.25%. None if no frame had it.

    Attributes:
        p50: The median.
        p99: What 99 frames in 100 stayed within.
    """

    p50: float | None
    p99: float | None


class Summary(Struct, frozen=True, kw_only=True):
    """The totals of a run. Rates are means over all frames, the failed ones too.

    For users with a speed, they are means over time. Else the last four attributes are None.

    Attributes:
        frames: How many were played.
        frames_failed: In how many no answer came, or a board proved less than it can.
        sum_rate_mbps: The sum of the users' rates.
        no_irs_rate_mbps: The same with the direct links alone.
        user_rate_mbps: Each user's rate. In a frame that lacks a user, that one has 0.
        source: For each policy, how many frames it decided.
        fallbacks: For each reason, how many frames CO decided in the network's place.
        decision_ms: The time to decide, as `p50` and `p99`.
        frame_ms: Likewise, from sending the channels to the answer.
        first_error: Why the first failed frame did; or None.
        status: For each status, how often a tile had it, over all tiles and frames.
        probes: From how many tables the first frame was learnt; None if the channels were given.
        probe_ms: The time to have a frame's probes applied, as `p50` and `p99`.
        estimate_ms: Likewise, the time to estimate its channels.
        later_probes: From how many tables a later frame was learnt, on average; or None.
        duration_s: The time that the rates are means over.
        instant_rate_mbps: The sum rate of a controller that takes no time, and knows the channels.
        fresh_rate_mbps: That of the decided tables, on the channels that they were decided for.
        loss_mbps: The instant rate less the sum rate, by cause.
    """

    frames: int
    frames_failed: int
    sum_rate_mbps: float
    no_irs_rate_mbps: float
    user_rate_mbps: list[float]
    source: dict[str, int]
    fallbacks: dict[str, int]
    decision_ms: Percentiles
    frame_ms: Percentiles
    first_error: str | None
    status: dict[str, int] = {}
    probes: int | None = None
    probe_ms: Percentiles = Percentiles(None, None)
    estimate_ms: Percentiles = Percentiles(None, None)
    later_probes: float | None = None
    duration_s: float | None = None
    instant_rate_mbps: float | None = None
    fresh_rate_mbps: float | None = None
    loss_mbps: Losses | None = None


def assumption(summary: Summary) -> str:
    """What the rates take on trust, for people; or "" if the boards reported all that counted."""
    names = " or ".join(name for name in UNCONFIRMED if name in summary.status)
    return names and f"tiles that are only {names} hold what they were given"


class Tally:
    """Adds scores up."""

    def __init__(self) -> None:
        self._frames = self._failed = 0
        self._rates: FloatArray = np.zeros(0)
        self._no_irs = 0.0
        self._sources: Counter[str] = Counter()
        self._fallbacks: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._decision_ms, self._frame_ms = _Durations(), _Durations()
        self._probe_ms, self._estimate_ms = _Durations(), _Durations()
        self._probes: int | None = None
        self._later_probes = 0
        self._first_error: str | None = None
        self._weight = self._fresh = 0.0
        self._duration_s: float | None = None
        self._lost = np.zeros(len(Losses.__struct_fields__))

    def add(self, score: Score) -> None:
        users = len(score.rate_mbps)
        if users > len(self._rates):
            self._rates = np.pad(self._rates, (0, users - len(self._rates)))
        weight = 1 if score.duration_s is None else max(score.duration_s, _MOMENT_S)
        self._rates[:users] += weight * np.array(score.rate_mbps)
        self._no_irs += weight * score.no_irs_rate_mbps
        self._weight += weight
        if score.loss_mbps:
            self._duration_s = (self._duration_s or 0) + (score.duration_s or 0)
            self._fresh += weight * (score.fresh_rate_mbps or 0)
            self._lost += weight * np.array(astuple(score.loss_mbps))
        if self._frames:
            self._later_probes += score.probes or 0
        else:
            self._probes = score.probes
        self._frames += 1
        if score.error:
            self._failed += 1
            self._first_error = self._first_error or f"frame {score.frame}: {score.error}"
        if score.source:
            self._sources[score.source] += 1
        if score.fallback:
            self._fallbacks[score.fallback] += 1
        self._statuses.update(score.status or ())
        self._decision_ms.add(score.decision_ms)
        self._frame_ms.add(score.frame_ms)
        self._probe_ms.add(score.probe_ms)
        self._estimate_ms.add(score.estimate_ms)

    def summary(self) -> Summary:
        weight, is_timed = self._weight or 1, self._duration_s is not None
        rates, lost = self._rates / weight, self._lost / weight
        return Summary(
            frames=self._frames,
            frames_failed=self._failed,
            sum_rate_mbps=float(self._rates.sum()) / weight,
            no_irs_rate_mbps=self._no_irs / weight,
            user_rate_mbps=rates.tolist(),
            source=dict(self._sources.most_common()),
            fallbacks=dict(self._fallbacks.most_common()),
            decision_ms=self._decision_ms.percentiles(),
            frame_ms=self._frame_ms.percentiles(),
            first_error=self._first_error,
            status=dict(self._statuses.most_common()),
            probes=self._probes,
            probe_ms=self._probe_ms.percentiles(),
            estimate_ms=self._estimate_ms.percentiles(),
            later_probes=self._later_probes / (self._frames - 1) if self._later_probes else None,
            duration_s=self._duration_s,
            instant_rate_mbps=float(rates.sum() + lost.sum()) if is_timed else None,
            fresh_rate_mbps=self._fresh / weight if is_timed else None,
            loss_mbps=Losses(*lost.tolist()) if is_timed else None,
        )


class _Durations:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def add(self, duration_ms: float | None) -> None:
        if duration_ms is not None:
            self._bins[round(math.log(max(duration_ms, 1e-6)) * _BINS_PER_E_FOLD)] += 1

    def percentiles(self) -> Percentiles:
        if not self._bins:
            return Percentiles(None, None)
        bins, counts = np.array(sorted(self._bins.items())).T
        places = np.searchsorted(counts.cumsum(), np.array([0.5, 0.99]) * counts.sum())
        return Percentiles(*np.exp(bins[places] / _BINS_PER_E_FOLD).round(4).tolist())
