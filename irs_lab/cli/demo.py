import sys
from typing import Any

import click

from bs_sim.scenario import load_scenario
from irs_lab.cli import logs, output
from irs_lab.cli.options.policy import policy_options
from irs_lab.cli.options.run import run_options
from irs_lab.demo import emulated_system
from irs_lab.processes import end, spawn


@click.command()
@run_options
@policy_options
@output.json_option
def command(**options: Any) -> None:
    """Run emulated boards, the controller and the base station as separate processes.

    Shows what the surface gained. No hardware is needed or touched.
    """

    def flags(*names: str) -> list[str]:
        given = {name.replace("_", "-"): options[name] for name in names}
        return [
            f"--{name}" if value is True else f"--{name}={value}"
            for name, value in given.items()
            if value is not None and value is not False
        ]

    options |= {"json": output.json_wanted(), "verbose": logs.is_verbose()}
    scenario = load_scenario(options["scenario"] or "paper")
    deciding = flags("policy", "model", "share_cells", "seed", "verbose")
    with emulated_system(scenario, *deciding) as controller:
        output.note(f"The boards are emulated; the controller is at {controller.ready}.")
        output.note((told := controller.messages()).rstrip())
        run = flags("scenario", "frames", "log", "report", "seed", "json", "verbose")
        station = spawn("bs", f"--connect={controller.ready}", *run)
        try:
            station.wait()
        except KeyboardInterrupt:
            end(station)
        if options["verbose"]:
            output.note_as_is(controller.messages().removeprefix(told).rstrip())
    if station.returncode < 0:
        output.fail("the base station was stopped before it could report.")
    sys.exit(station.returncode)
