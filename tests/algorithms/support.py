import contextlib

import numpy as np

import ccil_rllib
from tests.support import DELIVERY, DELIVERY_LOG

BRIEF = {
    "BC": {},
    "IQLearn": {"random_steps": 400, "hidden_sizes": (16,), "updates_per_step": 0.02},
    **{
        name: {"warm_start_updates": 10, "critic_warmup_batches": 1, "batch_size": 400}
        for name in ("GAIL", "LGAIL", "CCIL", "MALM", "CVAG")
    },
}


def delivery(name, seed=0, env=DELIVERY, demonstrations=DELIVERY_LOG, **settings):
    config = getattr(ccil_rllib, f"{name}Config")().environment(env).imitation(demonstrations=demonstrations)
    return config.training(**settings).debugging(seed=seed)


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
        return np.asarray(value).tolist()

    return plain({key: value for key, value in algorithm.snapshot().items() if key != "progress"})
