"""How an environment's observations answer its actions, as far as a few openings show it."""

import numpy as np

from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.steps import Steps

MOST_DELAY = 5
"""Steps between an action and its effect."""


def typical(values: np.ndarray) -> np.ndarray:
    """Return each column's median size, which the jumps where an angle wraps or a goal moves do not change."""
    return np.median(np.abs(values), axis=0) if len(values) else np.zeros(values.shape[1:])


def robust_fit(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the weights (inputs, targets) of a ridge regression with Huber's loss, so that jumps do not bend it."""
    unit = np.sqrt(np.square(inputs).mean(axis=0)) + 1e-300
    scaled = inputs / unit
    solver = np.linalg.solve(scaled.T @ scaled + 1e-6 * len(inputs) * np.eye(len(unit)), scaled.T)
    weights = solver @ targets
    for _ in range(25):
        fitted = scaled @ weights
        reach = 2 * typical(targets - fitted)
        weights = solver @ (fitted + (targets - fitted).clip(-reach, reach))
    return weights / unit[:, None] * (unit > 1e-200)[:, None]


class Motion:
    """A linear model of how one step changes the observation, given the last `lags` actions.

    It is fitted to three in four of the openings. A column counts as foreseen if the model predicts it in the others.
    The other columns are predicted to stand still, so that only their pace is compared.
    """

    def __init__(self, played: Played, lags: int) -> None:
        self.actions, self.lags = played.actions, lags
        steps = Steps.joined(episode.steps for episode in played.openings)
        self.centre, self.pace = played.resets.mean(axis=0), typical(steps.changes)
        self.varies = np.ptp(played.seen, axis=0) > 1e-12 * (1 + np.abs(self.centre))
        is_held_out = steps.episode % 8 >= 6
        fitted, unseen = steps.where(~is_held_out), steps.where(is_held_out)
        inputs = np.c_[self._state(fitted), self._pushes(fitted)]
        weights = np.zeros((inputs.shape[1], len(self.centre)))
        if len(unseen.number) >= 15:
            weights = robust_fit(inputs, fitted.changes)
        self.of_state, self.of_pushes = np.split(weights, [len(self.centre)])
        self.foreseen = typical(unseen.changes - self.changes(unseen)) < 0.25 * typical(unseen.changes)
        weights *= self.foreseen
        self.errors = np.sort(self.episode_errors(unseen), axis=0)
        """(held-out episodes, columns): each episode's typical error, from the least to the greatest."""

    @classmethod
    def of(cls, played: Played) -> "Motion":
        """Return the model of the last action alone, unless the environment plainly has a delay of its own."""
        prompt, delayed = cls(played, 1), cls(played, MOST_DELAY + 1)
        return delayed if delayed.foreseen.sum() > prompt.foreseen.sum() else prompt

    def _state(self, steps: Steps) -> np.ndarray:
        return (steps.before - self.centre) * self.varies

    def _pushes(self, steps: Steps) -> np.ndarray:
        """Return the last actions of each step side by side, with zeros for those from before its episode."""
        now = np.c_[self.actions.features(self.actions.from_env(steps.actions)), np.ones(len(steps.actions))]
        return np.hstack([np.roll(now, lag, axis=0) * (steps.number >= lag)[:, None] for lag in range(self.lags)])

    def changes(self, steps: Steps, rate: float = 1) -> np.ndarray:
        """Predict the change of each observation, if a row lasts `rate` of the environment's steps.

        One step multiplies the state by I + N, and the binomial series gives that matrix's power.
        """
        term = self._state(steps) @ self.of_state + self._pushes(steps) @ self.of_pushes
        total, share = rate * term, rate
        for order in range(1, max(12, int(rate)) if rate != 1 else 0):
            share *= (rate - order) / (order + 1)
            term = term @ self.of_state
            total += share * term
        return np.nan_to_num(total).clip(-1e100, 1e100)

    def episode_errors(self, steps: Steps) -> np.ndarray:
        """Return the model's typical error in each episode, as (episodes, columns)."""
        return np.array([typical(errors) for errors in steps.by_episode(steps.changes - self.changes(steps))])

    def allowance(self, episodes: int, rounding: np.ndarray) -> np.ndarray:
        """Return the typical error that an honest log of so many episodes may have in each column.

        One episode may begin with a collision. The fewer there are, the worse a fit chance alone can give them.
        """
        rarity = 1e-3 ** (2 / episodes) / 2
        usual = np.where(self.foreseen, self.errors[int((1 - rarity) * len(self.errors))], self.errors[-1])
        allowed = 3 * usual + 0.01 * self.pace + rounding + rounding @ np.abs(self.of_state)
        return np.where(self.foreseen | (self.errors[len(self.errors) // 2] > 1e-9), allowed, np.inf)

    def delay(self, log: Steps) -> int:
        """Return how many rows after an action the log answers it, less the environment's own delay.

        The difference of two steps' errors cancels what the model lacks, so this holds far from the openings too.
        Each delay is tried on the rows where it matters most, which are few if the action seldom changes.
        """
        push = np.diff(self._pushes(log) @ self.of_pushes, axis=0)[:, self.foreseen]
        bend = np.diff(log.changes - self._state(log) @ self.of_state, axis=0)[:, self.foreseen]
        scores = {0: 0.5}
        for delay in range(-MOST_DELAY, MOST_DELAY + 1):
            episodes = [np.roll(log.episode, shift)[1:] for shift in (0, 1, delay, delay + 1)]
            delayed = np.roll(push, delay, axis=0)
            gaps = np.abs(delayed - push) * (np.ptp(episodes, axis=0) == 0)[:, None]
            telling = gaps > 0.5 * np.sort(gaps, axis=0)[-10:].min(axis=0, initial=np.inf)
            # A row counts 1 if the delayed action explains it wholly, and -1 if the prompt one does.
            support = (np.abs(bend - push) - np.abs(bend - delayed)) / (
                np.abs(bend - delayed) + np.abs(bend - push) + 1e-300
            )
            by_column = (support * telling).sum(axis=0) / np.maximum(telling.sum(axis=0), 10)
            if by_column.min(initial=0) > -0.3 and delay:
                scores[delay] = by_column.max(initial=0) - 0.01 * abs(delay)
        return max(scores, key=scores.__getitem__)
