"""Where release 1.1 had `TunedUser`."""

from irs_measure.tuning.result import TunedUser

__all__ = ["TunedUser"]
