"""The shared training step with a discriminator as its source of reward."""

import copy
import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.algorithms.config import ImitationConfig
from ccil_rllib.algorithms.trust_region import TrustRegionLearner, TrustRegionModule
from ccil_rllib.evaluation.rollout import Rollout, flat
from ccil_rllib.learning.cloning import warm_start
from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.learning.discriminator import Discriminator
from ccil_rllib.learning.trpo import Penalty


class AdversarialModule(TrustRegionModule):
    def build_networks(self) -> None:
        super().build_networks()
        self.discriminator = Discriminator(self.observation_size + self.actions.outputs, self.settings)
        self.anchor = copy.deepcopy(self.actor).requires_grad_(False)


class AdversarialLearner(TrustRegionLearner):
    sees_rewards = False

    def configure_optimizers(self) -> None:
        super().configure_optimizers()
        settings, discriminator = self.settings, self.networks.discriminator
        self.discriminator_optimiser = self.add_adam("discriminator", discriminator, settings.discriminator_lr)
        self.expert_observations, self.expert_actions = self.demonstrated()
        self.expert_rows = self._rows(self.expert_observations.numpy(), self.expert_actions.numpy())
        self.policy_frozen_until = settings.critic_warmup_batches
        self.normaliser_frozen = settings.warm_start_updates > 0

    def _rows(self, observations: np.ndarray, actions: np.ndarray) -> Tensor:
        return torch.from_numpy(np.concatenate([observations, self.networks.actions.features(actions)], axis=1))

    def warm_start(self) -> None:
        actor, settings = self.networks.actor, self.settings
        if settings.warm_start_updates:
            warm_start(actor, self.expert_observations, self.expert_actions, settings, self.rng)
            if actor.kind == "gaussian":
                actor.log_std.data += math.log(settings.warm_start_noise)
            self.networks.anchor.load_state_dict(actor.state_dict())

    def rewards(self, rollout: Rollout) -> np.ndarray:
        rows = self._rows(flat(rollout.observations), flat(rollout.actions))
        return self.networks.discriminator.reward(rows).numpy().reshape(rollout.shape)

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        rows = self._rows(flat(rollout.observations), flat(rollout.actions))
        accuracy = self.networks.discriminator.fit(self.discriminator_optimiser, rows, self.expert_rows, self.rng)
        return {"discriminator_accuracy": accuracy}

    def policy_penalty(self, inputs: Tensor) -> Penalty | None:
        """w KL(π_0, π) on the batch, with π_0 the warm start. Where the discriminator has little to say, TRPO
        still takes full steps, and without this the policy would wander off."""
        weight = self.settings.anchor_weight * self.rule.reward_share()
        if not (weight and self.settings.warm_start_updates):
            return None
        anchor = self.networks.anchor(inputs)
        return lambda new: weight * anchor.kl(new)


class AdversarialConfig(ImitationConfig):
    module = AdversarialModule
    learner = AdversarialLearner
    rule: ClassVar[type[ConstraintRule]]
