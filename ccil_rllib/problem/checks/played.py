"""Episodes played to compare with: mostly replays of the logged actions, which need none of the expert's skill."""

import contextlib
import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import nearest_allowed
from ccil_rllib.spaces.observations import Observations

OPENING = 10
"""Steps. So soon after a reset, a replay is still in the kind of state that the expert was in."""
_ROUNDS, _WHOLE_EPISODES, _WHOLE_STEPS, _HELD_STEPS = 32, 12, 1000, 5
_PATIENCE_SECONDS = 5.0
"""For each of the two parts. A slow simulator is played less, which finds fewer faults but invents none."""


@dataclass(frozen=True)
class Episode:
    logged: int | None
    """The demonstration whose actions it replays. None for random actions."""
    observations: np.ndarray
    """One more than the actions."""
    actions: np.ndarray
    costs: np.ndarray
    terminated: bool
    truncated: bool


@dataclass(frozen=True)
class Played:
    layout: Observations
    actions: Actions
    cost_names: tuple[str, ...]
    horizon: int | None
    rounds: list[tuple[Episode, Episode, Episode]]
    """Openings from fresh resets: a replay, its twin with the same actions, and one with random actions."""
    whole: list[Episode]
    """Played on to their end. A replay begins at the reset that is nearest its demonstration's start."""

    @property
    def openings(self) -> list[Episode]:
        return [episode for three in self.rounds for episode in three]

    @property
    def episodes(self) -> list[Episode]:
        return self.openings + self.whole


def spread_over(count: int, most: int) -> np.ndarray:
    """Up to `most` episodes, from all parts of the log."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def steps_of(demos: Demonstrations, episode: int, most: int | None = None) -> slice:
    start, length = demos.starts[episode], demos.lengths[episode]
    return slice(start, start + min(length, most or length))


def play(source: EnvSource, demos: Demonstrations) -> Played:
    with contextlib.closing(source.make_batch(1)) as envs:
        player = _Player(envs, demos)
        rounds = player.openings()
        whole = player.whole([episode for three in rounds for episode in three])
        return Played(Observations(player.layout.own), player.actions, envs.cost_names, envs.horizon, rounds, whole)


class _Player:
    def __init__(self, envs: EnvBatch, demos: Demonstrations) -> None:
        self.envs, self.demos, self.actions = envs, demos, Actions.of(envs.action_space)
        self.layout = Observations.of(envs.observation_space)
        self.rng = np.random.default_rng(0)

    def openings(self) -> list[tuple[Episode, Episode, Episode]]:
        rounds: list[tuple[Episode, Episode, Episode]] = []
        deadline = time.monotonic() + _PATIENCE_SECONDS
        for logged in np.resize(spread_over(len(self.demos.lengths), _ROUNDS), _ROUNDS):
            rows, seed = self.demos.actions[steps_of(self.demos, logged, OPENING)], 3 * len(rounds)
            twins = self._episode(logged, seed, rows), self._episode(logged, seed + 1, rows)
            rounds.append((*twins, self._episode(None, seed + 2, self._random(OPENING))))
            if time.monotonic() > deadline:
                break
        return rounds

    def whole(self, openings: list[Episode]) -> list[Episode]:
        """The short demonstrations come first: whether they are whole is what is in doubt."""
        demos, deadline = self.demos, time.monotonic() + _PATIENCE_SECONDS
        longest = self.envs.horizon or max(3 * int(demos.lengths.max()), 2 * _WHOLE_STEPS)
        least = 1 if (demos.lengths == self.envs.horizon).all() else 4
        short = np.flatnonzero(demos.lengths < demos.lengths.max())
        others = np.flatnonzero(demos.lengths == demos.lengths.max())
        queue: list[int | None] = [*short[spread_over(len(short), 8)], *others[:_WHOLE_EPISODES]]
        queue.insert(1, None)
        resets = np.array([episode.observations[0] for episode in openings])
        spread, episodes = resets.std(axis=0), []
        for logged in queue[:_WHOLE_EPISODES]:
            if logged is None:
                seed, rows = len(resets), self._random(_WHOLE_STEPS)
            else:
                rows = demos.actions[steps_of(demos, logged)]
                gaps = np.abs(resets - demos.observations[demos.starts[logged]]) / np.where(spread > 0, spread, np.inf)
                seed, rows = int(gaps.sum(axis=1).argmin()), np.r_[rows, rows[[-1] * _HELD_STEPS]]
            in_time = itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.cycle(rows))
            episodes.append(self._episode(logged, seed, itertools.islice(in_time, longest)))
            enough = len(episodes) >= least and sum(len(episode.actions) for episode in episodes) >= _WHOLE_STEPS
            if enough or time.monotonic() > deadline:
                break
        return episodes

    def _random(self, steps: int) -> np.ndarray:
        """Over the whole range of each action, or the logged range where the space has none."""
        actions, logged = self.actions, self.demos.actions
        low = np.where(actions.bounded, actions.low, logged.min(axis=0)) - actions.whole / 2
        high = np.where(actions.bounded, actions.high, logged.max(axis=0)) + actions.whole / 2
        rows = self.rng.uniform(low, high, (steps, len(low)))
        return np.where(actions.whole, rows.round(), rows)

    def _episode(self, logged: int | None, seed: int, rows: Iterable[np.ndarray]) -> Episode:
        """It stops short where the environment fails. Training reports such a failure, if it meets one."""
        seen, taken, costs, ends = [np.full(self.envs.observation_space.shape, np.nan)], [], [], (False, False)
        try:
            seen[0] = self.envs.reset(0, seed)
            for row in rows:
                if self.layout.mask_size:
                    allowed = nearest_allowed(self.actions, seen[-1][self.layout.mask_columns] > 0, row)
                    if allowed is not row and logged is not None and isinstance(rows, np.ndarray):
                        break  # an opening is compared with the log step for step
                    row = allowed
                step = self.envs.step(row.clip(self.actions.low, self.actions.high)[None])
                if not (np.isfinite(step.observations).all() and np.isfinite(step.costs).all()):
                    break
                seen.append(step.observations[0])
                taken.append(row)
                costs.append(step.costs[0])
                if any(ends := (bool(step.terminated[0]), bool(step.truncated[0]))):
                    break
        except (UserError, MemoryError):
            raise
        except Exception:
            ends = False, False
        if not np.isfinite(seen[0]).all():
            raise UserError(f"The environment's reset with the seed {seed} failed, or gave a value that is not finite.")
        actions = np.reshape(taken, (-1, len(self.actions.low)))
        own = np.array(seen)[:, : self.layout.own_size]
        return Episode(logged, own, actions, np.reshape(costs, (-1, len(self.envs.cost_names))), *ends)
