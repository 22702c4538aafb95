"""What can go wrong with boards, sorted by what the caller can do about it."""

from irs_hw.layout import Table


class BoardError(Exception):
    """A board could not be reached or did not answer. What it holds is unknown."""


class MismatchError(BoardError):
    """The board answers, but after every retry it holds `held` and not the table written."""

    def __init__(self, message: str, held: Table) -> None:
        super().__init__(message)
        self.held = held
