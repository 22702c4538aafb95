"""Sweep a beam across a room, then let the surface find the receiver by itself.

In the lab, name the board's port, and take `open_meter("analyzer:tcp://HOST:5025")` for the room.
"""

from irs_hw import Direction, Surface, save_table, steer
from irs_measure import Room, sweep, tune

FREQUENCY_HZ = 5.53e9

with (
    Surface.open(["opensourceris:emulated"]) as surface,
    Room(surface, frequency_hz=FREQUENCY_HZ) as meter,
):
    targets = [Direction(az_deg) for az_deg in range(-60, 61, 5)]
    beams = steer(surface.plan, frequency_hz=FREQUENCY_HZ, source=Direction(-45), target=targets)
    swept = sweep(surface, beams, meter)
    swept.save("sweep.png")
    print(f"The strongest beam aims at {swept.best.target}.")

    tuned = tune(surface, meter, readings="auto", seed=1)
    save_table("best.csv", surface.read())
    print(f"Tuning went from {tuned.start_dbm:.1f} to {tuned.best_dbm:.1f} dBm.")
