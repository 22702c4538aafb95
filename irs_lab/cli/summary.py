"""A run's totals, for people."""

from collections.abc import Mapping

from msgspec.structs import asdict

from bs_sim.scores import Percentiles, Summary, assumption


def counts(totals: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in totals.items()) or "none"


def summary_text(summary: Summary) -> str:
    without = summary.no_irs_rate_mbps
    # With next to no direct link, a percentage would only tell how little there is of it.
    is_telling = summary.sum_rate_mbps < 100 * without
    gain = f" ({summary.sum_rate_mbps / without - 1:+.0%})" if is_telling else ""
    lines = {
        "frames": f"{summary.frames}, {summary.frames_failed} failed",
        "sum rate": f"{summary.sum_rate_mbps:.1f} Mbit/s{gain}",
        "without IRS": f"{without:.1f} Mbit/s",
        "per user": ", ".join(f"{rate:.1f}" for rate in summary.user_rate_mbps) + " Mbit/s",
        **_time_lines(summary),
        "tiles": _writes(summary.status),
        "assumed": assumption(summary),
        "decided by": _deciders(summary.source),
        "fallbacks": f"\n{'':13}".join(_fallbacks(summary.fallbacks)) or "none",
        "learnt from": _learning(summary),
        "probing": _times(summary.probe_ms),
        "estimate": _times(summary.estimate_ms),
        "decision": _times(summary.decision_ms),
        "final table" if summary.probes else "whole frame": _times(summary.frame_ms),
    }
    return "\n".join(f"{name:<13}{text}" for name, text in lines.items() if text)


def why_declined(reason: str) -> str:
    """A fallback's key in words. A newer controller may send a key that is unknown here."""
    from controller.network.model import REASONS  # Late: a base station needs no controller.

    return f"{REASONS.get(reason, 'the network declined')} ({reason})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _time_lines(summary: Summary) -> dict[str, str]:
    instant, fresh, losses = summary.instant_rate_mbps, summary.fresh_rate_mbps, summary.loss_mbps
    if not (instant and fresh and losses):
        return {}
    parts = (f"{cause} {loss:z.1f}" for cause, loss in asdict(losses).items())
    return {
        "time": f"the rates are means over {summary.duration_s:.3g} s",
        "if instant": f"{instant:.1f} Mbit/s",
        "lost to": f"{', '.join(parts)} Mbit/s",
        "when decided": f"{fresh:.1f} Mbit/s" if summary.probes else "",
    }


def _learning(summary: Summary) -> str:
    if not summary.probes:
        return ""
    if summary.later_probes not in (None, summary.probes):
        return f"{summary.probes} tables, then {summary.later_probes:.4g} a frame on average"
    ignored = "; rates ignore the time spent probing" * (summary.duration_s is None)
    return f"{summary.probes} tables a frame{ignored}"


def _writes(statuses: Mapping[str, int]) -> str:
    return ", ".join(f"{counted(count, 'write')} {status}" for status, count in statuses.items())


def _deciders(sources: Mapping[str, int]) -> str:
    shares = (f"{source} in {counted(count, 'frame')}" for source, count in sources.items())
    return ", ".join(shares) or "none"


def _fallbacks(reasons: Mapping[str, int]) -> list[str]:
    return [f"{counted(count, 'frame')}: {why_declined(key)}" for key, count in reasons.items()]


def _times(times_ms: Percentiles) -> str:
    if times_ms.p50 is None:
        return ""
    return f"{times_ms.p50:.2f} ms median, {times_ms.p99:.2f} ms at the 99th percentile"
