"""The return of a policy that acts at random, which is the 0 of `score`."""

import contextlib
import math
import time

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.inspection.fixed_play import globals_restored, seed_globals
from ccil_rllib.spaces.actions import Actions

_STEPS, _FEWEST, _MOST = 10_000, 10, 200
_LONGEST = 10
"""An episode is cut at this many times the length of the expert's longest."""
_FIRST_SEED = 2**31
_SECONDS = 10.0
"""A slow simulator of a user's begins no episode after this."""


def random_return(source: EnvSource, demos: Demonstrations) -> float | None:
    """Actions are uniform within their bounds, or else within the expert's. All runs of a task share the seeds.

    None if the simulator fails under such actions, as a sound one may.
    """
    count, rng = int(np.clip(_STEPS / demos.lengths.mean(), _FEWEST, _MOST)), np.random.default_rng(0)
    source, returns = source.with_episode_limits({}), list[float]()
    deadline = math.inf if source.built_in else time.monotonic() + _SECONDS
    try:
        with globals_restored(), contextlib.closing(source.make_batch(1, fresh=True)) as envs:
            seed_globals(0)
            actions = Actions.of(envs.action_space)
            low = np.where(actions.bounded, actions.low, demos.actions.min(0))
            high = np.where(actions.bounded, actions.high, demos.actions.max(0)) + actions.whole
            for number in range(count):
                if returns and time.monotonic() > deadline:
                    break
                envs.reset(0, _FIRST_SEED + number)
                returns.append(0.0)
                for _ in range(_LONGEST * demos.lengths.max()):
                    row = rng.uniform(low, high)
                    step = envs.step(np.where(actions.whole, np.floor(row), row)[None])
                    returns[-1] += step.rewards[0]
                    if step.terminated[0] or step.truncated[0]:
                        break
    except MemoryError:
        raise
    except Exception:
        return None
    return mean if math.isfinite(mean := float(np.mean(returns))) else None
