"""What can go wrong on the backhaul alone."""

from irs_core.errors import RunError


class RequestError(RunError):
    """One request got no answer in time, or was refused. The next one may succeed."""


class InUseError(RunError):
    """Another client has the controller's surface: it had it first, or has taken it over."""
