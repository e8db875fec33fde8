"""Seeded episodes under fixed actions, which show how a simulator behaves whatever its code looks like."""

import contextlib
import math
import random
import time
from collections.abc import Iterator, Sequence

import gymnasium
import numpy as np

from ccil_rllib.envs.actions import Actions

GOES_ON, TRUNCATED, TERMINATED, FAILED = range(4)


def play_fixed(
    env: gymnasium.Env, caps: Sequence[int], most_steps: float = math.inf, seconds: float = math.inf
) -> tuple[list[np.ndarray], list[int]]:
    """Episode n lasts at most `caps[n]` steps. Also returns the caps that would give the same episodes with no budget.

    An episode has a row for its reset and for each step: the observation as one number, the reward, how it ended, and
    the costs. Arbitrary actions may break a sound simulator, so a failure is only one more way to end.
    """
    actions, episodes, deadline = Actions.of(env.action_space), [], time.monotonic() + seconds
    width = 3 + len(env.get_wrapper_attr("cost_names"))
    for number, cap in enumerate(caps):
        seen, rows, late = [], [], False
        seed_globals(number)
        try:
            seen.append(env.reset(seed=number)[0])
            rows.append([0.0] * width)
            for action in _fixed_actions(actions, number, cap):
                observation, reward, terminated, truncated, info = env.step(action)
                ending = TERMINATED if terminated else TRUNCATED if truncated else GOES_ON
                rows.append([0.0, np.asarray(reward, float).item(), ending, *info["costs"]])
                seen.append(observation)
                if ending or (late := time.monotonic() > deadline):
                    break
        except Exception:
            seen.append(np.zeros(env.observation_space.shape or ()))
            rows.append([0.0, 0.0, FAILED, *[0.0] * (width - 3)])
        table = np.array(rows, float)
        table[:, 0] = as_one_number(np.array(seen, float))
        episodes.append(np.nan_to_num(table, posinf=0, neginf=0).clip(-1e30, 1e30).astype(np.float32))
        if late:
            return episodes, [*caps[:number], len(rows) - 1]
        if sum(map(len, episodes)) >= most_steps or time.monotonic() > deadline:
            break
    return episodes, list(caps[: len(episodes)])


def as_one_number(observations: np.ndarray) -> np.ndarray:
    """For each row, a number that a change in any column moves. Large columns do not drown small ones."""
    weights = np.sqrt(np.arange(observations.shape[1]) + 2) * (-1) ** np.arange(observations.shape[1])
    with np.errstate(invalid="ignore"):
        return np.arcsinh(observations) @ (weights / np.linalg.norm(weights))


def _fixed_actions(actions: Actions, number: int, count: int) -> np.ndarray:
    """They scatter about a level that each episode draws, narrowly or widely."""
    rng = np.random.RandomState(number)  # unlike a Generator's, its stream is the same in every NumPy
    level, scatter = rng.uniform(-1, 1, len(actions.low)), (0.1, 1.0, 0.5)[number % 3]
    units = (1 - scatter) * level + scatter * rng.uniform(-1, 1, (count, len(actions.low)))
    rows = actions.centre + (actions.radius + 0.5 * actions.whole) * units
    return np.where(actions.whole, rows.round(), rows).clip(actions.low, actions.high)


def seed_globals(seed: int) -> None:
    """Many simulators draw from the global generators, and can be replayed once those are seeded."""
    np.random.seed(seed)
    random.seed(seed)


@contextlib.contextmanager
def globals_restored() -> Iterator[None]:
    numpys, pythons = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpys)
        random.setstate(pythons)
