"""An expert that can be asked for its action, and the log that a run records of it."""

from dataclasses import dataclass, replace

import numpy as np

from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.policy.player import Agent
from ccil_rllib.problems.recording import record_agent

_FEWEST, _MOST, _MOST_STEPS = 30, 500, 100_000
_PRECISION = 0.02
"""The standard error that is wanted of each mean cost, as a share of it."""


@dataclass(frozen=True)
class Expert:
    agent: Agent
    log: Demonstrations | None = None
    """What was recorded of it, where the user gave no log."""

    def recorded(self, source: EnvSource, count: int | None) -> "Expert":
        """Without a `count`, enough episodes to fix the limits. Their seeds are the same for every run."""
        if self.log:
            return self
        log = record_agent(source, self.agent, range(count or _FEWEST))
        costs = log.episode_cost_table
        spread = np.max(costs.std(0) / np.maximum(np.abs(costs.mean(0)), 1e-300), initial=0)
        if (
            not count
            and (wanted := int(min((spread / _PRECISION) ** 2, _MOST, _MOST_STEPS / log.lengths.mean()))) > _FEWEST
        ):
            more = record_agent(source, self.agent, range(_FEWEST, wanted))
            both = {name: (getattr(log, name), getattr(more, name)) for name in ARRAYS}
            log = replace(log, **{name: np.concatenate(pair) for name, pair in both.items() if pair[0] is not None})  # type: ignore[arg-type]
        return replace(self, log=log)
