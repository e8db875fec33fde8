"""The expert's steps and the learner's in one form, for the parts that learn a reward from them."""

from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations


class Transitions(NamedTuple):
    """One row for each decision."""

    observations: np.ndarray
    actions: np.ndarray
    """As applied, with choices one-hot."""
    following: np.ndarray
    """The observation at the next decision. Logs often lack an episode's last, so there it is the same one again."""
    terminated: np.ndarray


def terminal_episodes(demos: Demonstrations) -> np.ndarray:
    """Which episodes reached a terminal state. Where the log does not say, those that are shorter than the longest."""
    return demos.lengths < demos.lengths.max() if demos.terminated is None else demos.terminated


def demonstrated(demos: Demonstrations, actions: np.ndarray, steps: int) -> Transitions:
    """A decision of so many steps from each of the expert's. `actions` are its own, as `Transitions` holds them."""
    rows = np.arange(len(actions))
    ends = rows + steps > np.repeat(demos.last_steps, demos.lengths)
    observations, terminated = demos.observations.astype(float), np.repeat(terminal_episodes(demos), demos.lengths)
    return Transitions(observations, actions, observations[np.where(ends, rows, rows + steps)], ends & terminated)
