"""The whole system under every fault and restart, judged against the emulators' true state."""

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")
