"""How good a model is, and how sure it must be to be believed. Needs no TensorFlow."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import Scenario
from controller.decider import Decider
from controller.network.features import NOBODY
from controller.network.model import Declined, Model, objection
from controller.solver.association import best_association
from controller.solver.gains import Gains, tuned_gains
from irs_core.array_types import IntArray
from irs_core.errors import InputError
from irs_core.progress import Progress, no_progress
from protocol.channels import Channels
from protocol.radio import rates_mbps, rows, spectral_efficiency
from training.problems import Problems

MAX_SAMPLES = 1_000_000

MAX_WRONG_SHARE = 0.01
"""Calibration lets at most this share of accepted answers differ from the exact solution ..."""
MAX_RATE_LOSS = 1e-4
"""... and lets them cost at most this share of the sum rate."""

_EVALUATION_STREAM = 2  # Training draws from stream 1, so no seed repeats its frames here.


@dataclass(frozen=True, kw_only=True)
class Scores:
    """How a model did in `evaluate`. Shares are from 0 to 1.

    Attributes:
        samples: How many frames were scored.
        exact_match: The share in which the network alone gave every tile the user that the exact
            solution of the paper's problem (P1) gives it.
        exact_match_stderr: The standard error of that share.
        fallback_share: The share that CO decided in the network's place.
        fallbacks: For each reason, how many frames that was.
        rate_ratio: The mean sum rate, with those fallbacks, over that of CO alone.
    """

    samples: int
    exact_match: float
    exact_match_stderr: float
    fallback_share: float
    fallbacks: dict[str, int]
    rate_ratio: float


class Verdict(NamedTuple):
    """How a model did on one problem."""

    association: IntArray
    exact: bool
    confidence: float
    fallback: str | None
    rate: float  # With fallback.
    best_rate: float


def evaluate(
    model: Model,
    source: Scenario | Sequence[Channels],
    *,
    samples: int = 10_000,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Scores:
    """Compare a model's decisions with those of CO, the optimizer. This needs no TensorFlow.

    Rates are those of finished decisions with continuous phases, every tile reflecting.

    Args:
        model: From `load_model`.
        source: A scenario to draw fresh frames from, or frames from `load_channels`.
        samples: How many frames to score, if there are so many. At most 1,000,000.
        seed: For the draws. No seed repeats the frames that `train` drew.
        progress: Called with "scoring", the frames done, and the frames in all.

    Returns:
        How often the network was right, how often it was overruled, and what that cost.

    Raises:
        InputError: `samples` is out of range.

    Example:
        >>> import irs_lab as irs
        >>> paper = irs.load_scenario("paper")
        >>> irs.evaluate(irs.load_model(), paper, samples=5, seed=1).rate_ratio > 0.99
        True
    """
    frames: Iterable[Channels]
    if isinstance(source, Scenario):
        frames = draw_frames(source, seed=None if seed is None else [seed, _EVALUATION_STREAM])
    else:
        frames, samples = source, min(samples, len(source))
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples must be from 1 to {MAX_SAMPLES:,}, not {samples:,}.")
    co, fnn = Decider(policy="co"), Decider(model=model)

    def rate(decider: Decider, channels: Channels) -> float:
        return rates_mbps(channels, rows(channels, decider.decide(channels).reflection)).sum()

    verdicts = []
    for channels in islice(frames, samples):
        gains, quotas = tuned_gains(channels), channels.tiles_per_user
        verdict = judge(model, gains, quotas, best_association(gains, quotas))
        verdicts.append(verdict._replace(rate=rate(fnn, channels), best_rate=rate(co, channels)))
        progress("scoring", len(verdicts), samples)
    return summarize(verdicts)


def judge(model: Model, gains: Gains, quotas: IntArray, best: IntArray) -> Verdict:
    """Compare the model's answer with `best`. Rates are the objective of (P1)."""
    try:
        proposal = model.propose(gains, quotas)
        association, confidence = proposal.association, proposal.confidence
        fallback = objection(proposal, gains, quotas)
    except Declined as declined:
        association, confidence, fallback = np.full_like(best, NOBODY), 0.0, declined.reason
    exact, best_rate = bool((association == best).all()), _objective(gains, best)
    rate = best_rate if fallback or exact else _objective(gains, association)
    return Verdict(association, exact, confidence, fallback, rate, best_rate)


def judge_all(model: Model, batches: Iterable[Problems]) -> list[Verdict]:
    return [
        judge(model, *problem, best)
        for batch in batches
        for problem, best in zip(batch, batch.best, strict=True)
    ]


def summarize(verdicts: Sequence[Verdict]) -> Scores:
    samples = len(verdicts)
    exact = sum(verdict.exact for verdict in verdicts) / samples
    fallbacks = Counter(verdict.fallback for verdict in verdicts if verdict.fallback)
    best_rate = sum(verdict.best_rate for verdict in verdicts)
    return Scores(
        samples=samples,
        exact_match=exact,
        exact_match_stderr=(exact * (1 - exact) / samples) ** 0.5,
        fallback_share=fallbacks.total() / samples,
        fallbacks=dict(fallbacks),
        rate_ratio=float(sum(each.rate for each in verdicts) / best_rate) if best_rate else 1.0,
    )


def calibrate(verdicts: Sequence[Verdict]) -> float:
    """The lowest threshold that keeps accepted answers within both limits above.

    `verdicts` come from validation data, judged with a threshold of 0.
    """
    budget = MAX_RATE_LOSS * sum(verdict.best_rate for verdict in verdicts)
    accepted = [verdict for verdict in verdicts if not verdict.fallback]
    wrong = sum(not verdict.exact for verdict in accepted)
    loss = sum(verdict.best_rate - verdict.rate for verdict in accepted)
    threshold = 0.0
    for dropped, verdict in enumerate(sorted(accepted, key=lambda each: each.confidence)):
        if wrong <= MAX_WRONG_SHARE * (len(accepted) - dropped) and loss <= budget:
            break
        threshold = float(np.nextafter(verdict.confidence, np.inf))
        wrong -= not verdict.exact
        loss -= verdict.best_rate - verdict.rate
    return threshold


def _objective(gains: Gains, association: IntArray) -> float:
    own = gains.reflected[np.arange(len(association)), association]
    amplitude = gains.direct + np.bincount(association, own, len(gains.direct))
    return float(spectral_efficiency(amplitude).sum())
