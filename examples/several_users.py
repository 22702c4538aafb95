"""Learn three receivers' channels from the same readings, and raise the weakest of them."""

import irs_lab as irs

receivers = [irs.Direction(az_deg) for az_deg in (-10, 5, 20)]

with (
    irs.Surface.open(["opensourceris:emulated"]) as surface,
    irs.Room(surface, receivers=receivers) as meters,
):
    served = irs.tune(surface, meters, goal="weakest", noise_dbm=-90, readings=128, seed=1)

for number, user in enumerate(served.users):
    print(f"user {number}: {user.start_dbm:.1f} -> {user.best_dbm:.1f} dBm")
irs.save_channels("room.npz", [served.channels])  # For `irs solve` and `irs bs --channels`.
