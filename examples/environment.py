"""A Gymnasium environment: see a frame's channels, set the phases, and earn the sum rate.

It needs `gymnasium`. For one user and one antenna, the best action puts all paths in phase.
"""

import gymnasium
import numpy as np

import irs_lab as irs


class SurfaceEnv(gymnasium.Env):
    def __init__(self, scenario: irs.Scenario) -> None:
        self.scenario, self.frame = scenario, next(irs.draw_frames(scenario))
        self.action_space = gymnasium.spaces.Box(-1, 1, (self.frame.tiles, self.frame.cells))
        self.observation_space = gymnasium.spaces.Box(-1e9, 1e9, self.observe().shape)

    def observe(self) -> np.ndarray:
        links = self.frame.direct, self.frame.tile_user, self.frame.bs_tile
        scaled = [link.ravel() / np.abs(link).mean() for link in links]
        return np.concatenate(scaled).astype(np.complex64).view(np.float32)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple:
        super().reset(seed=seed)
        self.frame = next(irs.draw_frames(self.scenario, seed=self.np_random.integers(2**63)))
        return self.observe(), {}

    def step(self, action: np.ndarray) -> tuple:
        reward = irs.user_rates_mbps(self.frame, np.exp(1j * np.pi * action)).sum()
        return self.observe(), float(reward), True, False, {}


env = SurfaceEnv(irs.load_scenario("paper").changed(users={"count": 1}, bs={"antennas": 1}))
env.reset(seed=1)
direct, paths = env.frame.direct.item(), env.frame.tile_user[:, 0] * env.frame.bs_tile[..., 0]
earned_mbps = env.step(np.angle(direct / paths) / np.pi)[1]
amplitude = (abs(direct) + np.abs(paths).sum()) * env.frame.snr_amplitude
bound_mbps = env.frame.bandwidth_hz / 1e6 * np.log2(1 + amplitude**2)
print(f"a random action earns {env.step(env.action_space.sample())[1]:.1f} Mbit/s")
print(f"the best earns {earned_mbps:.1f}, and the closed form gives {bound_mbps:.1f}")
