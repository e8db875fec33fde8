"""An expert that can be asked for its action, and the log that a run records of it."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.shared_state import check_agent
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.policy.player import Agent
from ccil_rllib.problem.fitting import probe
from ccil_rllib.problem.recording import record_agent
from ccil_rllib.verdict.sequential import Play

_FEWEST, _MOST, _MOST_STEPS = 30, 500, 200_000
_PRECISION = 0.03
"""The standard error that is wanted of each mean cost, as a share of it."""


@dataclass(frozen=True)
class Expert:
    agent: Agent
    log: Demonstrations | None = None
    """What was recorded of it, where the user gave no log."""

    def ready(self, source: EnvSource, needs_log: bool, count: int | None) -> "Expert":
        """Checked, and recorded if need be: `count` episodes, or enough to fix the limits. Every run has the same."""
        probed = probe(source, needs_cost=False, side_by_side=False)[0].with_episode_limits(self.agent.episode_limits)
        check_agent(self.agent, probed)
        if self.log or not needs_log:
            return self if needs_log else replace(self, log=None)
        has_costs = bool(record_agent(source, self.agent, range(1)).cost_names)  # which warns of actions out of range
        series = Series(self.agent, probed, 0, "demonstration")
        try:
            with contextlib.closing(Play(series, count=count or _MOST, record=True)) as play:
                while len(outcomes := play.play_on()) < (count or _MOST) and (count or not _enough(outcomes)):
                    pass
        except TrainingError as error:
            raise UserError(f"Recording the expert failed. {error}") from None
        steps = play.recording()
        log = Demonstrations(**{name: getattr(steps, name) for name in ARRAYS}, cost_names=steps.cost_names)
        return replace(self, log=log if has_costs else log.with_costs({}))


def _enough(outcomes: Outcomes) -> bool:
    costs = outcomes.costs
    precise = (costs.std(0) <= _PRECISION * np.sqrt(len(costs)) * np.abs(costs.mean(0))).all()
    return len(costs) >= _FEWEST and bool(precise or outcomes.lengths.sum() >= _MOST_STEPS)
