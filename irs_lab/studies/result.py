"""A study's means and standard errors, and its files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath, check_writable, write_whole
from irs_core.readers.text import printable
from irs_core.saving import csv_field
from irs_lab.studies.cases import spelled
from irs_lab.studies.draws import DrawnRates
from irs_lab.studies.trials import SUM_RATE, WEIGHTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = (
    "study.csv",
    "study.pdf",
    "study.png",
    "metrics.csv",
    "draws.csv",
    "draws.pdf",
    "draws.png",
)
ROW_KEYS = "policy", SUM_RATE, "stderr_mbps", "lead_mbps", "lead_stderr_mbps", "fallbacks"
_MOST_PLOTTED_DRAWS = 20_000  # Their distribution is then right to 1%, a line's width.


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
            With weights, leads are those of the weighted sum rate.
        fallbacks: For each name, in how many draws CO decided in the network's place, (V,).
        metrics: For each further quantity and each name, the means, (V,): `weighted_sum_rate_mbps`
            with weights, `nmse` with estimates, and your own.
        metric_stderrs: Their standard errors.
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
    metrics: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    metric_stderrs: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    _drawn: DrawnRates | None = field(default=None, repr=False)

    def rate_mbps(self, policy: str, value: Any) -> FloatArray:
        """Every draw's rate for every user.

        Args:
            policy: One of `policies`.
            value: One of `values`.

        Returns:
            The rates in Mbit/s, (draws, K).

        Raises:
            InputError: The study has no such policy or value.
        """
        return self._rates(policy, value, self.draws)

    def rows(self) -> list[dict[str, Any]]:
        """The results in long form, as `pandas.DataFrame` takes them.

        Returns:
            A dict for each value and policy. It holds the value under the name of `key`, `policy`,
            `sum_rate_mbps`, `stderr_mbps`, `lead_mbps` (over the first policy), `lead_stderr_mbps`
            and `fallbacks`; and for each of `metrics`, NAME and NAME_stderr.
        """
        compared = self.metrics.get(WEIGHTED, self.sum_rate_mbps)
        first = compared[self.policies[0]]
        return [
            {
                self.key: value,
                "policy": name,
                "sum_rate_mbps": self.sum_rate_mbps[name].item(at),
                "stderr_mbps": self.stderr_mbps[name].item(at),
                "lead_mbps": compared[name].item(at) - first.item(at),
                "lead_stderr_mbps": self.lead_stderr_mbps[name].item(at),
                "fallbacks": self.fallbacks[name].item(at),
            }
            | {column: means[name].item(at) for column, means in self._further().items()}
            for at, value in enumerate(self.values)
            for name in self.policies
        ]

    def save(self, folder: StrPath) -> None:
        """Write study.csv, metrics.csv, draws.csv and both figures, as `irs study` does.

        Args:
            folder: It is made if need be. Files of those names in it are replaced.

        Raises:
            InputError: The folder cannot be made or written to.
            OSError: Writing failed. An older file then stays as it was.
        """
        with suppress(OSError):  # Then each file fails, and a command can still keep its bytes.
            Path(folder).mkdir(parents=True, exist_ok=True)
        means = [f"{self.key},policy,sum_rate_mbps,stderr_mbps"]
        further = [f"{self.key},policy,metric,mean,stderr"]
        for row in self.rows():
            names = self._names(row[self.key], row["policy"])
            means.append(f"{names},{row[SUM_RATE]!r},{row['stderr_mbps']!r}")
            further += (
                f"{names},{csv_field(name)},{row[name]!r},{row[f'{name}_stderr']!r}"
                for name in self.metrics
            )
        for file, lines in ("study.csv", means), ("metrics.csv", further):
            write_whole(Path(folder, file), "\n".join([*lines, ""]).encode())
        plots: dict[str, Any] = {"study": self.plot}
        if drawn := self._drawn:
            write_whole(Path(folder, "draws.csv"), lambda: self._draws_csv(drawn))
            plots["draws"] = self.plot_distribution

        from irs_lab.studies.picture import paper_figure

        for name, plot in plots.items():
            for form in "pdf", "png":
                write_whole(Path(folder, f"{name}.{form}"), paper_figure(plot, form))

    def plot(self, ax: "Axes | None" = None, metric: str | None = None) -> "Axes":
        """Draw each policy's curve, with bars of one standard error.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.
            metric: One of `metrics`, or `sum_rate_mbps`. By default the sum rate, weighted if there
                are weights.

        Returns:
            The axes.

        Raises:
            InputError: The study has no such metric.
        """
        from irs_core.pictures import axes_or_new
        from irs_lab.studies.picture import draw

        metric = metric or (WEIGHTED if WEIGHTED in self.metrics else SUM_RATE)
        if metric not in (means := {SUM_RATE: self.sum_rate_mbps} | self.metrics):
            raise InputError(f"the study has no metric {metric!r}, only {', '.join(means)}.")
        errors = self.metric_stderrs.get(metric, self.stderr_mbps)
        draw(ax := axes_or_new(ax), self.key, self.values, means[metric], errors, metric)
        return ax

    def plot_distribution(self, ax: "Axes | None" = None, at: int = -1) -> "Axes":
        """Draw each policy's distribution of a user's rate, over the first 20,000 draws.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.
            at: The index in `values`; by default the last.

        Returns:
            The axes.
        """
        from irs_core.pictures import axes_or_new
        from irs_lab.studies.picture import draw_distribution

        value, draws = self.values[at], min(self.draws, _MOST_PLOTTED_DRAWS)
        rates = {name: self._rates(name, value, draws) for name in self.policies}
        text = f"{value:.4g}" if isinstance(value, float) else spelled(value)
        draw_distribution(ax := axes_or_new(ax), f"{self.key} = {text}", rates)
        return ax

    def __str__(self) -> str:
        """A table for people."""
        lead_name = f"{'weighted ' * (WEIGHTED in self.metrics)}lead over {self.policies[0]}"
        lines = [
            (self.key, "policy", "sum rate (Mbit/s)", lead_name, *map(printable, self.metrics))
        ]
        for row in self.rows():
            first = row["policy"] == self.policies[0]
            rate = _with_error(row["sum_rate_mbps"], row["stderr_mbps"], "")
            lead = "" if first else _with_error(row["lead_mbps"], row["lead_stderr_mbps"], "+")
            more = (_with_error(row[name], row[f"{name}_stderr"], "") for name in self.metrics)
            lines.append((spelled(row[self.key]) * first, row["policy"], rate, lead, *more))
        widths = [max(map(len, column)) + 3 for column in zip(*lines, strict=True)]
        return "\n".join("".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _further(self) -> dict[str, dict[str, FloatArray]]:
        columns: dict[str, dict[str, FloatArray]] = {}
        for name, means in self.metrics.items():
            columns |= {name: means, f"{name}_stderr": self.metric_stderrs[name]}
        return columns

    def _rates(self, policy: str, value: Any, draws: int) -> FloatArray:
        if not self._drawn or policy not in self.policies or value not in self.values:
            raise InputError(
                f"the study has no draws of {policy!r} at {value!r}. Its policies are "
                f"{self.policies}, and its values {self.values}."
            )
        return self._drawn.of(self.values.index(value), self.policies.index(policy), draws)

    def _names(self, value: Any, policy: str) -> str:
        text = spelled(value) if type(value) in (int, float) else csv_field(spelled(value))
        return f"{text},{csv_field(policy)}"

    def _draws_csv(self, drawn: DrawnRates) -> Iterator[bytes]:
        yield f"{self.key},policy,draw,user,rate_mbps\n".encode()
        labels = [
            (self._names(value, policy), user)
            for value, users in zip(self.values, drawn.users, strict=True)
            for policy in self.policies
            for user in range(users)
        ]
        records = (record for block in drawn.blocks(self.draws) for record in block)
        for draw, record in enumerate(records):
            pairs = zip(labels, record.tolist(), strict=True)
            yield "".join(f"{names},{draw},{k},{rate!r}\n" for (names, k), rate in pairs).encode()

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
