"""The boards of running controllers, as a surface on this computer."""

from irs_core.packages import require_ours

require_ours("protocol")

from irs_lab.remote.surface import RemoteSurface, connect

__all__ = ["RemoteSurface", "connect"]
