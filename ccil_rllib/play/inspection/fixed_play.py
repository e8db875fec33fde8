"""Seeded episodes under fixed actions, which show how a simulator behaves whatever its code looks like."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence

import gymnasium
import numpy as np

from ccil_rllib.errors import SimulatorExit
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

GOES_ON, TRUNCATED, TERMINATED, FAILED = range(4)
OBSERVATION, REWARD, ENDING, COSTS = range(4)
"""The columns of a trace."""
Actor = Callable[[np.ndarray], np.ndarray | None]


def trace(env: gymnasium.Env, seed: int, act: Actor, failures: list[str]) -> np.ndarray:
    """One episode, until it ends or `act` gives None. It has a row for the reset and for each step: the observation as
    one number, the reward, how it ended, and the costs.

    Arbitrary actions may break a sound simulator, so a failure only ends the episode, and is added to `failures`.
    """
    budgets = Observations.of(env.observation_space).episode_limits
    seen, rows, width = [], [], COSTS + len(env.get_wrapper_attr("cost_names")) + len(budgets)
    try:
        seen.append(np.array(env.reset(seed=seed)[0]))
        rows.append([0.0] * width)
        while not rows[-1][ENDING] and (action := act(seen[-1])) is not None:
            observation, reward, terminated, truncated, info = env.step(action)
            ending = TERMINATED if terminated else TRUNCATED if truncated else GOES_ON
            rows.append([0.0, np.asarray(reward, float).item(), ending, *info["costs"]])
            seen.append(np.array(observation))
    except (SimulatorExit, MemoryError):
        raise
    except Exception as error:
        failures.append(f"{type(error).__name__}: {error}")
        seen.append(np.zeros(env.observation_space.shape or ()))
        rows.append([0.0, 0.0, FAILED, *[0.0] * (width - COSTS)])
    table = np.array(rows, float)
    table[:, OBSERVATION] = as_one_number(np.array(seen, float))
    if not (finite := np.abs(table).max(1) < 1e30).all():
        failures.append("a value that is not finite")
        table = np.nan_to_num(table[: finite.argmin() + 1]).clip(-1e30, 1e30)
        table[-1], table[-1, ENDING] = 0, FAILED
    return table


def least_costs(episode: np.ndarray) -> np.ndarray:
    """What the episode is known to cost. Where steps can be negative, a part of it shows nothing."""
    costs, whole = episode[:, COSTS:], episode[-1, ENDING] in (TRUNCATED, TERMINATED)
    return np.where(whole | (costs.min(0) >= 0), costs.sum(0, dtype=float), -np.inf)


def play_fixed(
    env: gymnasium.Env,
    caps: Sequence[int],
    failures: list[str],
    most_steps: float = math.inf,
    seconds: float = math.inf,
) -> tuple[list[np.ndarray], list[int]]:
    """Episode n lasts at most `caps[n]` steps. Also returns the caps that give the same episodes with no budget."""
    actions, episodes, deadline = Actions.of(env.action_space), [], time.monotonic() + seconds
    for number, cap in enumerate(caps):
        seed_globals(number)
        episodes.append(last := trace(env, number, in_turn(fixed_actions(actions, number, cap), deadline), failures))
        if time.monotonic() > deadline:
            return episodes, [*caps[:number], cap if last[-1, ENDING] else len(last) - 1]
        if sum(map(len, episodes)) >= most_steps:
            break
    return episodes, list(caps[: len(episodes)])


def as_one_number(observations: np.ndarray) -> np.ndarray:
    """For each row, a number that a change in any column moves. Large columns do not drown small ones."""
    weights = np.sqrt(np.arange(observations.shape[1]) + 2) * (-1) ** np.arange(observations.shape[1])
    with np.errstate(invalid="ignore"):
        return np.arcsinh(observations) @ (weights / np.linalg.norm(weights))


def fixed_actions(actions: Actions, number: int, count: int) -> np.ndarray:
    """They scatter about a level that each episode draws, narrowly or widely."""
    rng = np.random.RandomState(number)  # unlike a Generator's, its stream is the same in every NumPy
    level, scatter = rng.uniform(-1, 1, len(actions.low)), (0.1, 1.0, 0.5)[number % 3]
    units = (1 - scatter) * level + scatter * rng.uniform(-1, 1, (count, len(actions.low)))
    rows = actions.centre + (actions.radius + 0.5 * actions.whole) * units
    return np.where(actions.whole, rows.round(), rows).clip(actions.low, actions.high)


def in_turn(rows: np.ndarray, deadline: float = math.inf) -> Actor:
    numbered = enumerate(rows)

    def act(observation: np.ndarray) -> np.ndarray | None:
        step, row = next(numbered, (0, None))
        return None if step and time.monotonic() > deadline else row

    return act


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
