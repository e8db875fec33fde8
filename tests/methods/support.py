import contextlib

import gymnasium
import numpy as np

import ccil_rllib
from tests.support import DELIVERY, DELIVERY_LOG, QUICK_START

BRIEF = {
    "BC": {"max_updates": 100},
    "IQLearn": {"random_steps": 400, "hidden_sizes": (16,), "updates_per_step": 0.02},
    **{
        name: {**QUICK_START, "critic_warmup_batches": 1, "batch_size": 400, "steps": 8000, "critic_updates": 3}
        for name in ("GAIL", "LGAIL", "CCIL", "MALM", "CVAG")
    },
}


def delivery(name, seed=0, env=DELIVERY, demonstrations=DELIVERY_LOG, **settings):
    config = getattr(ccil_rllib, f"{name}Config")().environment(env).imitation(demonstrations=demonstrations)
    return config.training(**settings).debugging(seed=seed)


class Toll(gymnasium.Env):
    """Ten steps. It observes their count, pays the action, and charges a fixed price and some wear."""

    observation_space = gymnasium.spaces.Box(0, 10, (1,), dtype=np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)

    def __init__(self, price=1):
        self.price = price

    def reset(self, *, seed=None, options=None):
        self.count = 0
        return np.zeros(1), {}

    def step(self, action):
        self.count += 1
        info = {"cost": self.price, "wear": 0.5}
        return np.array([float(self.count)]), float(action[0]), False, self.count == 10, info


def toll(name, **settings):
    """Under the paper's recipe, which starts at once."""
    count = np.tile(np.arange(10.0), 10)
    expert = ccil_rllib.Demonstrations(count, np.sin(count), np.ones(100), np.full(10, 10))
    return delivery(name, 0, Toll, expert, **settings).imitation(recipe="paper")


@contextlib.contextmanager
def trained(config, iterations=None):
    algorithm = config.build_algo()
    try:
        while algorithm.progress < 1 if iterations is None else algorithm.iteration < iterations:
            algorithm.train()
        yield algorithm
    finally:
        algorithm.stop()


def learned(algorithm):
    """All that training has changed, as flat lists that compare exactly."""

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return list(map(plain, value)) if isinstance(value, list) else np.asarray(value).tolist()

    return plain({key: value for key, value in algorithm.snapshot().items() if key != "progress"})
