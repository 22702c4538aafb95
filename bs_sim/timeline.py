"""A run's own time, and the rate that the boards' tables earn as it passes.

Time goes on only by what the loop takes, never by the work of simulating it. A board counts as
switching when its write ends. Each loss is put down to what the time was spent on.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from bs_sim.motion import channels_after
from bs_sim.scenario import Scenario
from bs_sim.scores import Losses
from irs_core.array_types import ComplexArray, FloatArray
from protocol.channels import Channels
from protocol.radio import rates_mbps, rows

Cause = Literal["probing", "deciding", "backhaul", "boards", "serving"]
_CAUSES = get_args(Cause)
_SAMPLES_PER_WAVELENGTH = 8
_MAX_SAMPLES = 24  # Of one stretch of time. Where they lie further apart, fading averages out.


class _Decided(NamedTuple):
    """What is known of a decided table while the boards hold it."""

    instant_mbps: float
    flaw_mbps: FloatArray  # By cause: what it lacked of that from the start.
    age_s: FloatArray  # By cause: how old its channels are.


class _Stretch(NamedTuple):
    """A time under a probe. Its loss is known only once the frame is decided."""

    cause: Cause
    duration_s: float
    sum_rate_mbps: float


class Timeline:
    """Nothing is scored until the boards hold a table of this run."""

    def __init__(self, first: Channels, scenario: Scenario) -> None:
        self._at: Callable[[float], Channels] = lambda time_s: channels_after(first, time_s)
        self._wavelengths_per_s = (scenario.users.speed_m_s or 0) / scenario.wavelength_m
        self._reflection: ComplexArray | None = None
        self._decided: _Decided | None = None
        self.now_s = 0.0
        self._start_frame()

    def channels(self) -> Channels:
        """The truth now. The frame's decision counts as made for the last one asked for."""
        self._known, self._age_s = self._at(self.now_s), np.zeros(len(_CAUSES))
        return self._known

    def spend(self, cause: Cause, duration_s: float) -> None:
        """Let time pass under the table that the boards hold."""
        samples = math.ceil(duration_s * self._wavelengths_per_s * _SAMPLES_PER_WAVELENGTH)
        samples = min(max(samples, 1), _MAX_SAMPLES)
        if self._reflection is not None and duration_s > 0:
            step_s = duration_s / samples
            for into_s in (np.arange(samples) + 0.5) * step_s:
                self._sample(self._reflection, cause, into_s, step_s)
        self.now_s += duration_s
        self._age_s += _only(cause, duration_s)
        if self._decided:
            self._decided.age_s[:] += _only(cause, duration_s)

    def hold_probe(self, reflection: ComplexArray) -> None:
        self._reflection, self._decided = reflection, None

    def hold_decided(
        self, reflection: ComplexArray, ideal: ComplexArray | None, flaw: Cause
    ) -> None:
        """`ideal` is an instant controller's table, if it differs; `flaw` is why it does."""
        tables = reflection, reflection if ideal is None else ideal
        self._fresh_mbps, instant_mbps = (_rates(self._known, one).sum() for one in tables)
        for cause, duration_s, rate_mbps in self._probed:
            self._lost += _only(cause, (instant_mbps - rate_mbps) * duration_s)
        flaw_mbps = _only(flaw, instant_mbps - self._fresh_mbps)
        self._reflection = reflection
        self._decided = _Decided(instant_mbps, flaw_mbps, self._age_s.copy())

    def end_frame(self) -> dict[str, Any]:
        """The means since the frame before, as a `Score` has them."""
        assert self._reflection is not None
        duration_s = self._scored_s
        if not duration_s:  # A first table, at the moment when it arrives.
            self._sample(self._reflection, "serving", 0, 1)
        rates, lost = self._carried / self._scored_s, self._lost / self._scored_s
        facts = {
            "rate_mbps": rates.tolist(),
            "sum_rate_mbps": float(rates.sum()),
            "no_irs_rate_mbps": self._no_irs / self._scored_s,
            "duration_s": duration_s,
            "instant_rate_mbps": float(rates.sum() + lost.sum()),
            "fresh_rate_mbps": float(self._fresh_mbps),
            "loss_mbps": Losses(*lost.tolist()),
        }
        self._start_frame()
        return facts

    def _start_frame(self) -> None:
        """The sums over its time, in Mbit."""
        self._carried: FloatArray = np.zeros(())
        self._no_irs = self._scored_s = 0.0
        self._lost, self._age_s = np.zeros((2, len(_CAUSES)))
        self._probed: list[_Stretch] = []

    def _sample(self, reflection: ComplexArray, cause: Cause, into_s: float, step_s: float) -> None:
        channels = self._at(self.now_s + into_s)
        rates = _rates(channels, reflection)
        self._carried = self._carried + rates * step_s
        self._no_irs += float(rates_mbps(channels, channels.direct).sum()) * step_s
        self._scored_s += step_s
        if not (decided := self._decided):
            self._probed.append(_Stretch(cause, step_s, rates.sum()))
            return
        aged_mbps = decided.instant_mbps - decided.flaw_mbps.sum() - rates.sum()
        age_s = decided.age_s + _only(cause, into_s)
        self._lost += (decided.flaw_mbps + aged_mbps * age_s / (age_s.sum() or 1)) * step_s


def _only(cause: Cause, value: float) -> FloatArray:
    return np.array([value * (one == cause) for one in _CAUSES], float)


def _rates(channels: Channels, reflection: ComplexArray) -> FloatArray:
    return rates_mbps(channels, rows(channels, reflection))
