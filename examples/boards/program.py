"""A board as a program: --board "command:python examples/boards/program.py".

Any Python will do, since it imports nothing of IRS Lab. Put your SDK's calls in `apply`.
"""

import json
import sys

ROWS, COLUMNS = 8, 8


def apply(rows: list) -> None:
    print("applying", rows, file=sys.stderr)  # Stdout is for answers alone.


print(json.dumps({"rows": ROWS, "columns": COLUMNS, "states": 2, "pitch_m": [0.025, 0.025]}))
sys.stdout.flush()
for line in sys.stdin:
    states = [int(state) for state in line.split(",")]
    try:
        apply([states[start : start + COLUMNS] for start in range(0, len(states), COLUMNS)])
        print("ok", flush=True)
    except OSError as error:
        print("error", error, flush=True)
