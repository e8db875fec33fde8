"""All the checks that play episodes, and what follows from their findings."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problems.checks.costs import check_cost
from ccil_rllib.problems.checks.finding import Finding
from ccil_rllib.problems.checks.lengths import check_lengths
from ccil_rllib.problems.checks.observations import check_observations
from ccil_rllib.problems.checks.played import Played, play
from ccil_rllib.problems.fitting import Fitted


@dataclass(frozen=True)
class Comparison:
    demonstrations: Demonstrations
    played: Played
    findings: list[Finding]

    def enforce(self) -> None:
        if wrong := [finding.text for finding in self.findings if finding.certain]:
            raise UserError(f"{wrong[0]} If the demonstrations are right as they are, give --skip-checks.")
        for finding in self.findings:
            warnings.warn(finding.text, DataWarning, stacklevel=2)


def compare(fitted: Fitted, costs: Collection[str]) -> Comparison:
    """`costs` are those that something is inferred from. Without any, episodes need not be whole."""
    source, demos = fitted.source, fitted.demonstrations
    played = play(source, demos)
    findings = list(check_observations(demos, played))
    if costs:
        findings += check_lengths(demos, played, can_terminate=not source.built_in or source.built_in.can_fall)
    for name in costs:
        if name not in fitted.priced:
            findings += check_cost(demos, played, name, source.max_episode_costs.get(name))
    return Comparison(demos, played, findings)
