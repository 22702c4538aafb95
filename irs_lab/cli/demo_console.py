"""`irs demo --console`: the console beside a demo that runs slowly enough to be watched."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from irs_lab.cli import output
from irs_lab.cli.options.run import PAUSE_VARIABLE
from irs_lab.console.server import Console
from irs_lab.remote.surface import connect

PACE = {PAUSE_VARIABLE: "0.25"}
_ENDLESS = 10**9


@contextmanager
def shown(address: str, frequency_hz: float, options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the options of `irs bs` that this changes."""
    with (
        tempfile.TemporaryDirectory(prefix="irs-") as folder,
        connect(address, take_over=False) as surface,
    ):
        log, port = options["log"] or Path(folder, "frames.jsonl"), options["port"] or 0
        with Console(surface, port=port, frequency_hz=frequency_hz, frame_log=log) as console:
            click.echo(console.url, err=output.json_wanted())
            output.note("Open that address in a browser. Ctrl-C ends the demo.")
            yield {"log": log, "frames": options["frames"] or _ENDLESS}
