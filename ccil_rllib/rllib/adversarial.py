"""A run of an adversarial method: clone the expert, train, and play whole episodes to choose the policy to return."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.learning.parts.cloning import baseline_clone
from ccil_rllib.learning.parts.cost_estimate import CostEstimate
from ccil_rllib.learning.parts.transitions import terminal_episodes
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.adversarial_learner import AdversarialLearner, AdversarialModule
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.on_policy import OnPolicyAlgorithm
from ccil_rllib.settings.recipes import METHODS, resolve_settings
from ccil_rllib.verdict.resemblance import Reference
from ccil_rllib.verdict.terms import without_budgets
from ccil_rllib.verdict.validation import CLONE, DAGGER, EARLIER, START, TRAINED, WARM_START, Candidates, Estimate

_STREAMS = 1_000_000
"""Of episodes, from here on. The lower ones are those of certificates."""


class AdversarialAlgorithm(OnPolicyAlgorithm):
    def setup(self, config: Any) -> None:
        super().setup(config)
        targets = np.tile(self.learner.rule.targets, len(self.trackers))
        self.pool, self.cost_estimate = Candidates(), CostEstimate.of(targets)
        self.averaged_cost = np.zeros(len(targets))
        """Of the exploring policies that the deployed one averages. Like all costs here, it has each corner's."""
        self.validated_at = 0

    def learn(self) -> dict[str, Any]:
        if self.learner.batches == self.learner.dagger_rounds == 0:
            self._start()
        if self.learner.dagger_rounds < self._dagger_rounds:
            return self._ask()
        figures = super().learn()
        self.averaged_cost += self.learner.latest_weight * (self._exploring_costs() - self.averaged_cost)
        if self._validates and self._round(self.tracker.env_steps) > self._round(self.validated_at):
            figures |= self._validate(TRAINED, self.networks.latest_policy())
        return figures

    def _start(self) -> None:
        settings, networks, earlier = self.settings, self.networks, self.networks.chosen
        self.learner.warm_start(clone=not (earlier or self.problem.start))
        networks.chosen = None
        if not (settings.validation_share and settings.keep_clone):
            return
        if settings.baseline_updates:
            usual = resolve_settings(METHODS["bc"], "fast", {"max_updates": settings.baseline_updates})
            spaces = networks.observations, networks.actions
            clone = baseline_clone(self.learner.demonstrated(), *spaces, usual, self.config.seed or 0)
            self._validate(CLONE, networks.policy_of(clone))
        if inherited := earlier or self.problem.start:
            self._validate(EARLIER if earlier else START, inherited)
        elif settings.warm_start_updates and self._validates and not self._dagger_rounds:
            self._validate(WARM_START, networks.latest_policy())

    @property
    def _dagger_rounds(self) -> int:
        asks = self.learner.labels and self.settings.dagger_share and self.settings.warm_start_updates
        return self.settings.dagger_rounds if asks else 0

    def _ask(self) -> dict[str, Any]:
        """The policy plays as it would be deployed, and is cloned again with what the expert would have done."""
        steps = self.settings.dagger_share * self.settings.steps / self._dagger_rounds
        rollout = self.sample(math.ceil(steps), policy=self.networks.latest_policy())
        self.learner.clone_again(rollout.without_rewards())
        last = self.learner.dagger_rounds == self._dagger_rounds
        return self._validate(DAGGER, self.networks.latest_policy()) if last and self._validates else {}

    def _validate(self, origin: str, policy: Policy) -> dict[str, Any]:
        """Play a policy, and offer it as the run's result."""
        estimate, figures = None, {}
        if self._validates:
            self.validated_at = self.tracker.env_steps if origin == TRAINED else 0
            # The clones meet the same episodes, so that luck in those favours neither.
            episodes = self.play(policy, self.settings.validation_episodes, _STREAMS + self.validated_at)
            estimate = self._estimate(episodes, origin == TRAINED)
            figures = {"resemblance": estimate.resemblance, "validation_return": episodes.mean_return}
            figures["validation_cost"] = self._by_round(episodes.episode_cost_table).mean(0).max(0)
        self.pool.add(origin, policy, estimate, self._judged_against)
        self.networks.chosen = self.pool.ranked[0].policy
        return figures

    def _by_round(self, costs: np.ndarray) -> np.ndarray:
        """(rounds, corners, costs), since episodes take the corners in turn."""
        return costs.reshape(-1, len(self.trackers), costs.shape[1])

    def _estimate(self, episodes: Demonstrations, trained: bool) -> Estimate:
        costs = self._by_round(episodes.episode_cost_table * self._stretch(episodes.lengths)[:, None])
        costs = costs.reshape(len(costs), -1)
        mean, error = costs.mean(0), costs.std(0, ddof=1) / len(costs) ** 0.5
        if trained:
            self.cost_estimate.observe(self.averaged_cost, costs)
            mean, error = self.cost_estimate.deployed(self.averaged_cost)
        return Estimate(*self._reference.measure(episodes), mean, error)

    @property
    def _validates(self) -> bool:
        return self.settings.validation_share > 0 and self.settings.validation_episodes > 1

    @property
    def _validation_steps(self) -> int:
        return round(
            self._validates * self.settings.validation_episodes * len(self.trackers) * self._reference.mean_length
        )

    def _round(self, env_steps: int) -> int:
        """Rounds are of equal length, and each ends with its validation."""
        return (env_steps + self._validation_steps) * self.settings.validations // self.settings.steps

    def batch_size(self) -> int:
        """The last batch leaves room for the last validation."""
        size, left = self.settings.batch_size, self.settings.steps - self.tracker.env_steps
        left -= self._validation_steps * (left > self._validation_steps)
        return min(size, max(left, size // 4)) if self._validates and left > 0 else size

    def episode_costs(self) -> np.ndarray:
        """Of the policy as it would be deployed, taken one standard error high."""
        estimate, error = self.cost_estimate.deployed(self._exploring_costs())
        return estimate + error * np.tile(self.learner.rule.targets > 0, len(self.trackers))

    def _exploring_costs(self) -> np.ndarray:
        return np.concatenate([t.episode_cost * self._stretch(np.array(t.episode_length or 1)) for t in self.trackers])

    def _stretch(self, lengths: np.ndarray) -> np.ndarray:
        """As far as the expert's episodes run to their time limit, one that ends early counts as if it had too."""
        ends = terminal_episodes(self.config.demonstrations).mean() if self.settings.absorbing_ends else 1.0
        return 1 + (1 - ends) * np.maximum(self._reference.mean_length / lengths - 1, 0)

    @cached_property
    def _reference(self) -> Reference:
        return Reference.of(without_budgets(self.config.demonstrations, len(self.problem.source.episode_limits)))

    @property
    def _judged_against(self) -> np.ndarray:
        rule = self.learner.rule
        return np.tile(rule.targets if rule.keeps_limits else np.full_like(rule.targets, np.inf), len(self.trackers))

    @property
    def progress(self) -> float:
        may_stop = self.settings.keep_clone and "steps" not in self.config.setting_overrides
        return (
            1.0 if may_stop and self.pool.settled(self._judged_against, self.settings.patience) else self.budget_spent
        )

    def aim_at(self, targets: Mapping[str, float]) -> None:
        super().aim_at(targets)
        if self.pool.ranked:
            self.pool.retarget(self._judged_against)
            self.networks.chosen = self.pool.ranked[0].policy

    def candidates(self) -> list[Policy]:
        return [candidate.policy for candidate in self.pool.ranked] or super().candidates()

    def origin_of(self, policy: Policy) -> str:
        own = policy.to_bytes()
        return next((c.origin for c in self.pool.ranked if c.policy.to_bytes() == own), TRAINED)

    def _progress_state(self) -> dict[str, Any]:
        validation: dict[str, Any] = {"pool": self.pool.get_state(), "cost_estimate": asdict(self.cost_estimate)}
        validation |= {"averaged_cost": self.averaged_cost.copy(), "validated_at": self.validated_at}
        return {**super()._progress_state(), "validation": validation}

    def _set_progress_state(self, state: dict[str, Any]) -> None:
        self.pool = Candidates()
        super()._set_progress_state(state)
        if stored := state.get("validation"):  # earlier formats have none
            self.pool, self.cost_estimate = (
                Candidates.from_state(stored["pool"]),
                CostEstimate(**stored["cost_estimate"]),
            )
            self.averaged_cost, self.validated_at = stored["averaged_cost"].copy(), stored["validated_at"]


class AdversarialConfig(ImitationConfig):
    module = AdversarialModule
    learner = AdversarialLearner
    rule: ClassVar[type[ConstraintRule]]
