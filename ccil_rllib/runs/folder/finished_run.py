"""A finished run, opened to be judged again: on its own terms, or with changes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.migrations.verdicts import upgraded_summary
from ccil_rllib.problem.limits import by_name
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.run_folder import REFERENCE, costliest_of, highest, read_finished, read_refutation
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.methods import CONTROLLER
from ccil_rllib.settings.recipes import resolve_settings
from ccil_rllib.verdict.endings import Endings
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.terms import Terms, budgets_of

_ABOUT = "title", "demonstrated_cost", "idle_cost", "limit_estimate"


@dataclass(frozen=True)
class FinishedRun:
    description: dict[str, Any]
    summary: dict[str, Any]
    reference: Reference | None
    """Experts' runs have none, nor have those of the first release."""
    costliest: dict[str, float]
    """Of all the episodes that are known."""

    @classmethod
    def open(cls, folder: Path) -> "FinishedRun":
        description, summary = read_finished(folder)
        data = replacement.read(Folder.at(folder), REFERENCE)
        reference = Reference.from_bytes(data, folder / REFERENCE) if data else None
        costliest = highest(costliest_of(summary), read_refutation(Folder.at(folder)))
        return cls(description, upgraded_summary(summary, description["cost_signal"]), reference, costliest)

    def settings(self, given: dict[str, Any]) -> Settings:
        """Give those that say how a policy is judged. Limits and bounds are only those that are given."""
        kept = "metrics", "require", "max_share_over", "confidence"
        return resolve_settings(CONTROLLER, "fast", {key: self.description["settings"][key] for key in kept} | given)

    def with_episode_limits(self, source: EnvSource, given: dict[str, float | None] | None) -> EnvSource:
        stored = self.description["source"].get("episode_limits", {})
        limits = {name: size for name, size in stored.items() if name in source.cost_names}
        for name, size in (given or {}).items():
            if size is not None:
                limits[name] = size
            elif name not in limits:
                raise UserError(f"The run has no episode limit on {name}. Give one: --episode-limit {name}=X.")
        return source.with_episode_limits(limits)

    def _costs(self, names: list[str]) -> dict[str, dict[str, Any]]:
        """Give what the summary says of these signals. An only limit also serves for an only signal in its place."""
        stored = {name: cost for name, cost in self.summary["costs"].items() if "of" not in cost}
        if len(names) == len(stored) == 1 and names[0] not in stored:
            ((name, cost),) = stored.items()
            return {names[0]: {"borrowed_from": name, "limit": cost["limit"]}}
        return {name: stored.get(name, {"limit": None}) for name in names}

    def terms(self, source: EnvSource, settings: Settings) -> tuple[Terms, list[str]]:
        """Give the run's terms, but for what `settings` changes. Also returns notes on what was carried over."""
        names, summary = [signal.name for signal in source.signals], self.summary
        limits = by_name(settings.cost_limit, names, "--cost-limit")
        bounds = by_name(settings.max_episode_cost, names, "--max-episode-cost")
        stored, own = self._costs(names), source.is_among(self.description["env"], self.description["source"])
        if own:
            bounds = {n: c["max_episode_cost"] for n, c in stored.items() if c.get("bound_origin") == "given"} | bounds
        shares = dict.fromkeys(map(over_name, source.episode_limits), settings.max_share_over)
        budgets = budgets_of(source, {name: cost["limit"] for name, cost in stored.items()} | limits | shares, bounds)
        about, notes = {}, []
        for name, cost in stored.items():
            bound = cost.get("max_episode_cost", 0.0) if budgets[name].origin == "assumed" else budgets[name].bound
            budgets[name] = replace(budgets[name], bound=bound, floor=cost.get("min_episode_cost", 0.0))
            about[name] = {key: cost[key] for key in _ABOUT[: -1 if name in limits else None] if key in cost}
            if "borrowed_from" in cost and name not in limits:
                notes.append(f"The limit on {name} is the run's on {cost['borrowed_from']}. See --cost-limit.")
        terms = Terms(
            budgets,
            summary["expert_return"],
            random_return=summary.get("random_return"),
            idle_return=summary["idle_return"],
            reference=self.reference,
            endings=Endings(**summary["expert_endings"]) if summary.get("expert_endings") else None,
            about=about,
            corners=source.corners,
            expert_metrics={key: value for key, value in summary.items() if key.startswith("expert_metric_")},
        )
        costliest = {name: self.costliest[name] for name in names if own and name in self.costliest}
        return terms.asking(settings).measurable().knowing(costliest), notes
