"""Seeded episodes under fixed actions, which show how a simulator behaves whatever its code looks like."""

import contextlib
import itertools
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.play.loop import Episode, play
from ccil_rllib.spaces.actions import Actions

_BRIEF_STEPS = 3


def play_briefly(
    envs: EnvBatch, seed: int, highest: bool = False, on_reset: Callable[..., None] = lambda *_: None
) -> Episode:
    """Play the first steps of an episode in a batch of one copy, under the middle action or the highest."""
    actions, episode = Actions.of(envs.action_space), Episode(seed)
    rows = itertools.repeat(np.where(actions.bounded & highest, actions.high, actions.middle)[None], _BRIEF_STEPS)
    next(play(envs, [iter([episode])], lambda _: next(rows, None), on_reset), None)
    return episode


def as_one_number(observations: np.ndarray) -> np.ndarray:
    """Return for each row a number that a change in any column moves. Large columns do not drown small ones."""
    weights = np.sqrt(np.arange(observations.shape[1]) + 2) * (-1) ** np.arange(observations.shape[1])
    with np.errstate(invalid="ignore"):
        return np.arcsinh(observations) @ (weights / np.linalg.norm(weights))


def fixed_actions(actions: Actions, number: int, count: int) -> np.ndarray:
    """Return (count, columns) actions for episode `number`. They scatter about a level, narrowly or widely."""
    rng = np.random.RandomState(number)  # unlike a Generator's, its stream is the same in every NumPy
    level, scatter = rng.uniform(-1, 1, len(actions.low)), (0.1, 1.0, 0.5)[number % 3]
    units = (1 - scatter) * level + scatter * rng.uniform(-1, 1, (count, len(actions.low)))
    rows = actions.centre + (actions.radius + 0.5 * actions.whole) * units
    return np.where(actions.whole, rows.round(), rows).clip(actions.low, actions.high)


def seed_globals(seed: int) -> None:
    """Many simulators draw from the global generators, and can be replayed once those are seeded."""
    np.random.seed(seed)
    random.seed(seed)


def global_generators() -> list[Any]:
    """Return NumPy's and Python's, and PyTorch's if the user's code has loaded it."""
    torch = sys.modules.get("torch")
    return [np.random, random, *([torch.default_generator] if torch else [])]


def rewinder(generators: list[Any]) -> Callable[[], None]:
    """Return a function that puts these random generators back in their present states."""
    steps: list[tuple] = []
    for each in generators:
        if isinstance(each, np.random.Generator):
            steps.append((setattr, each.bit_generator, "state", each.bit_generator.state))
        elif hasattr(each, "get_state"):
            steps.append((each.set_state, each.get_state()))
        elif not isinstance(each, random.SystemRandom):
            steps.append((each.setstate, each.getstate()))

    def rewind() -> None:
        for restore, *arguments in steps:
            restore(*arguments)

    return rewind


@contextlib.contextmanager
def globals_restored() -> Iterator[None]:
    rewind = rewinder(global_generators())
    try:
        yield
    finally:
        rewind()
