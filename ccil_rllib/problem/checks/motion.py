"""How an environment's observations answer its actions, as far as a few openings show it."""

import numpy as np

from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.sample import Sample

_TERMS = 12


def typical_size(values: np.ndarray) -> np.ndarray:
    """Each column's mean size without its largest fifth, which holds the jumps where an angle wraps or a goal moves."""
    return np.sort(np.abs(values), axis=0)[: max(len(values) * 4 // 5, 1)].sum(axis=0) / max(len(values) * 4 // 5, 1)


def _by_episode(values: np.ndarray, sample: Sample) -> np.ndarray:
    """`typical_size` within each episode, of values that have a row for each of the sample's transitions."""
    present = sample.transition_mask
    table = np.full((*present.shape, values.shape[1]), np.inf)
    table[present] = np.abs(values)
    kept = np.maximum(present.sum(axis=1) * 4 // 5, 1)
    sums = np.sort(table, axis=1).cumsum(axis=1)[np.arange(len(kept)), kept - 1]
    return (sums / kept[:, None])[present.any(axis=1)]


class Motion:
    """A linear model of one step, for the columns in which it foresees steps that it was not fitted to."""

    def __init__(self, played: Played) -> None:
        self.actions, self.columns = played.actions, np.arange(0)
        halves = [[episode for three in played.rounds[half::2] for episode in three] for half in (0, 1)]
        if not halves[1]:
            return
        seen, unseen = map(Sample.of_play, halves)
        fitted, (*held_out, truth) = seen.transitions(), unseen.transitions()
        if min(len(fitted[0]), len(truth)) < 30:
            return
        self.centre, spread = fitted[0].mean(axis=0), fitted[0].std(axis=0)
        self.unit = np.where(spread > 1e-12 * (1 + np.abs(self.centre)), spread, np.inf)
        inputs, changes = self._inputs(*fitted[:2]), fitted[2]
        solver = np.linalg.solve(inputs.T @ inputs + 1e-4 * len(inputs) * np.eye(inputs.shape[1]), inputs.T)
        weights = solver @ changes
        for _ in range(15):  # Huber's loss, so that a few jumps do not bend the fit
            reach = 3 * typical_size(residuals := changes - inputs @ weights)
            weights = solver @ (inputs @ weights + residuals.clip(-reach, reach))
        errors = truth - self._inputs(*held_out) @ weights
        self.columns = np.flatnonzero(typical_size(errors) < 0.25 * typical_size(truth))
        self.weights = weights[:, self.columns]
        self.errors = np.sort(_by_episode(errors[:, self.columns], unseen), axis=0)

    def _inputs(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        features = self.actions.features(self.actions.from_env(actions))
        return np.c_[(observations - self.centre) / self.unit, features, np.ones(len(actions))]

    def over(self, steps: float, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """How `columns` change over so many steps of one action. The other columns are taken to stand still.

        One step multiplies the inputs by I + N, and the binomial series gives that matrix's power.
        """
        term, total = self._inputs(observations, actions) @ self.weights, 0.0
        feedback, share = self.weights[self.columns] / self.unit[self.columns, None], 1.0
        for order in range(max(_TERMS, int(steps))):
            if not (share := share * (steps - order) / (order + 1)):
                break
            total, term = total + share * term, term @ feedback
        return np.nan_to_num(total).clip(-1e100, 1e100)

    def miss(self, log: Sample) -> tuple[np.ndarray, np.ndarray]:
        """For each of `columns`: how far the log moves otherwise, and whether that is beyond the model's error."""
        observations, actions, changes = log.transitions()
        if not len(self.columns) or len(changes) < 8:
            return np.zeros(len(self.columns)), np.zeros(len(self.columns), dtype=bool)
        foreseen, changes = self._inputs(observations, actions) @ self.weights, changes[:, self.columns]
        rounded = log.rounding[self.columns] + (log.rounding / self.unit) @ np.abs(self.weights[: len(self.unit)])
        error = typical_size(changes - foreseen)
        sizes = np.maximum(typical_size(changes) + typical_size(foreseen), error) + 1e-300
        # One episode may begin with a collision. The fewer there are, the worse a fit chance alone can give them.
        errors, rarity = np.sort(_by_episode(changes - foreseen, log), axis=0), 1e-3 ** (2 / log.distinct) / 2
        usual = self.errors[int((1 - rarity) * len(self.errors))]
        return error / sizes, errors[(len(errors) - 1) // 2] > 3 * usual + rounded
