"""Episodes played to compare a log with. Most replay the logged actions, which needs none of the expert's skill."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.errors import UserError
from ccil_rllib.play.loop import try_episode
from ccil_rllib.problem.checks.steps import Steps, spread_over
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import nearest_allowed
from ccil_rllib.spaces.observations import Observations

OPENING = 10
"""Steps. So soon after a reset, a replay is still in the kind of state that the expert was in."""
_OPENINGS, _LONGER_EPISODES = 64, 10
_LONGER_STEPS, _LONGEST, _SEARCH_STEPS = 1000, 5000, 20_000


class Episode(NamedTuple):
    logged: int | None
    """The demonstration whose actions it replays, or None for random actions."""
    length: int
    start: np.ndarray
    steps: Steps
    terminated: bool
    truncated: bool


class Played:
    """It plays the openings and the longer episodes at once, and more on request while `envs` is open."""

    def __init__(self, envs: EnvBatch, demos: Demonstrations) -> None:
        self._envs, self._demos, self._rng = envs, demos, np.random.default_rng(0)
        self._inputs = Observations.of(envs.observation_space)
        self.layout, self.actions = Observations(self._inputs.own), Actions.of(envs.action_space)
        self.cost_names, self.horizon = envs.cost_names, envs.horizon
        self._longest = self.horizon or int(np.clip(3 * demos.lengths.max(), 2 * _LONGER_STEPS, _LONGEST))

        replayed = np.resize(spread_over(np.arange(len(demos.lengths)), _OPENINGS // 2), _OPENINGS // 2)
        self.openings = [
            self._episode(None if seed % 2 else replayed[seed // 2], seed, OPENING) for seed in range(_OPENINGS)
        ]
        """Short episodes from fresh resets: a replay and one of random actions, in turn."""
        self.resets = np.array([episode.start for episode in self.openings])
        self.longer = self._longer_episodes()
        self.episodes = self.openings + self.longer
        self.steps = Steps.joined(episode.steps for episode in self.episodes)
        self.seen = np.r_[self.resets, self.steps.after]

    def _longer_episodes(self) -> list[Episode]:
        """Play episodes to their end. Short demonstrations come first, because they may have been cut off."""
        lengths, episodes = self._demos.lengths, []
        first, *rest = spread_over(lengths.argsort(kind="stable"), _LONGER_EPISODES - 1)
        in_doubt = (lengths != self.horizon).any()
        for logged in [first, None, *rest * int(in_doubt)]:
            episodes.append(self._episode(logged, self._nearest_seed(logged), self._longest))
            if len(episodes) >= 1 + 2 * in_doubt and sum(episode.length for episode in episodes) >= _LONGER_STEPS:
                break
        return episodes

    def meets(self, logged: np.ndarray, steps: int, is_met: Callable[[Steps], bool]) -> bool:
        """Look for a rare event in about `steps` more steps: in replays of the `logged` episodes, and at random."""
        steps = min(steps, _SEARCH_STEPS)
        for count, one in enumerate(itertools.cycle(one for episode in logged for one in (episode, None))):
            if steps <= 0:
                break
            seed = self._nearest_seed(one) if count < 2 * len(logged) else _OPENINGS + count
            episode = self._episode(one, seed, self._longest, held=4 ** (count // 2 % 4))
            if episode.length and is_met(episode.steps):
                return True
            steps -= episode.length + OPENING
        return False

    def _nearest_seed(self, logged: int | None) -> int:
        """Return the seed of the opening whose reset is nearest the demonstration's start."""
        if logged is None:
            return _OPENINGS
        gaps = np.abs(self.resets - self._demos.observations[self._demos.starts[logged]])
        return int((gaps / (self.resets.std(axis=0) + 1e-9)).sum(axis=1).argmin())

    def _actions(self, logged: int | None, held: int) -> Iterable[np.ndarray]:
        """Replay a demonstration round and round, or draw random actions and hold each for `held` steps."""
        actions, demos = self.actions, self._demos
        if logged is not None:
            rows = demos.actions[demos.starts[logged] :][: demos.lengths[logged]]
            return itertools.cycle(np.r_[rows, rows[[-1] * 5]])  # the last is held, in case it almost arrives
        low = np.where(actions.bounded, actions.low, demos.actions.min(axis=0))
        high = np.where(actions.bounded, actions.high, demos.actions.max(axis=0)) + actions.whole
        draws = (self._rng.uniform(low, high) for _ in itertools.count())
        return (np.where(actions.whole, np.floor(row), row) for row in draws for _ in range(held))

    def _episode(self, logged: int | None, seed: int, most: int, held: int = 1) -> Episode:
        """It stops short where the environment fails. Training reports such a failure, if it meets one."""
        script, inputs = itertools.islice(self._actions(logged, held), most), self._inputs

        def act(observation: np.ndarray) -> np.ndarray | None:
            action = next(script, None)
            if action is not None and inputs.mask_size:
                action = nearest_allowed(self.actions, observation[inputs.mask_columns] > 0, action)
            return None if action is None else action.clip(self.actions.low, self.actions.high)

        played = try_episode(self._envs, seed, act)
        if not played.observations:
            raise UserError(f"The environment's reset with the seed {seed} failed. {played.failure}")
        seen, count = np.array(played.observations)[:, : inputs.own_size], len(played.actions)
        actions = np.reshape(played.actions, (count, len(self.actions.low)))
        costs = np.reshape(played.costs, (count, len(self.cost_names)))
        steps = Steps(seen[:-1], actions, seen[1:], costs, np.arange(count), np.full(count, seed))
        return Episode(logged, count, seen[0], steps, played.terminated, played.truncated)
