"""The training step that the five adversarial methods and the expert trainer share."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.constraint import ConstraintRule, Samples
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.models.critics import Critics
from ccil_rllib.learning.optimisers import gae
from ccil_rllib.learning.optimisers.policy_step import Objective, Penalty, no_penalty
from ccil_rllib.learning.optimisers.ppo import ppo_step
from ccil_rllib.learning.optimisers.trpo import trpo_step
from ccil_rllib.learning.parts import worst_case
from ccil_rllib.learning.parts.exploration import annealed
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.rllib.algorithm import ImitationAlgorithm
from ccil_rllib.rllib.figures import limit_array
from ccil_rllib.rllib.learner import ImitationLearner
from ccil_rllib.rllib.module import ActorModule


class OnPolicyAlgorithm(ImitationAlgorithm):
    def learn(self) -> dict[str, Any]:
        learner, settings, tracker = self.learner, self.settings, self.tracker
        for _ in range(settings.policy_updates):
            progress = self.budget_spent
            rollout = self.sample(self.batch_size(), settings.noise_repeat).decisions(settings.noise_repeat)
            learner.aggregate(rollout)
            if not learner.sees_rewards:
                rollout = rollout.without_rewards()
            learner.observe_cost(self.episode_costs())
            kl, held_out = learner.improve_policy(rollout, progress, tracker.episode_length)
            if progress < 1 <= self.budget_spent:
                break
        figures = learner.improve_reward(rollout)
        learner.rule.update(learner.dearest_cost, held_out)
        return {"kl": kl, **figures, **learner.rule.metrics()}

    def batch_size(self) -> int:
        return self.settings.batch_size

    def episode_costs(self) -> np.ndarray:
        """J_k, from the last batch: each corner's costs, laid end to end."""
        return np.concatenate([tracker.episode_cost for tracker in self.trackers])

    @property
    def targets(self) -> dict[str, float]:
        return dict(zip(self.problem.limits, self.learner.rule.targets.tolist(), strict=True))

    def aim_at(self, targets: Mapping[str, float]) -> None:
        super().aim_at(targets)
        self.learner.rule.aim_at(np.array([self.aims.get(name, np.inf) for name in self.targets]))


class OnPolicyModule(ActorModule):
    def build_networks(self) -> None:
        sizes, log_std = self.settings.hidden_sizes, self.settings.initial_log_std
        self.actor = make_actor(self.observations, self.actions, sizes, log_std, self.settings.activation)
        costs = self.model_config.get("costs", 1)  # several may differ in unit, and one optimiser serves them all
        corners = self.model_config.get("corners", 1)
        self.critics = Critics(
            self.observation_size + corners * (corners > 1),
            sizes,
            1 + costs,
            self.settings.normalise_values or costs > 1,
        )


class OnPolicyLearner(ImitationLearner):
    """Learns from the environment's reward, as an expert does. Imitation overrides where that comes from."""

    sees_rewards: ClassVar[bool] = True
    counters: ClassVar[tuple[str, ...]] = ("episode_cost", "batches")
    policy_frozen_until, normaliser_frozen, noise_frozen = 0, False, False

    def configure_optimizers(self) -> None:
        settings, actor = self.settings, self.networks.actor
        self.value_optimiser = self.add_adam("critics", self.networks.critics, settings.value_lr)
        if settings.optimiser == "ppo":
            trained = actor.network if self.noise_frozen else actor
            self.policy_optimiser = self.add_adam("actor", trained, settings.policy_lr)
        self.rule: ConstraintRule = self.config.rule(settings, limit_array(self.config.training_limits()))
        self._corners = len(self.config.problem.source.corners)
        self.episode_cost, self.batches = np.zeros(self._corners * len(self.rule.targets)), 0

    @property
    def dearest_cost(self) -> np.ndarray:
        """The J_k that the rule is given: each cost's, in the corner where it is highest."""
        return self.episode_cost.reshape(self._corners, -1).max(0)

    def observe_cost(self, episode_cost: np.ndarray) -> None:
        memory = self.settings.cost_smoothing if self.batches else 0.0
        self.episode_cost = memory * self.episode_cost + (1 - memory) * episode_cost

    def improve_policy(self, rollout: Rollout, progress: float, episode_length: float) -> tuple[float, Samples]:
        """One policy step and the value fits. Returns the step's KL and the samples that the rule held out."""
        settings, actor, critics = self.settings, self.networks.actor, self.networks.critics
        observations, actions = torch.tensor(flat(rollout.observations)), torch.tensor(flat(rollout.actions))
        inputs = actor.normaliser(observations)
        signals = self.signals(rollout)
        advantages, targets = self._advantages(rollout, inputs, signals)
        advantages = self.refined(advantages, rollout, inputs, signals)
        if self._corners > 1:
            by_corner = self.episode_cost.reshape(self._corners, -1)
            advantages = worst_case.reweighted(advantages, flat(rollout.corners), by_corner)
        episode_costs = flat(rollout.episode_costs(episode_length))
        samples = Samples(advantages[:, 0], advantages[:, 1:], flat(rollout.costs), episode_costs)

        rows, held_out = self.rule.split(len(inputs), self.rng)
        kl = 0.0
        if self.batches >= self.policy_frozen_until:
            followed = self.rule.advantage(samples[rows], self.dearest_cost)
            objective = Objective(
                inputs[rows],
                actions[rows],
                torch.from_numpy(flat(rollout.log_probs)[rows]),
                torch.from_numpy(followed).float(),
                settings.policy_entropy * (self.batches >= settings.entropy_after_batches),
                self.penalty(followed, samples[rows]),
            )
            kl = self._step(objective, progress)
        epochs, size = settings.value_epochs, settings.value_minibatch_size
        critics.fit(
            self.value_optimiser,
            self._for_critics(inputs, flat(rollout.corners))[rows],
            targets[rows],
            epochs,
            size,
            self.rng,
        )

        # Only now: a normaliser that moved between sampling and the step would break the likelihood ratio.
        if not self.normaliser_frozen:
            actor.normaliser.update(observations)
        self.batches += 1
        return kl, samples[held_out]

    def signals(self, rollout: Rollout) -> np.ndarray:
        """(decisions, copies, 1 + costs): the reward and the costs, as the critics count them."""
        return np.concatenate([rollout.rewards[..., None], rollout.costs], axis=-1)

    def refined(self, advantages: np.ndarray, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> np.ndarray:
        """The advantages that the rule is given, from GAE's."""
        return advantages

    def penalty(self, followed: np.ndarray, samples: Samples) -> Callable[[], Penalty]:
        """What is subtracted from the policy's objective."""
        return no_penalty

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        return {}

    def _for_critics(self, inputs: Tensor, corners: np.ndarray) -> Tensor:
        """They are told the corner, which the policy is not. Otherwise its effect would drown the actions'."""
        return torch.cat([inputs, torch.eye(self._corners)[corners.astype(int)]], 1) if self._corners > 1 else inputs

    def _advantages(self, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> tuple[np.ndarray, Tensor]:
        """Reward and cost advantages, and the critics' targets: (rows, 1 + costs) each."""
        settings, actor, critics = self.settings, self.networks.actor, self.networks.critics
        values = critics(self._for_critics(inputs, flat(rollout.corners))).numpy().reshape(*rollout.shape, -1)
        # A step's next observation is the following row's, except where an episode or the batch is cut.
        next_values, cut = np.roll(values, -1, axis=0), rollout.truncated.copy()
        cut[-1] = True
        following = actor.normaliser(torch.from_numpy(rollout.next_observations[cut]))
        next_values[cut] = critics(self._for_critics(following, rollout.corners[cut])).numpy()
        flags = rollout.terminated, rollout.truncated
        gamma, lam = settings.gamma**settings.noise_repeat, settings.gae_lambda**settings.noise_repeat
        advantages = gae.advantages(signals, values, next_values, *flags, gamma, lam)
        return flat(advantages), torch.from_numpy(flat(advantages + values)).float()

    def _step(self, objective: Objective, progress: float) -> float:
        settings, actor = self.settings, self.networks.actor
        max_kl = annealed(settings.max_kl, settings.final_kl_fraction, progress)
        if settings.optimiser == "trpo":
            return trpo_step(actor, objective, max_kl, settings, self.noise_frozen)
        rate = annealed(settings.policy_lr, settings.final_lr_fraction, progress)
        self.policy_optimiser.param_groups[0]["lr"] = rate
        return ppo_step(actor, self.policy_optimiser, objective, max_kl, settings, self.rng)

    def own_state(self) -> dict[str, Any]:
        return {**super().own_state(), "rule": self.rule.get_state()}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self.rule.set_state(state["rule"])
