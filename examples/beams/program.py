"""A board with stored beams as a program: --board "command:python examples/beams/program.py".

Any Python will do, since it imports nothing of IRS Lab. Put your SDK's calls in `apply`.
"""

import json
import sys

BEAMS = [{"az_deg": az, "el_deg": el} for el in range(-30, 31, 5) for az in range(-60, 61, 5)]


def apply(number: int) -> None:
    print("applying", BEAMS[number], file=sys.stderr)  # Stdout is for answers alone.


print(json.dumps({"beams": BEAMS}), flush=True)
for line in sys.stdin:
    try:
        apply(int(line.removeprefix("beam ")))
        print("ok", flush=True)
    except OSError as error:
        print("error", error, flush=True)
