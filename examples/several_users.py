"""Learn three receivers' channels from the same readings, and raise the weakest of them."""

from irs_hw import Direction, Surface
from irs_lab import save_channels, tune_users
from irs_measure import Room

receivers = [Direction(az_deg) for az_deg in (-10, 5, 20)]

with (
    Surface.open(["opensourceris:emulated"]) as surface,
    Room(surface, receivers=receivers) as meters,
):
    served = tune_users(surface, meters, goal="weakest", noise_dbm=-90, readings=128, seed=1)

for number, user in enumerate(served.users):
    print(f"user {number}: {user.start_dbm:.1f} -> {user.best_dbm:.1f} dBm")
save_channels("room.npz", [served.channels])  # For `irs solve` and `irs bs --channels`.
