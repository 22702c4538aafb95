"""What can go wrong on the backhaul alone."""

from irs_core.errors import RunError


class RequestError(RunError):
    """One request got no answer in time, or was refused. The next one may succeed."""
