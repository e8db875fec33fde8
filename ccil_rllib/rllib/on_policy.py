"""The on-policy training step, of the `paper` recipe and of the expert trainer."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning import worst_case
from ccil_rllib.learning.constraint import Samples
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.models.critics import Critics
from ccil_rllib.learning.optimisers import gae
from ccil_rllib.learning.optimisers.policy_step import Objective
from ccil_rllib.learning.optimisers.trpo import trpo_step
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.play.training_tracker import Tracker
from ccil_rllib.rllib.algorithm import ImitationAlgorithm
from ccil_rllib.rllib.learner import ConstrainedLearner
from ccil_rllib.rllib.module import ActorModule


class OnPolicyAlgorithm(ImitationAlgorithm):
    def learn(self) -> dict[str, Any]:
        learner, settings, tracker = self.learner, self.settings, self.tracker
        for _ in range(settings.policy_updates):
            progress = self.budget_spent
            rollout = self.sample(settings.batch_size)
            if not learner.sees_rewards:
                rollout = rollout.without_rewards()
            learner.observe_cost(np.concatenate([self.bounded_cost(each, each.episode_cost) for each in self.trackers]))
            kl, held_out = learner.improve_policy(rollout, progress, tracker.episode_length)
            if progress < 1 <= self.budget_spent:
                break
        figures = learner.improve_reward(rollout)
        learner.rule.update(learner.dearest_cost, held_out)
        return {"kl": kl, **figures, **learner.rule.metrics()}

    def bounded_cost(self, tracker: Tracker, mean: np.ndarray) -> np.ndarray:
        """J_k in one corner: the rule's statistic of its latest episodes."""
        return self.learner.rule.statistic(np.array(tracker.latest_costs or [mean.tolist()]), mean)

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


class OnPolicyLearner(ConstrainedLearner):
    """Learns from the environment's reward, as an expert does. Imitation overrides where that comes from."""

    sees_rewards: ClassVar[bool] = True

    def configure_optimizers(self) -> None:
        super().configure_optimizers()
        self.value_optimiser = self.add_adam("critics", self.networks.critics, self.settings.value_lr)

    def improve_policy(self, rollout: Rollout, progress: float, episode_length: float) -> tuple[float, Samples]:
        """One policy step and the value fits. Returns the step's KL and the samples that the rule held out."""
        settings, actor, critics = self.settings, self.networks.actor, self.networks.critics
        observations, actions = torch.tensor(flat(rollout.observations)), torch.tensor(flat(rollout.actions))
        inputs = actor.normaliser(observations)
        advantages, targets = self._advantages(rollout, inputs, self.signals(rollout))
        if self.corners > 1:
            advantages[:, 1:] *= worst_case.weights(self.costs_by_corner)[flat(rollout.corners)]
        episode_costs = flat(rollout.episode_costs(episode_length))
        samples = Samples(advantages[:, 0], advantages[:, 1:], flat(rollout.costs), episode_costs)

        rows, held_out = self.rule.split(len(inputs), self.rng)
        followed, seen = self.rule.advantage(samples[rows], self.dearest_cost), inputs[rows]
        entropy = settings.policy_entropy * (self.batches >= settings.entropy_after_batches)
        objective = Objective(seen, actions[rows], torch.from_numpy(followed).float(), entropy, self.rule.policy_loss)
        kl = trpo_step(actor, objective, settings.max_kl * (1 - (1 - settings.final_kl_fraction) * progress), settings)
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
        actor.normaliser.update(observations)
        self.batches += 1
        return kl, samples[held_out]

    def signals(self, rollout: Rollout) -> np.ndarray:
        """(decisions, copies, 1 + costs): the reward and the costs, as the critics count them."""
        return np.concatenate([rollout.rewards[..., None], rollout.costs], axis=-1)

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        return {}

    def _for_critics(self, inputs: Tensor, corners: np.ndarray) -> Tensor:
        """They are told the corner, which the policy is not. Otherwise its effect would drown the actions'."""
        return torch.cat([inputs, torch.eye(self.corners)[corners.astype(int)]], 1) if self.corners > 1 else inputs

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
        advantages = gae.advantages(signals, values, next_values, *flags, settings.gamma, settings.gae_lambda)
        return flat(advantages), torch.from_numpy(flat(advantages + values)).float()
