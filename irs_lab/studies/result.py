"""A study's means and standard errors, and its files."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath, check_writable, write_whole
from irs_core.saving import csv_field
from irs_lab.studies.cases import spelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("study.csv", "study.pdf", "study.png")


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The outcome of `study`: the mean sum rates of P policies at V values of one key.

    `print` shows it as a table, and a notebook as a figure.

    Attributes:
        key: What was varied.
        values: Its V values, in the order given.
        policies: The P names as given, and last `no-irs` and `random-table`.
        draws: How many draws each mean is over.
        seed: That of the draws.
        sum_rate_mbps: For each name, the means, (V,).
        stderr_mbps: For each name, their standard errors, (V,). NaN for a single draw.
        lead_stderr_mbps: For each name, the standard errors of its lead over the first policy,
            (V,). Since both saw the same draws, a lead is known far better than either mean.
        fallbacks: For each name, in how many draws CO decided in the network's place, (V,).
    """

    key: str
    values: list[Any]
    policies: list[str]
    draws: int
    seed: int
    sum_rate_mbps: dict[str, FloatArray]
    stderr_mbps: dict[str, FloatArray]
    lead_stderr_mbps: dict[str, FloatArray]
    fallbacks: dict[str, IntArray]

    def rows(self) -> list[dict[str, Any]]:
        """The results in long form, as `pandas.DataFrame` takes them.

        Returns:
            A dict for each value and policy. It holds the value under the name of `key`, `policy`,
            `sum_rate_mbps`, `stderr_mbps`, `lead_mbps` (over the first policy), `lead_stderr_mbps`
            and `fallbacks`.
        """
        first = self.sum_rate_mbps[self.policies[0]]
        return [
            {
                self.key: value,
                "policy": name,
                "sum_rate_mbps": self.sum_rate_mbps[name].item(at),
                "stderr_mbps": self.stderr_mbps[name].item(at),
                "lead_mbps": self.sum_rate_mbps[name].item(at) - first.item(at),
                "lead_stderr_mbps": self.lead_stderr_mbps[name].item(at),
                "fallbacks": self.fallbacks[name].item(at),
            }
            for at, value in enumerate(self.values)
            for name in self.policies
        ]

    def save(self, folder: StrPath) -> None:
        """Write study.csv, and the figure as study.pdf and study.png, as `irs study` does.

        Args:
            folder: It is made if need be. Files of those names in it are replaced.

        Raises:
            InputError: The folder cannot be made or written to.
            OSError: Writing failed. An older file then stays as it was.
        """
        with suppress(OSError):  # Then each file fails, and a command can still keep its bytes.
            Path(folder).mkdir(parents=True, exist_ok=True)
        table, *pictures = (Path(folder, name) for name in FILES)
        lines = [f"{self.key},policy,sum_rate_mbps,stderr_mbps"] + [
            f"{csv_field(spelled(row[self.key]))},{csv_field(row['policy'])},"
            f"{row['sum_rate_mbps']!r},{row['stderr_mbps']!r}"
            for row in self.rows()
        ]
        write_whole(table, "\n".join([*lines, ""]).encode())

        from irs_lab.studies.picture import paper_figure

        for path in pictures:
            write_whole(path, paper_figure(self.plot, path.suffix[1:]))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each policy's curve, with bars of one standard error.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

        Returns:
            The axes.
        """
        from irs_core.pictures import axes_or_new
        from irs_lab.studies.picture import draw

        draw(ax := axes_or_new(ax), self.key, self.values, self.sum_rate_mbps, self.stderr_mbps)
        return ax

    def __str__(self) -> str:
        """A table for people."""
        lines = [(self.key, "policy", "sum rate (Mbit/s)", f"lead over {self.policies[0]}")]
        for row in self.rows():
            first = row["policy"] == self.policies[0]
            rate = _with_error(row["sum_rate_mbps"], row["stderr_mbps"], "")
            lead = "" if first else _with_error(row["lead_mbps"], row["lead_stderr_mbps"], "+")
            lines.append((spelled(row[self.key]) * first, row["policy"], rate, lead))
        widths = [max(map(len, column)) + 3 for column in zip(*lines, strict=True)]
        return "\n".join("".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _repr_png_(self) -> bytes:
        from irs_lab.studies.picture import paper_figure

        return paper_figure(self.plot, "png", dpi=160)


def check_folder(folder: Path) -> None:
    """Refuse a folder that `save` could not make or fill, before the work and without making it."""
    if folder.is_dir():
        for name in FILES:
            check_writable(folder / name)
        return
    above = next(one for one in (folder, *folder.absolute().parents) if os.path.lexists(one))
    if not (above.is_dir() and os.access(above, os.W_OK)):
        raise InputError(f"cannot make the folder {folder}: {above} is no folder to write in.")


def _with_error(value: float, error: float, sign: str) -> str:
    """As many decimals as give the error two digits."""
    if not error > 0:
        return f"{value:{sign}.4g}"
    decimals = min(max(1 - int(np.floor(np.log10(error))), 0), 6)
    return f"{value:{sign}.{decimals}f} +- {error:.{decimals}f}"
