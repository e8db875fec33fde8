"""A log beside episodes played in its environment: do the starts, the motion, the lengths and the costs agree?"""

import contextlib
import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.checks.costs import check_cost
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.lengths import check_lengths
from ccil_rllib.problem.checks.observations import ObservationCheck
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.strays import stray_observation
from ccil_rllib.problem.checks.unlike import check_episodes
from ccil_rllib.problem.fitting import Fitted

_MOST_COLUMNS = 1000
"""The work grows with their cube, so wider observations are not compared."""


class Signal(NamedTuple):
    """One row of the comparison's table, and one panel of its plot."""

    name: str
    values: tuple[np.ndarray, ...]
    """The logged and the played values and, of an observation, those at the logged starts and at resets."""
    amiss: bool


class Comparison(NamedTuple):
    played: Played
    said: list[Finding]
    """The findings and the remarks."""
    observations: list[Signal]
    """Those that are amiss come first."""
    others: list[Signal]

    @property
    def findings(self) -> list[Finding]:
        return [one for one in self.said if not isinstance(one, Remark)]

    @property
    def notes(self) -> list[str]:
        return [one.text for one in self.said if isinstance(one, Remark)]

    def enforce(self) -> None:
        """Refuse the log for its first certain fault, or else warn of what is odd."""
        for finding in self.findings:
            if finding.certain:
                raise UserError(f"{finding.text} If the demonstrations are right as they are, give --skip-checks.")
        for finding in self.findings:
            warnings.warn(finding.text, DataWarning, stacklevel=2)


def compare(fitted: Fitted, costs: Collection[str]) -> Comparison:
    """`costs` are those that something is inferred from. Without any, episodes need not be whole."""
    source, demos = fitted.source, fitted.demonstrations
    with contextlib.closing(source.make_batch(1)) as envs:
        played = Played(envs, demos)
        of_observations, observations = _observations(demos, played)
        # In a log that moves otherwise, the costs differ too, but are not to blame.
        judged = () if of_observations and of_observations.certain else set(costs) - set(fitted.priced)
        bounds = source.max_episode_costs
        of_costs = {
            name: check_cost(demos, played, name, bounds.get(name), not of_observations)
            for name in costs
            if name in judged
        }
    can_terminate = not source.built_in or source.built_in.can_fall
    of_lengths = check_lengths(demos, played, can_terminate) if costs else None

    ended = np.array([episode.length for episode in played.longer if episode.terminated or episode.truncated])
    others = [Signal("episode length", (demos.lengths, ended), type(of_lengths) is Finding)]
    for name, logged in demos.cost_columns.items():
        charged = played.steps.costs[:, played.cost_names.index(name)]
        others.append(Signal(f"{name} of a step", (logged, charged), type(of_costs.get(name)) is Finding))
    said = [
        of_observations,
        of_lengths,
        *of_costs.values(),
        None if type(of_lengths) is Finding else check_episodes(demos),
    ]
    return Comparison(played, list(filter(None, said)), observations, others)


def _observations(demos: Demonstrations, played: Played) -> tuple[Finding | None, list[Signal]]:
    if demos.observations.shape[1] > _MOST_COLUMNS:
        return Remark(f"Observations of more than {_MOST_COLUMNS:,} values are not checked.", False), []
    check = ObservationCheck(demos, played)
    finding = check.explained() or stray_observation(check) or check.unexplained()
    amiss = list(check.suspects) if type(finding) is Finding else []
    tables = demos.observations, played.seen, demos.observations[demos.starts], played.resets
    columns = dict.fromkeys([*amiss, *range(len(check.names))])
    return finding, [Signal(check.names[c], tuple(table[:, c] for table in tables), c in amiss) for c in columns]
