"""How long training should take, from a few timed steps of the simulator, which count for nothing else."""

import time
from typing import Any

import numpy as np

from ccil_rllib.play.loop import try_episode

_TIMED_SECONDS, _ITERATION_SECONDS, _UPDATE_SECONDS = 0.3, 0.01, 0.0015


def forecast(algorithm: Any) -> str:
    """The algorithm is an adversarial method's, under `fast`."""
    settings, actions, deadline = algorithm.settings, algorithm.networks.actions, time.perf_counter() + _TIMED_SECONDS
    envs, times = algorithm.problem.source.make_batch(1), []

    def act(observation: np.ndarray) -> np.ndarray | None:
        times.append(time.perf_counter())
        return actions.middle if len(times) < 3 or (times[-1] < deadline and len(times) < 200) else None

    try_episode(envs, 0, act)
    envs.close()
    step = float(np.median(np.diff([*times, time.perf_counter()]))) if times else 0.0
    updates = _ITERATION_SECONDS + _UPDATE_SECONDS * settings.critic_updates
    each = step / max(algorithm.config.num_env_runners, 1) + updates / settings.batch_size
    seconds = algorithm.steps_left * each
    span = f"{seconds / 60:,.0f} minutes" if seconds > 90 else f"{max(seconds, 1):.0f} seconds"
    unless = ", or less if the clone is enough" * algorithm.may_stop
    return f"A step of the simulator takes {1000 * step:.2g} ms, so training should take about {span}{unless}."
