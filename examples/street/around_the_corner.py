"""A surface reaches a user whom the BS cannot see. Needs the `rays` extra."""

from itertools import islice
from pathlib import Path

import irs_lab as irs

street = irs.load_scenario(Path(__file__).with_name("street.toml"))
frames = list(islice(irs.draw_frames(street, seed=1), 10))
irs.save_channels("street.npz", frames)  # For `irs bs --channels`, on a computer without Sionna.

summary = irs.solve(frames, irs.Decider(policy="co", states=irs.ideal_states(2))).summary
print(f"without the surface: {summary.no_irs_rate_mbps:5.1f} Mbit/s")
print(f"with it, 2 bits:     {summary.sum_rate_mbps:5.1f} Mbit/s")
