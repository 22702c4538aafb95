"""A run's totals, for people."""

from collections.abc import Mapping

from bs_sim.scores import Percentiles, Summary, assumption


def counts(counted: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counted.items()) or "none"


def summary_text(summary: Summary) -> str:
    without = summary.no_irs_rate_mbps
    gain = f" ({summary.sum_rate_mbps / without - 1:+.0%})" if without else ""
    lines = {
        "frames": f"{summary.frames}, {summary.frames_failed} failed",
        "sum rate": f"{summary.sum_rate_mbps:.1f} Mbit/s{gain}",
        "without IRS": f"{without:.1f} Mbit/s",
        "per user": ", ".join(f"{rate:.1f}" for rate in summary.user_rate_mbps) + " Mbit/s",
        "tiles": counts(summary.status) if summary.status else "",
        "assumed": assumption(summary),
        "decided by": counts(summary.source),
        "fallbacks": counts(summary.fallbacks),
        "learnt from": f"{summary.probes} tables a frame; the rates leave their time out"
        if summary.probes
        else "",
        "probing": _times(summary.probe_ms),
        "estimate": _times(summary.estimate_ms),
        "decision": _times(summary.decision_ms),
        "then a frame" if summary.probes else "whole frame": _times(summary.frame_ms),
    }
    return "\n".join(f"{name:<13}{text}" for name, text in lines.items() if text)


def _times(times_ms: Percentiles) -> str:
    if times_ms.p50 is None:
        return ""
    return f"{times_ms.p50:.2f} ms median, {times_ms.p99:.2f} ms at the 99th percentile"
