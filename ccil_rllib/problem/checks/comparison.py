"""All the checks that play episodes, what follows from their findings, and the figures behind them."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import column_names
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.checks.costs import check_cost
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.lengths import check_lengths, unexplained_ends
from ccil_rllib.problem.checks.misfit import Expectation
from ccil_rllib.problem.checks.observations import MOST_COLUMNS, check_observations
from ccil_rllib.problem.checks.played import Played, play
from ccil_rllib.problem.checks.sample import Sample
from ccil_rllib.problem.checks.unlike import check_episodes
from ccil_rllib.problem.fitting import Fitted

_NONE = np.zeros(0)


class Signal(NamedTuple):
    name: str
    values: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """Logged, played, at the logged starts, and at resets. The last two are empty but for observations."""
    amiss: bool = False


@dataclass(frozen=True)
class Comparison:
    demonstrations: Demonstrations
    played: Played
    of_observations: list[Finding]
    of_lengths: list[Finding]
    of_costs: dict[str, list[Finding]]
    of_episodes: list[Finding]

    @property
    def findings(self) -> list[Finding]:
        of_costs = [one for some in self.of_costs.values() for one in some]
        faults = [one for one in self.of_observations if not isinstance(one, Remark)]
        return [*faults, *self.of_lengths, *of_costs, *self.of_episodes]

    @property
    def notes(self) -> list[str]:
        """What had to be taken on trust."""
        ends = [] if self.of_lengths or not self.of_costs else unexplained_ends(self.demonstrations, self.played)
        remarks = [one.text for one in self.of_observations if isinstance(one, Remark)]
        return remarks + ends + [f"Observations of more than {MOST_COLUMNS:,} values are not checked."] * self._too_wide

    @property
    def _too_wide(self) -> bool:
        return self.demonstrations.observations.shape[1] > MOST_COLUMNS

    def enforce(self) -> None:
        if wrong := [finding.text for finding in self.findings if finding.certain]:
            raise UserError(f"{wrong[0]} If the demonstrations are right as they are, give --skip-checks.")
        for finding in self.findings:
            warnings.warn(finding.text, DataWarning, stacklevel=2)

    def _observations(self, most: int) -> list[Signal]:
        """Of too many observation columns, those that are amiss and those whose starts are least like the resets."""
        demos, episodes = self.demonstrations, self.played.episodes
        log, expected = Sample.of_log(demos), Expectation(self.played)
        starts, resets = demos.observations[demos.starts], expected.play.starts
        amiss = np.isin(np.arange(starts.shape[1]), expected.misfit(log).columns)
        gaps = np.abs(starts.mean(axis=0) - resets.mean(axis=0)) / expected.tolerance(log)
        seen, names = np.concatenate([e.observations for e in episodes]), column_names(demos, "observations")
        return [
            Signal(names[c], (demos.observations[:, c], seen[:, c], starts[:, c], resets[:, c]), bool(amiss[c]))
            for c in sorted(np.lexsort([-gaps, ~amiss])[:most])
        ]

    def signals(self, most_observations: int) -> list[Signal]:
        demos, episodes = self.demonstrations, self.played.episodes
        signals = [] if self._too_wide else self._observations(most_observations)
        ended = np.array([len(e.actions) for e in self.played.whole if e.terminated or e.truncated])
        signals.append(Signal("episode length", (demos.lengths, ended, _NONE, _NONE), bool(self.of_lengths)))
        for name, logged in zip(demos.cost_names, demos.cost_table.T, strict=True):
            charged = np.concatenate([e.costs[:, self.played.cost_names.index(name)] for e in episodes])
            signals.append(Signal(f"{name} of a step", (logged, charged, _NONE, _NONE), bool(self.of_costs.get(name))))
        return signals


def compare(fitted: Fitted, costs: Collection[str]) -> Comparison:
    """`costs` are those that something is inferred from. Without any, episodes need not be whole."""
    source, demos = fitted.source, fitted.demonstrations
    played, can_terminate = play(source, demos), not source.built_in or source.built_in.can_fall
    bounds = source.max_episode_costs
    of_lengths, of_episodes = (
        list(check_lengths(demos, played, can_terminate)) if costs else [],
        [*check_episodes(demos)],
    )
    if of_lengths and of_episodes:  # they are likely to be about the same episodes
        first = of_lengths[0]
        of_lengths[0] = first._replace(text=f"{first.text} {of_episodes.pop().text}")
    return Comparison(
        demos,
        played,
        list(check_observations(demos, played)),
        of_lengths,
        {name: [] if name in fitted.priced else [*check_cost(demos, played, name, bounds.get(name))] for name in costs},
        of_episodes,
    )
