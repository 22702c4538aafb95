"""The paper's Fig. 3, Fig. 4 and Table II, as CSV files and pictures."""

from irs_core.packages import require_ours

require_ours("bs_sim", "controller", "protocol", "training")

from irs_lab.reproduce.results import PARTS, reproduce

__all__ = ["PARTS", "reproduce"]
