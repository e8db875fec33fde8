"""python write_rllib.py OUT, with Ray 2.61.0 and msgpack-numpy.

Two copies play side by side, in fragments that end in mid-episode. The observation's last column is the action that
the environment was last given, in [0, 10].
"""

import itertools
import sys
from pathlib import Path

import gymnasium
import numpy as np
import ray
import truth
from gymnasium import spaces
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.offline.offline_env_runner import OfflineSingleAgentEnvRunner

from ccil_rllib.local_ray import start_local_ray


class Cart(gymnasium.Env):
    observation_space = spaces.Box(-99, 99, (4,))

    def __init__(self, config):
        self.action_space = spaces.Discrete(11) if config.get("discrete") else spaces.Box(0, 10, (1,))

    def reset(self, *, seed=None, options=None):
        self.number, self.t = next(numbers), 0
        self.episode = truth.episode(self.number)
        return np.float32([*self.episode["obs"][0], 0]), {}

    def step(self, action):
        reward, cost = (self.episode[key][self.t] for key in ("rewards", "costs"))
        self.t += 1
        ends, falls = self.t == truth.length(self.number), truth.terminates(self.number)
        observation = np.float32([*self.episode["obs"][self.t], np.ravel(action)[0]])
        return observation, float(reward), ends and falls, ends and not falls, {"cost": cost}


start_local_ray(1)
forms = {
    "episodes": {"output_write_episodes": True, "output_max_rows_per_file": 3},
    "columns": {"output_write_episodes": False, "output_max_rows_per_file": 13},
    "plain": {"output_write_episodes": False, "output_max_rows_per_file": 13, "output_compress_columns": []},
    "unset_episodes": {"output_write_episodes": True},
    "unset_columns": {"output_write_episodes": False},
    "discrete": {"output_write_episodes": False, "output_max_rows_per_file": 13},
}
for name, options in forms.items():
    numbers, out = itertools.count(), Path(sys.argv[1], f"rllib_{name}").absolute()
    config = PPOConfig().environment(Cart, env_config={"discrete": name == "discrete"}, disable_env_checking=True)
    config.env_runners(num_env_runners=0, num_envs_per_env_runner=2).debugging(seed=0)
    config.offline_data(output=str(out), output_write_remaining_data="unset" not in name, **options)
    runner = OfflineSingleAgentEnvRunner(config=config)
    for _ in range(6):
        runner.sample(num_timesteps=6)
    runner.stop()
ray.shutdown()
