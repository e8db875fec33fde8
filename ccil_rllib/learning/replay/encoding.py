"""From a log and from the learner's batches to `Decisions`, and from those to what a rule is shown."""

from collections.abc import Sequence

import numpy as np
import torch

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.learning.action_units import ActionUnits
from ccil_rllib.learning.constraint import Transitions
from ccil_rllib.learning.models.normaliser import Normaliser
from ccil_rllib.learning.replay.experience import Decisions
from ccil_rllib.play.rollout import Rollout

_IN_NO_CORNER = -1


def terminal_episodes(demos: Demonstrations) -> np.ndarray:
    """Which episodes reached a terminal state. Where the log does not say, those that are shorter than the longest."""
    return demos.lengths < demos.lengths.max() if demos.terminated is None else demos.terminated


def logged_decisions(demos: Demonstrations, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a log into decisions of so many steps, with one beginning at every step, and put successive ones in order.

    Returns each decision's first row, the row after its last, and whether it ends in a terminal state. Logs often lack
    an episode's last observation, so a decision that runs into a time limit is left out.
    """
    rows = np.arange(len(demos.actions))
    episodes = np.repeat(np.arange(len(demos.lengths)), demos.lengths)
    rows = rows[np.lexsort((rows % steps, episodes))]
    episode_end = demos.last_steps[episodes] + 1
    ends = rows + steps >= episode_end
    kept = ~ends | terminal_episodes(demos)[episodes] | (demos.lengths[episodes] <= steps)
    terminated = ends & terminal_episodes(demos)[episodes]
    return rows[kept], np.minimum(rows + steps, episode_end)[kept], terminated[kept]


class Encoder:
    def __init__(self, normaliser: Normaliser, units: ActionUnits, corners: int) -> None:
        self._normaliser, self._units = normaliser, units
        self._corners = np.arange(corners if corners > 1 else 0)

    def _decisions(self, *columns: np.ndarray) -> Decisions:
        """From arrays in the order of its fields, with raw actions and with the corners' numbers."""
        before, actions, after, costs, spent, corners, terminated, broken = columns
        before, after = (self._normaliser.unclipped(torch.from_numpy(each)).numpy() for each in (before, after))
        costs, spent, one_hot = (each.astype(np.float32) for each in (costs, spent, corners[:, None] == self._corners))
        return Decisions(
            before, self._units.of(actions), after, costs, spent, one_hot, terminated, broken, corners == _IN_NO_CORNER
        )

    def of_log(self, log: Demonstrations, cost_names: Sequence[str], steps: int) -> Decisions:
        """A decision lasts so many `steps`. A cost that the log lacks is 0."""
        rows, beyond, terminated = logged_decisions(log, steps)
        logged = dict(zip(log.cost_names, log.cost_table.T, strict=True))
        totals = np.column_stack(
            [np.r_[0, logged.get(name, np.zeros(len(log.actions))).cumsum()] for name in cost_names]
        )
        episodes = np.searchsorted(log.last_steps, rows)
        following = np.minimum(beyond, log.last_steps[episodes])
        broken = np.r_[rows[1:] != beyond[:-1], True] | (following != beyond)
        seen, raw = log.observations.astype(float), self._units.actions.from_env(log.actions)
        costs = totals[beyond] - totals[rows], totals[rows] - totals[log.starts[episodes]]
        corners = np.full(len(rows), _IN_NO_CORNER)
        return self._decisions(seen[rows], raw[rows], seen[following], *costs, corners, terminated, broken)

    def of_rollout(self, rollout: Rollout) -> Decisions:
        """Copy by copy, so that successive decisions are neighbours."""
        broken = rollout.terminated | rollout.truncated
        broken[-1] = True
        columns: tuple = rollout.observations, rollout.actions, rollout.next_observations, rollout.costs
        columns += rollout.cost_so_far - rollout.costs, rollout.corners, rollout.terminated, broken
        return self._decisions(*(values.swapaxes(0, 1)[rollout.live.T] for values in columns))

    def transitions(self, drawn: Decisions) -> Transitions:
        before, after = (
            self._normaliser.restored(torch.from_numpy(each)).numpy() for each in (drawn.before, drawn.after)
        )
        costs, spent = drawn.costs.astype(float), drawn.spent.astype(float)
        return Transitions(before, self._units.to_env(drawn.actions), after, costs, spent, drawn.from_expert)
