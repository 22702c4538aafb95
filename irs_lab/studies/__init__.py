"""Comparing policies on the same draws while one quantity varies."""

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")
