"""The whole episodes that training plays as the policy would be deployed. They are evidence at no further step."""

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.play.rollout import Rollout
from ccil_rllib.spaces.actions import Actions


class CalmEpisodes:
    def __init__(self, actions: Actions, cost_names: tuple[str, ...]) -> None:
        self._actions, self._cost_names = actions, cost_names
        self._running: dict[int, list[tuple[np.ndarray, ...]]] = {}

    def ended_in(self, rollout: Rollout) -> list[tuple[int, Demonstrations]]:
        """Take the next batch, and give each episode that it completes with the number of its corner."""
        ended, found = rollout.terminated | rollout.truncated, []
        for copy in np.flatnonzero(rollout.calm.any(0)).tolist():
            steps = np.flatnonzero(rollout.calm[:, copy])
            for part in np.split(steps, np.flatnonzero(ended[steps[:-1], copy]) + 1):
                pieces, last = self._running.setdefault(copy, []), (part[-1], copy)
                pieces.append(
                    tuple(each[part, copy] for each in (rollout.observations, rollout.actions, rollout.costs))
                )
                if not ended[last]:
                    continue
                observations, raw, costs = map(np.concatenate, zip(*self._running.pop(copy), strict=True))
                if rollout.whole[last] and len(costs) == rollout.length_so_far[last]:  # a worker may have restarted
                    steps_of = observations, self._actions.to_env(raw), costs, np.array([len(costs)])
                    episode = Demonstrations(*steps_of, rollout.terminated[last][None], cost_names=self._cost_names)
                    found.append((int(rollout.corners[last]), episode))
        return found
