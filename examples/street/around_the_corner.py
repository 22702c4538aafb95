"""A surface reaches a user whom the BS cannot see. Needs the `rays` extra."""

from itertools import islice
from pathlib import Path

from bs_sim import draw_frames, load_scenario
from controller import Decider
from irs_hw import ideal_states
from irs_lab import save_channels, solve

street = load_scenario(Path(__file__).with_name("street.toml"))
frames = list(islice(draw_frames(street, seed=1), 10))
save_channels("street.npz", frames)  # For `irs bs --channels`, on a computer without Sionna.

summary = solve(frames, Decider(policy="co", states=ideal_states(2))).summary
print(f"without the surface: {summary.no_irs_rate_mbps:5.1f} Mbit/s")
print(f"with it, 2 bits:     {summary.sum_rate_mbps:5.1f} Mbit/s")
