"""How a study's time and memory grow with its draws."""

import subprocess
import tempfile
import time
from collections.abc import Iterator

from irs_core.errors import RunError
from irs_lab.benchmarks.figure import Figure
from irs_lab.processes import resident_mb, spawn

_DRAWS = 400


def growth() -> Iterator[Figure]:
    (short_s, short_mb), (long_s, long_mb) = _run(_DRAWS), _run(10 * _DRAWS)
    yield Figure.of("study, 10 times the draws / usual", long_s, short_s, "s", at_most=12)
    yield Figure.of("  its memory / usual", long_mb, short_mb, "MB", at_most=1.05)


def _run(draws: int) -> tuple[float, float]:
    """The seconds that `irs study` takes, and the most memory that its processes held together."""
    started, most_mb = time.perf_counter(), 0.0
    options = "--vary=csi_error_db=-10,0", "--policy=co", f"--draws={draws}", "--jobs=2"
    with (
        tempfile.TemporaryDirectory() as folder,
        spawn("study", *options, f"--out={folder}", stdout=subprocess.DEVNULL) as study,
    ):
        while study.poll() is None:
            most_mb = max(most_mb, resident_mb(study.pid))
            time.sleep(0.1)
    if study.returncode:
        raise RunError("the study failed during the benchmark.")
    return time.perf_counter() - started, most_mb
