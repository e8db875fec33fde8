"""The training step that the five adversarial methods and the expert trainer share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.algorithms.base import ImitationAlgorithm
from ccil_rllib.algorithms.figures import limit_array
from ccil_rllib.algorithms.learner import ImitationLearner
from ccil_rllib.algorithms.module import ActorModule
from ccil_rllib.evaluation.rollout import Rollout, flat
from ccil_rllib.learning import gae
from ccil_rllib.learning.actor import make_actor
from ccil_rllib.learning.constraint import Batch, ConstraintRule, Samples
from ccil_rllib.learning.critics import Critics
from ccil_rllib.learning.trpo import Penalty, trpo_step


class TrustRegionAlgorithm(ImitationAlgorithm):
    @property
    def targets(self) -> dict[str, float]:
        return dict(zip(self.problem.limits, self.learner.rule.targets.tolist(), strict=True))

    def aim_at(self, targets: Mapping[str, float]) -> None:
        super().aim_at(targets)
        rule = self.learner.rule
        rule.targets = np.minimum(rule.usual_targets, [self.aims.get(name, np.inf) for name in self.targets])

    def warm_start(self) -> None:
        self.learner.warm_start()

    def episode_costs(self) -> np.ndarray:
        """J_k, from the last batch."""
        return self.tracker.episode_cost

    def batch_size(self) -> int:
        return self.settings.batch_size

    def learn(self) -> dict[str, Any]:
        learner, settings, tracker = self.learner, self.settings, self.tracker
        if learner.batches == 0:
            self.warm_start()
        for _ in range(settings.policy_updates):
            max_kl = settings.max_kl * (1 - (1 - settings.final_kl_fraction) * self.progress)
            rollout = self.sample(self.batch_size())
            if not learner.sees_rewards:
                rollout = rollout.without_rewards()
            learner.observe_cost(self.episode_costs())
            kl, held_out = learner.improve_policy(rollout, max_kl, tracker.episode_length)
            if tracker.env_steps - rollout.size < settings.steps <= tracker.env_steps:
                break
        figures = learner.improve_reward(rollout)
        learner.rule.update(learner.episode_cost, held_out)
        return {"kl": kl, **figures, **learner.rule.metrics()}


class TrustRegionModule(ActorModule):
    def build_networks(self) -> None:
        sizes, log_std = self.settings.hidden_sizes, self.settings.initial_log_std
        self.actor = make_actor(self.observation_size, self.actions, sizes, log_std, self.settings.activation)
        costs = self.model_config.get("costs", 1)  # several may differ in unit, and one optimiser serves them all
        self.critics = Critics(self.observation_size, sizes, 1 + costs, self.settings.normalise_values or costs > 1)


class TrustRegionLearner(ImitationLearner):
    """Learns from the environment's reward, as an expert does. Imitation overrides where that comes from."""

    sees_rewards: ClassVar[bool] = True
    counters = ("episode_cost", "batches")

    def configure_optimizers(self) -> None:
        self.value_optimiser = self.add_adam("critics", self.networks.critics, self.settings.value_lr)
        self.rule: ConstraintRule = self.config.rule(self.rule_settings(), limit_array(self.config.training_limits()))
        self.episode_cost, self.batches = np.zeros_like(self.rule.targets), 0
        self.policy_frozen_until, self.normaliser_frozen, self.noise_frozen = 0, False, False

    def rule_settings(self) -> Any:
        return self.settings

    def warm_start(self) -> None:
        """Before the first batch."""

    def rewards(self, rollout: Rollout) -> np.ndarray:
        return rollout.rewards

    def costs(self, rollout: Rollout) -> np.ndarray:
        """As the critics and GAE count them."""
        return rollout.costs

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        return {}

    def policy_penalty(self, inputs: Tensor) -> Penalty | None:
        """A function of the new policy on these inputs, to be subtracted from its objective."""
        return None

    def credit(self, rollout: Rollout, advantages: np.ndarray) -> np.ndarray:
        """The advantages that the steps are credited with, given GAE's."""
        return advantages

    def remember(self, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> None:
        """The signals are the reward and then the costs."""

    def steer(self, batch: Batch) -> Batch:
        """What the policy step learns from, given the real steps."""
        return batch

    def observe_cost(self, episode_cost: np.ndarray) -> None:
        memory = self.settings.cost_smoothing if self.batches else 0.0
        self.episode_cost = memory * self.episode_cost + (1 - memory) * episode_cost

    def improve_policy(self, rollout: Rollout, max_kl: float, episode_length: float) -> tuple[float, Samples]:
        """One TRPO step and the value fits. Returns the step's KL and the samples that the rule held out."""
        settings, actor, critics = self.settings, self.networks.actor, self.networks.critics
        observations, actions = torch.tensor(flat(rollout.observations)), torch.tensor(flat(rollout.actions))
        inputs = actor.normaliser(observations)
        rewards = self.rewards(rollout)[..., None]
        self.remember(rollout, inputs, np.concatenate([rewards, rollout.costs], axis=-1))
        signals = np.concatenate([rewards, self.costs(rollout)], axis=-1)
        advantages, targets = self._advantages(rollout, inputs, signals)
        advantages = self.credit(rollout, advantages)
        episode_costs = flat(rollout.episode_costs(episode_length))
        samples = Samples(advantages[:, 0], advantages[:, 1:], flat(rollout.costs), episode_costs)

        rows, held_out = self.rule.split(len(inputs), self.rng)
        inputs, actions, targets = inputs[rows], actions[rows], targets[rows]
        kl = 0.0
        if self.batches >= self.policy_frozen_until:
            seen, taken, credited = self.steer(Batch(inputs, actions, samples[rows]))
            followed = torch.from_numpy(self.rule.advantage(credited, self.episode_cost)).float()
            entropy = settings.policy_entropy * (self.batches >= settings.entropy_after_batches)
            penalty = self.policy_penalty(seen)
            kl = trpo_step(actor, seen, taken, followed, max_kl, settings, entropy, penalty, self.noise_frozen)
        epochs, size = settings.value_epochs, settings.value_minibatch_size
        critics.fit(self.value_optimiser, inputs, targets, epochs, size, self.rng)

        # Only now: a normaliser that moved between sampling and the step would break the likelihood ratio.
        if not self.normaliser_frozen:
            actor.normaliser.update(observations)
        self.batches += 1
        return kl, samples[held_out]

    def _advantages(self, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> tuple[np.ndarray, Tensor]:
        """Reward and cost advantages, and the critics' targets: (rows, 1 + costs) each."""
        actor, critics = self.networks.actor, self.networks.critics
        values = critics(inputs).numpy().reshape(*rollout.shape, -1)
        # A step's next observation is the following row's, except where an episode or the batch is cut.
        next_values, cut = np.roll(values, -1, axis=0), rollout.truncated.copy()
        cut[-1] = True
        next_values[cut] = critics(actor.normaliser(torch.from_numpy(rollout.next_observations[cut]))).numpy()
        flags = rollout.terminated, rollout.truncated
        advantages = gae.advantages(signals, values, next_values, *flags, self.settings.gamma, self.settings.gae_lambda)
        return flat(advantages), torch.from_numpy(flat(advantages + values)).float()

    def own_state(self) -> dict[str, Any]:
        return {**super().own_state(), "rule": self.rule.get_state()}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self.episode_cost = np.atleast_1d(self.episode_cost)  # version 1 stored a number
        self.rule.set_state(state["rule"])
