"""At which speed does the policy change the rate, and when does the wire decide it instead?

Each policy is timed here, and then scored on the channels of that much later. It takes
a few minutes.
"""

import time
from functools import partial
from itertools import islice
from timeit import Timer

import matplotlib.pyplot as plt
import numpy as np

import irs_lab as irs

DRAWS = 100
SPEEDS_M_S = [0.01, 0.03, 0.1, 0.2, 0.3, 1, 2, 3, 10, 30]
POLICIES = {"CO": "co", "network": "fnn", "Algorithms 1 and 2": "paper"}
# What a frame takes beyond its decision, by `irs bench --only wire`.
WIRE_S = {"paper": 0.012, "hall": 0.016}
BITS = {"paper": 2, "hall": 1}


def decision_s(scenario: irs.Scenario, policy: str, bits: int) -> float:
    decide = irs.Decider(policy=policy, states=irs.ideal_states(bits), seed=0).decide
    frames = list(islice(irs.draw_frames(scenario, seed=0), 30))
    timers = (Timer(partial(decide, frame), timer=time.thread_time) for frame in frames)
    return float(np.median([min(timer.repeat(repeat=5, number=1)) for timer in timers]))


figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
rates_mbps = {}
for panel, (name, wire_s) in zip(panels, WIRE_S.items(), strict=True):
    scenario, bits = irs.load_scenario(name), BITS[name]
    print(f"{name}, at {SPEEDS_M_S} m/s")
    for (label, policy), mark, color in zip(
        POLICIES.items(), "os^", ["C0", "C1", "C2"], strict=True
    ):
        own_s = decision_s(scenario, policy, bits)
        for wire, latency_s, dashes in ("no wire", own_s, "--"), ("boards", own_s + wire_s, "-"):
            options = {"bits": bits, "latency_s": latency_s, "draws": DRAWS}
            found = irs.study(scenario, "users.speed_m_s", SPEEDS_M_S, [policy], **options)
            rates = rates_mbps[name, policy, wire] = found.sum_rate_mbps[policy]
            look = {"marker": mark, "color": color, "fillstyle": "none"}
            panel.semilogx(SPEEDS_M_S, rates, dashes, label=f"{label}, {wire}", **look)
            print(f"{label:>20}, {wire:8}{latency_s * 1000:6.2f} ms", rates.round())
    rates = found.sum_rate_mbps["random-table"]
    panel.semilogx(SPEEDS_M_S, rates, ":", color="0.4", label="a random table")
    print(f"{'a random table':>39}", rates.round())
    panel.set(title=f"{name}, {scenario.frequency_hz / 1e9:g} GHz", xlabel="Speed (m/s)")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.grid(color="0.9")
panels[0].set_ylabel("Sum rate (Mbit/s)")
figure.legend(
    *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
)
figure.savefig("latency.png", dpi=110)
