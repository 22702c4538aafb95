"""The warnings that the packages log, kept for the page: its user may have no terminal."""

import logging
from collections import deque

from irs_lab.console.wording import for_page

_PACKAGES = "irs_core", "irs_hw", "irs_measure", "protocol"
_KEPT = 30


class Notes(logging.Handler):
    """`recent` holds each one's Unix time and text."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.recent: deque[tuple[float, str]] = deque(maxlen=_KEPT)
        for package in _PACKAGES:
            logging.getLogger(package).addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.recent.append((record.created, for_page(record.getMessage())))

    def close(self) -> None:
        for package in _PACKAGES:
            logging.getLogger(package).removeHandler(self)
        super().close()
