"""irs boards"""

import click

from irs_hw.ports.devices import Device
from irs_hw.ports.discovery import list_boards
from irs_lab.cli import output

_HEADINGS = ["port", "board", "serial no.", "USB id", "USB serial no.", "description"]
_NONE = (
    "No serial ports found. Is the board plugged in, with a cable that carries data?\n"
    "To try without one, use --board native:emulated or `irs emulate`."
)


@click.command()
@click.argument("ports", nargs=-1, metavar="[PORT]...")
@click.option(
    "--probe",
    is_flag=True,
    help="Ask each USB port, or each PORT, for its board. This sends a few bytes to whatever is "
    "attached, and may reset an Arduino.",
)
@output.json_option
def command(ports: tuple[str, ...], probe: bool) -> None:
    """List serial ports and what is on them. Without --probe, no port is opened."""
    found = list_boards(probe=probe, ports=ports)
    output.result({"ports": found}, _table(found) if found else _NONE)
    if not probe and any(one.usb_id and not one.kind for one in found):
        output.note("`irs boards --probe` asks the USB ports which board they have.")


def _table(found: list[Device]) -> str:
    rows = [_HEADINGS, *map(_row, found)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _row(one: Device) -> list[str]:
    remarks = "; ".join(filter(None, [one.description, one.note]))
    cells = [one.port, one.kind, one.serial_number, one.usb_id, one.usb_serial_number, remarks]
    return [" ".join((cell or "-").split()) for cell in cells]
