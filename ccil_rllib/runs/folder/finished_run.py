"""A finished run, opened to be judged again: in its own environment and on its own terms, or with changes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccil_rllib.envs.budget import over_name
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.problem.limits import by_name
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.run_folder import REFERENCE, costliest_of, read_finished, read_refutation
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.common import Settings
from ccil_rllib.verdict.endings import Endings
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.terms import Terms, budgets_of

Amounts = float | dict[str, float] | None
_ABOUT = "title", "demonstrated_cost", "limit_estimate"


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
        costliest = costliest_of(summary)
        costliest |= {n: max(x, costliest.get(n, x)) for n, x in read_refutation(Folder.at(folder)).items()}
        return cls(description, summary, Reference.from_bytes(data, folder / REFERENCE) if data else None, costliest)

    def setting(self, name: str) -> Any:
        return self.description["settings"].get(name, Settings.model_fields[name].default)

    def source(
        self, env: str | None, costs: list[str] | None, env_args: dict[str, Any], vary: dict[str, list] | None = None
    ) -> EnvSource:
        """Without its episode limits. An argument that is given, as one value or several, replaces the run's."""
        stored = self.description["source"]
        vary = {key: values for key, values in stored.get("vary", {}).items() if key not in env_args} | (vary or {})
        env_args = stored.get("env_args", {}) | env_args
        return EnvSource.parse(env or stored["env"], costs or stored["cost"], env_args=env_args).with_variations(vary)

    def with_episode_limits(self, source: EnvSource, given: dict[str, float | None] | None) -> EnvSource:
        stored = self.description["source"].get("episode_limits", {})
        limits = {name: size for name, size in stored.items() if name in source.cost_names}
        limits |= {name: size for name, size in (given or {}).items() if size is not None}
        if missing := [name for name in given or {} if name not in limits]:
            raise UserError(f"The run has no episode limit on {missing[0]}. Give one: --episode-limit {missing[0]}=X.")
        return source.with_episode_limits(limits)

    def _costs(self, names: list[str]) -> dict[str, dict[str, Any]]:
        """What the summary says of these signals. A run's only limit also serves for an only signal in its place."""
        stored = self.summary.get("costs") or {self.description["cost_signal"] or "cost": {}}
        stored = {name: cost for name, cost in stored.items() if "of" not in cost}
        if len(names) == len(stored) == 1:
            ((name, cost),) = stored.items()
            limit = cost.get("limit", self.summary["expert_cost"])
            return {names[0]: {**(cost if name == names[0] else {"borrowed_from": name}), "limit": limit}}
        return {name: stored.get(name, {"limit": None}) for name in names}

    def terms(
        self, source: EnvSource, limits: Amounts, bounds: Amounts, share_over: float | None, confidence: float | None
    ) -> tuple[Terms, list[str]]:
        """Arguments that are None keep the run's own. Also returns notes on what was carried over."""
        if share_over is not None and not source.episode_limits:
            raise UserError("--max-share-over needs a budget for single episodes. Add --episode-limit NAME=X.")
        if share_over is not None and not 0 <= share_over < 1:
            raise UserError(f"--max-share-over must be at least 0 and under 1, such as 0.05, not {share_over:g}.")
        if confidence is not None and not 0.5 <= confidence < 1:
            raise UserError(f"--confidence must be at least 0.5 and under 1, such as 0.99, not {confidence:g}.")
        names = [signal.name for signal in source.signals]
        stored = self._costs(names)
        limits, bounds = by_name(limits, names, "--cost-limit"), by_name(bounds, names, "--max-episode-cost")
        if min([*limits.values(), *bounds.values()], default=0) < 0:
            raise UserError("--cost-limit and --max-episode-cost cannot be negative.")
        notes = [
            f"The limit on {name} is the run's on {cost['borrowed_from']}. Give another with --cost-limit."
            for name, cost in stored.items()
            if "borrowed_from" in cost and name not in limits
        ]
        shares = dict.fromkeys(map(over_name, source.episode_limits), share_over)
        if share_over is None:
            shares = dict.fromkeys(shares, self.setting("max_share_over"))
        if own := source.is_among(self.description["env"], self.description["source"]):
            bounds = {n: c["max_episode_cost"] for n, c in stored.items() if c.get("bound_origin") == "given"} | bounds
        budgets = budgets_of(source, {name: cost["limit"] for name, cost in stored.items()} | limits | shares, bounds)
        for name, cost in stored.items():
            budget = replace(budgets[name], floor=cost.get("min_episode_cost", 0.0))
            assumed = budget.origin == "assumed"
            budgets[name] = replace(budget, bound=cost.get("max_episode_cost", 0.0)) if assumed else budget
        confidence = confidence or self.setting("confidence")
        endings = (counted := self.summary.get("expert_endings")) and Endings(**counted)
        about = {
            name: {key: cost[key] for key in _ABOUT[: 2 if name in limits else None] if key in cost}
            for name, cost in stored.items()
        }
        terms = Terms(budgets, self.summary["expert_return"], confidence, self.reference, endings=endings, about=about)
        terms = replace(terms, random_return=self.summary.get("random_return"), corners=source.corners)
        return terms.knowing({name: self.costliest[name] for name in names if own and name in self.costliest}), notes
