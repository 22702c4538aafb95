"""Sweep a beam across a room, then let the surface find the receiver by itself.

In the lab, name the board's port, and replace the room by `irs.open_meter("analyzer:tcp://...")`.
"""

import irs_lab as irs

FREQUENCY_HZ = 5.53e9

with (
    irs.Surface.open(["opensourceris:emulated"]) as surface,
    irs.Room(surface, frequency_hz=FREQUENCY_HZ) as meter,
):
    horn, targets = irs.Direction(-45), [irs.Direction(az_deg) for az_deg in range(-60, 61, 5)]
    beams = irs.steer(surface.plan, frequency_hz=FREQUENCY_HZ, source=horn, target=targets)
    swept = irs.sweep(surface, beams, meter)
    swept.save("sweep.png")
    print(f"The strongest beam aims at {swept.best.target}.")

    tuned = irs.tune(surface, meter, readings="auto", seed=1)
    irs.save_table("best.csv", surface.read())
    print(f"Tuning went from {tuned.start_dbm:.1f} to {tuned.best_dbm:.1f} dBm.")
