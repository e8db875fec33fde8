"""The one loop that plays episodes. Judging, recording, video and every check of a simulator consume what it gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.errors import SimulatorExit, TrainingError, UserError

MAX_EPISODE_STEPS = 100_000
Act = Callable[[np.ndarray], np.ndarray | None]
"""A function from observations to actions. It gives None to stop playing."""


@dataclass
class Episode:
    """An episode's seed, and what has happened in it so far. Each list has one flat row for each step."""

    seed: int
    """What the simulator's reset is given."""
    tag: Any = None
    """Whatever the caller knows the episode by."""
    observations: list[np.ndarray] = field(default_factory=list)
    """It has one more row than the others: the reset's comes first."""
    actions: list[np.ndarray] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)
    costs: list[np.ndarray] = field(default_factory=list)
    terminated: bool = False
    truncated: bool = False
    failure: str | None = None
    """Why the simulator could not go on. Only `try_episode` sets it."""


def check_finite(step: Step) -> None:
    """Refuse a step that holds a NaN or an infinity, and say in which part."""
    if np.isfinite(step.observations.sum() + step.rewards.sum() + step.costs.sum()):
        return
    for name, values in zip(("observation", "reward", "cost"), step, strict=False):
        for value in values[~np.isfinite(values)]:
            raise TrainingError(f"The environment returned a non-finite {name} ({value}).")


def play(
    envs: EnvBatch,
    queues: Sequence[Iterator[Episode]],
    act: Act,
    on_reset: Callable[[int, Episode], object] = lambda copy, episode: None,
    on_step: Callable[[int, Episode], object] = lambda copy, episode: None,
) -> Iterator[Episode]:
    """Let each copy play the episodes of its own queue, and yield each one, filled in, when it ends.

    `act` maps (copies, observation columns) to (copies, action columns). The two hooks are called with a copy's number
    and its episode. A copy whose queue is empty repeats a spare episode, with no tag, until the others are done.
    """
    idle: set[int] = set()

    def begin(copy: int, last_seed: int) -> Episode:
        episode = next(queues[copy], None)
        if episode is None:
            idle.add(copy)
            episode = Episode(last_seed)
        if len(idle) == envs.size:
            return episode
        observation = np.array(envs.reset(copy, episode.seed), np.float64)
        if not np.isfinite(observation).all():
            raise TrainingError("The environment's reset returned a non-finite observation.")
        episode.observations.append(observation)
        on_reset(copy, episode)
        return episode

    running = [begin(copy, 0) for copy in range(envs.size)]
    while len(idle) < envs.size:
        actions = act(np.array([episode.observations[-1] for episode in running]))
        if actions is None:
            return
        step = envs.step(actions)
        check_finite(step)
        for copy, episode in enumerate(running):
            episode.observations.append(step.observations[copy])
            episode.actions.append(actions[copy])
            episode.rewards.append(step.rewards[copy])
            episode.costs.append(step.costs[copy])
            on_step(copy, episode)
            if step.terminated[copy] or step.truncated[copy]:
                episode.terminated, episode.truncated = bool(step.terminated[copy]), bool(step.truncated[copy])
                if copy not in idle:
                    yield episode
                running[copy] = begin(copy, episode.seed)
            elif len(episode.actions) >= MAX_EPISODE_STEPS:
                raise UserError(
                    f"An episode has not ended after {MAX_EPISODE_STEPS:,} steps. "
                    "Give the environment a time limit, such as gymnasium.wrappers.TimeLimit."
                )


def try_episode(envs: EnvBatch, seed: int, act: Act) -> Episode:
    """Play one episode in a batch of one copy, until it ends or `act`, which maps one row to one row, gives None.

    Arbitrary actions may break a sound simulator. So an error or a value that is not finite only ends the episode,
    which then has its `failure` and the steps before it.
    """

    def act_on_batch(rows: np.ndarray) -> np.ndarray | None:
        action = act(rows[0])
        return None if action is None else action[None]

    episode = Episode(seed)
    try:
        next(play(envs, [iter([episode])], act_on_batch), None)
    except (UserError, SimulatorExit, MemoryError):
        raise
    except Exception as error:
        episode.failure = f"{type(error).__name__}: {error}"
    return episode
