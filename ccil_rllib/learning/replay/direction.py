"""Asking a `ConstraintRule` which way each action should move."""

from typing import NamedTuple

import numpy as np

from ccil_rllib.learning.constraint import ConstraintRule, Samples


class Direction(NamedTuple):
    moves: np.ndarray
    """(states, outputs). Where the rule follows one signal alone, their root mean square is 1."""
    reward_share: float
    """From 0 to 1: how much of the rule's advantage is A^r. It is 1 / √(1 + Σ λ²) for a Lagrangian."""


def preferred(rule: ConstraintRule, slopes: np.ndarray, states: Samples, episode_costs: np.ndarray) -> Direction:
    """Each state gets two candidate actions for each output, one unit above the policy's own and one below. A
    candidate's advantages are the `slopes`, (states, outputs, signals), along its change. The output then moves
    towards the one of its two candidates that the rule prefers."""
    count, outputs, signals = slopes.shape
    advantages = np.stack([slopes, -slopes], 2).reshape(-1, signals)
    same = states[np.arange(count).repeat(2 * outputs)]
    candidates = Samples(advantages[:, 0], advantages[:, 1:], same.costs, same.episode_costs)
    followed = rule.advantage(candidates, episode_costs).reshape(-1, 2)
    moves = (followed[:, 0] - followed[:, 1]) / 2

    # A rule's advantage may have any scale. Dividing by the size of its weights, and not by its own spread, leaves
    # the moves small where the reward and the costs pull against each other, as they do at the optimum.
    standardised = slopes.reshape(-1, signals)
    standardised = standardised / (np.sqrt(np.square(standardised).mean(0)) + 1e-30)
    covariance = standardised.T @ standardised / len(moves) + 1e-4 * np.eye(signals)
    weights = np.linalg.solve(covariance, standardised.T @ moves / len(moves))
    size = np.sqrt(np.square(weights).sum() + np.square(moves - standardised @ weights).mean()) + 1e-30
    return Direction(moves.reshape(count, outputs) / size, abs(float(weights[0])) / size)
