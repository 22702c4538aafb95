"""Step a board through a codebook, and take a measurement of your own under each entry.

The loop's body runs only once the board has proved the table, so it needs no sleep.
"""

import irs_lab as irs

with irs.Surface.open(["opensourceris:emulated"]) as surface:
    targets = [irs.Direction(az_deg) for az_deg in (0, 15, 30)]
    beams = irs.steer(surface.plan, frequency_hz=5.53e9, source=irs.Direction(-45), target=targets)
    irs.save_codebook("beams.mat", beams, surface.plan)  # MATLAB opens it too.

    for entry in irs.play(surface, irs.load_codebook("beams.mat", surface.plan)):
        print(f"entry {entry.id} aims at {entry.target}: measure now")
