"""Episodes that take no skill. They are the zero of the test of the job, and random play is the zero of `score`."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import SimulatorExit, UserError
from ccil_rllib.play.episodes import Played, as_played, join
from ccil_rllib.play.inspection.fixed_play import globals_restored, seed_globals
from ccil_rllib.play.loop import try_episode
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import nearest_allowed
from ccil_rllib.spaces.observations import Observations

IDLE, RANDOM, BLIND = "idle", "random", "blind"
"""Doing nothing; acting at random; and replaying a demonstration's actions without looking."""
_STEPS, _FEWEST = 4000, 4
_MOST = {IDLE: 16, RANDOM: 200, BLIND: 16}
_LONGEST = 3
"""An episode is cut at this many times the length of the expert's longest."""
_FIRST_SEED = 2**31


def play_unskilled(source: EnvSource, demos: Demonstrations) -> dict[str, Played]:
    """Play each kind for about 4,000 steps. All runs of a task get the same episodes.

    A kind under which the simulator fails, as a sound one may, is left out.
    """
    source, played = source.with_episode_limits({}), {}
    for kind, most in _MOST.items():
        count = int(np.clip(_STEPS / demos.lengths.mean(), _FEWEST, most))
        with globals_restored(), contextlib.suppress(UserError, SimulatorExit):
            seed_globals(0)
            episodes = list(_episodes(kind, count, source, demos))
            if len(episodes) == count:
                played[kind] = join(episodes)
    return played


def _episodes(kind: str, count: int, source: EnvSource, demos: Demonstrations) -> Iterator[Played]:
    with contextlib.closing(source.make_batch(1, fresh=True)) as envs:
        actions, layout = Actions.of(envs.action_space), Observations.of(envs.observation_space)

        def act(observation: np.ndarray) -> np.ndarray | None:
            row = next(rows, None)
            if row is None or not layout.mask_size:
                return row
            return nearest_allowed(actions, observation[layout.mask_columns] > 0, row)

        for number in range(count):
            script = _script(kind, number, actions, demos).clip(actions.low, actions.high)
            rows = itertools.islice(itertools.cycle(script), _LONGEST * demos.lengths.max())
            episode = try_episode(envs, _FIRST_SEED + number, act)
            if episode.failure:
                return
            yield as_played(episode, source, np.arange(layout.own_size), {})


def _script(kind: str, number: int, actions: Actions, demos: Demonstrations) -> np.ndarray:
    """Give an episode's actions, as (steps, columns). Random ones are within their bounds, or else the expert's."""
    if kind == IDLE:
        return np.zeros((1, len(actions.low)))
    if kind == BLIND:
        return demos.select(np.array([number % len(demos.lengths)])).actions.astype(float)
    low = np.where(actions.bounded, actions.low, demos.actions.min(0))
    high = np.where(actions.bounded, actions.high, demos.actions.max(0)) + actions.whole
    rows = np.random.default_rng(number).uniform(low, high, (demos.lengths.max(), len(low)))
    return np.where(actions.whole, np.floor(rows), rows)
