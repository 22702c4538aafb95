"""What can go wrong anywhere, sorted by what the caller can do about it.

A message names a Python argument as `name=` or `name=VALUE`, in backquotes. The command line
rewrites that as its option.
"""


class IrsError(Exception):
    """The base of every error that IRS Lab raises on purpose."""


class InputError(IrsError, ValueError):
    """An argument or a file is wrong. Nothing was sent; correct it and call again."""


class RunError(IrsError):
    """The input was fine, but a peer, an instrument or the run itself failed."""


class OutOfStepError(RunError):
    """A peer gave an answer too many, so its earlier ones may belong to other requests."""


class MissingValueError(RunError):
    """A meter had no value this time, and can be asked again."""


class HiddenPackageError(IrsError, ImportError):
    """A module of the user's stands in the place of one of our packages."""
