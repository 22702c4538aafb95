"""irs demo"""

import os
import sys
from contextlib import ExitStack
from typing import Any

import click

from bs_sim.scenario import load_scenario
from controller.own_policies.policy_file import split_policy
from irs_core.errors import InputError
from irs_hw.kinds import EMULATED
from irs_hw.surfaces.mount import port_of
from irs_lab.cli import logs, output
from irs_lab.cli.options.policy import policy_options
from irs_lab.cli.options.run import run_options
from irs_lab.cli.options.surface import NamedBoards, local_board_options
from irs_lab.demo import emulated_system
from irs_lab.processes import Service, end, sleep_until_stopped, spawn


@click.command()
@run_options
@local_board_options
@policy_options
@click.option("--console", is_flag=True, help="Show the run in a browser, slowly, until Ctrl-C.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help="With --console: its port; a free one if absent.",
)
@output.json_option
def command(boards: NamedBoards, **options: Any) -> None:
    """Run emulated boards, the controller and the base station as separate processes.

    Shows what the surface gained. No hardware is needed or touched, unless you name boards of
    your own. The scenario is then `lab` by default.
    """

    def flags(*names: str) -> list[str]:
        given = {name.replace("_", "-"): options[name] for name in names}
        return [
            f"--{name}" if value is True else f"--{name}={value}"
            for name, value in given.items()
            if value is not None and value is not False
        ]

    if options["port"] is not None and not options["console"]:
        raise InputError("--port is for the console. Add --console, or drop it.")
    options |= {"json": output.json_wanted(), "verbose": logs.is_verbose()}
    own = boards.as_flags()
    emulated = not (boards.specs or boards.surface_file)
    if not emulated:
        options["scenario"] = options["scenario"] or "lab"
    scenario = load_scenario(options["scenario"] or "paper")
    deciding = flags("policy", "model", "share_cells", "seed", "verbose")
    with ExitStack() as stack:
        if emulated:
            controller = stack.enter_context(emulated_system(scenario, *own, *deciding))
        else:
            mounts = boards.mounts(frequency_hz=scenario.frequency_hz)
            emulated = all(port_of(mount) == EMULATED for mount in mounts)
            own += ["--bind=tcp://127.0.0.1:0", f"--frequency-hz={scenario.frequency_hz}"]
            controller = stack.enter_context(Service("controller", *own, *deciding))
        which = "emulated" if emulated else "those that you named"
        output.note(f"The boards are {which}; the controller is at {controller.ready}.")
        output.note((told := controller.messages()).rstrip())
        environment = dict(os.environ)
        if options["console"]:
            from irs_lab.cli.demo_console import PACE, shown

            options |= stack.enter_context(shown(controller.ready, scenario.frequency_hz, options))
            environment |= PACE
        run = flags("scenario", "frames", "probes", "later_probes", "serve_s")
        run += flags("log", "report", "seed", "json", "verbose")
        station = spawn("bs", f"--connect={controller.ready}", *run, env=environment)
        try:
            station.wait()
            if options["console"] and station.returncode != 2:
                output.note("The run is over. The console stays until Ctrl-C.")
                sleep_until_stopped()
        except KeyboardInterrupt:
            end(station)
        if options["verbose"] or split_policy(options["policy"]):  # Its prints and tracebacks.
            output.note_as_is(controller.messages().removeprefix(told).rstrip())
    if station.returncode < 0:
        output.fail("the base station was stopped before it could report.")
    sys.exit(station.returncode)
