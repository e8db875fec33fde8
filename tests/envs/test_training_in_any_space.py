"""From an environment with composite spaces, or with a large offset, through training to a policy."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces

from ccil_rllib import BCConfig, CCILConfig, Demonstrations, Policy
from ccil_rllib.spaces.actions import Actions

CONTROLS = spaces.Dict(
    {
        "gears": spaces.MultiDiscrete([2, 3]),
        "lamp": spaces.MultiBinary(1),
        "revs": spaces.Box(0, 5000, (), dtype=np.int32),
        "wheel": spaces.Box(-2, 2, (1,)),
    }
)


class Cab(gymnasium.Env):
    """It sees a latitude that varies in the fifth decimal, and a signal."""

    observation_space = spaces.Dict({"latitude": spaces.Box(-90, 90, (1,)), "signal": spaces.Discrete(3)})
    action_space = CONTROLS

    def _observe(self):
        return {"latitude": 48.1 + 1e-5 * self.np_random.random(1), "signal": self.np_random.integers(3)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self._observe(), {}

    def step(self, action):
        assert CONTROLS.contains(action), action
        return self._observe(), 0.0, False, False, {"cost": float(action["lamp"][0])}


def driver(observation):
    """The flat action."""
    way, signal = (observation["latitude"][0] - 48.1) * 1e5, observation["signal"]
    return [way > 0.5, signal, signal == 1, round(1000 + 3000 * way), 1 - 2 * way]


def observations(count, seed):
    return [Cab().reset(seed=seed + index)[0] for index in range(count)]


@pytest.mark.parametrize(
    "config",
    [
        lambda: BCConfig().training(max_updates=600),
        lambda: CCILConfig().training(warm_start_updates=600, batch_size=200, steps=1600),
    ],
    ids=["bc", "ccil"],
)
def test_a_policy_learns_the_drivers_rule(config):
    seen = observations(600, 0)
    actions = np.array([driver(one) for one in seen])
    log = Demonstrations(
        observations=np.array([[*one["latitude"], *np.eye(3)[one["signal"]]] for one in seen]),
        actions=actions,
        costs=actions[:, 2],
        lengths=np.full(60, 10),
    )
    config = config().environment(lambda: gymnasium.wrappers.TimeLimit(Cab(), 10)).imitation(demonstrations=log)
    algorithm = config.build_algo()
    while algorithm.progress < 1:
        algorithm.train()
    policy, fresh = Policy.from_bytes(algorithm.trained_policy().to_bytes()), observations(200, 1000)
    taken = [policy.act(one, deterministic=True) for one in fresh]
    assert all(map(CONTROLS.contains, taken))
    errors = np.abs(
        [Actions.of(CONTROLS).flatten(action) - driver(one) for action, one in zip(taken, fresh, strict=True)]
    )
    best_blind_errors = np.array([1 / 2, 2 / 3, 1 / 3, 750, 1 / 2])
    assert (errors.mean(0) < best_blind_errors / 3).all(), errors.mean(0)
    inferred = algorithm.get_module().forward_inference({"obs": torch.from_numpy(log.observations[:4])})["actions"]
    assert inferred["gears"][:, 1].tolist() == actions[:4, 1].tolist()
    algorithm.stop()
