"""Saying what was assumed of a file."""

import logging

import numpy as np

from irs_core.array_types import ComplexArray


class Assumptions:
    """Logs each assumption once, however many blocks of the file it is made for."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._said: set[str] = set()

    def add(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            logging.getLogger(__name__).warning("%s: %s", self.source, text)

    def check_gain(self, reflections: ComplexArray) -> None:
        """A calibration's ripple passes. More is an active cell, and far less is no cell alone."""
        if (largest := np.abs(reflections).max()) > 1.1:
            self.add(
                f"a reflection of {20 * np.log10(largest):+.1f} dB amplifies. "
                "If the cell is passive, these may be losses or impedances."
            )
        elif 0 < largest < 0.1:
            self.add(
                f"the strongest reflection is {20 * np.log10(largest):.1f} dB. If that includes "
                "the path between two horns, predicted gains and rates are too low: divide by "
                "what a metal plate gives."
            )
