"""Speed and memory, each as a ratio to a baseline measured in the same run."""

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol")
