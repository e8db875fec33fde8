"""The shared learner with a learned reward, and with the recipe's parts that use the demonstrations."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.constraint import Samples, reward_weight
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.learning.optimisers.policy_step import Penalty, no_penalty
from ccil_rllib.learning.parts import averaging, exploration
from ccil_rllib.learning.parts.adversarial_reward import AdversarialReward, row_size
from ccil_rllib.learning.parts.cloning import CloningLoss
from ccil_rllib.learning.parts.lookahead import Lookahead, blend
from ccil_rllib.learning.parts.progress_reward import DECISIONS_APART, ProgressReward
from ccil_rllib.learning.parts.transitions import Transitions, demonstrated, terminal_episodes
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.on_policy import OnPolicyLearner, OnPolicyModule


class AdversarialModule(OnPolicyModule):
    def build_networks(self) -> None:
        super().build_networks()
        size = row_size(self.observation_size, self.actions.outputs, self.settings)
        self.discriminator = Discriminator(size, self.settings)
        if self.settings.progress_weight:
            self.progress = ProgressReward(self.observation_size)
        if self.settings.lookahead_weight:
            signals, discount = 1 + self.model_config["costs"], self.settings.gamma**self.settings.noise_repeat
            self.lookahead = Lookahead(self.observation_size, self.actions.outputs, signals, discount)
        self.register_buffer("expert_noise", torch.zeros(len(self.actions.quantities)))
        """The spread of the expert's quantities that its observations do not explain."""
        self.average = copy.deepcopy(self.actor).requires_grad_(False)

    def latest_policy(self) -> Policy:
        """As it would be deployed: no noisier than the expert, where that has been measured."""
        most = self.expert_noise if self.expert_noise.any() else None
        return self.policy_of(exploration.with_noise(self.average, self.settings.deployed_noise, most))

    def policy(self) -> Policy:
        return self.chosen or self.latest_policy()


class AdversarialLearner(OnPolicyLearner):
    sees_rewards = False
    counters, dagger_rounds = (*OnPolicyLearner.counters, "dagger_rounds"), 0

    def configure_optimizers(self) -> None:
        settings, networks = self.settings, self.networks
        self.policy_frozen_until = settings.critic_warmup_batches
        self.normaliser_frozen = settings.warm_start_updates > 0
        self.noise_frozen = settings.exploration_noise is not None
        self.discriminator_optimiser = self.add_adam("discriminator", networks.discriminator, settings.discriminator_lr)
        if settings.lookahead_weight:
            self.lookahead_optimiser = self.add_adam("lookahead", networks.lookahead.trained, settings.lookahead_lr)
        self.cloning = CloningLoss(networks.actor, networks.actions, self.demonstrated())
        self._compared = (np.ptp(self.config.problem.inputs.observations, axis=0) > 0) | (not settings.ignore_constants)
        self._compared &= networks.observations.features
        self._compared[len(self._compared) - networks.observations.memory_width :] = False
        ends = float(terminal_episodes(self.config.problem.inputs).mean())
        self.reward = AdversarialReward(networks.discriminator, self._shown(settings.noise_repeat), ends, settings)
        super().configure_optimizers()

    def warm_start(self, clone: bool) -> None:
        """Before the first batch. Without `clone`, the policy has weights already."""
        settings, networks = self.settings, self.networks
        if not clone:
            networks.actor.standardise_outputs(self.cloning.centre, self.cloning.spread)
        elif settings.warm_start_updates:
            self.cloning.warm_start(settings.warm_start_updates, settings.warm_start_decay, self.rng)
        if settings.warm_start_updates and settings.match_expert_noise:
            networks.expert_noise.copy_(self.cloning.errors())
        if settings.progress_weight:
            networks.progress.fit(
                self._shown(DECISIONS_APART * settings.noise_repeat), settings.progress_updates, self.rng
            )
        self._schedule_noise(0.0)
        averaging.follow(networks.average, networks.actor, 1)

    def clone_again(self, rollout: Rollout) -> None:
        """A round of DAgger."""
        self.aggregate(rollout)
        self.cloning.fit(self.settings.warm_start_updates, self.settings.warm_start_decay, self.rng)
        averaging.follow(self.networks.average, self.networks.actor, 1)
        self.dagger_rounds += 1

    def improve_policy(self, rollout: Rollout, progress: float, episode_length: float) -> tuple[float, Samples]:
        result = super().improve_policy(rollout, progress, episode_length)
        self._schedule_noise(progress)
        averaging.follow(self.networks.average, self.networks.actor, self.latest_weight)
        return result

    @property
    def latest_weight(self) -> float:
        """Of the last batch's policy in the average."""
        return averaging.new_weight(self.settings.weight_averaging, self.batches)

    def signals(self, rollout: Rollout) -> np.ndarray:
        steps = self._taken(rollout)
        rewards, costs = self.reward.signals(steps, flat(rollout.costs))
        if weight := self.settings.progress_weight:
            spread = rewards[~steps.terminated | steps.terminated.all()].std()  # an ending's is of many steps
            rewards = rewards + weight * spread * self.networks.progress(steps)
        return np.column_stack([rewards, costs]).reshape(*rollout.shape, -1)

    def refined(self, advantages: np.ndarray, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> np.ndarray:
        settings, actor = self.settings, self.networks.actor
        if not settings.lookahead_weight:
            return advantages
        model, following = self.networks.lookahead, actor.normaliser(torch.from_numpy(rollout.next_observations))
        usual = self.networks.policy_of(actor).raw_actions(flat(rollout.observations), None)
        taken, usual = (self._standardised(raw) for raw in (flat(rollout.actions), usual))
        steps = inputs.view_as(following), taken.view(*rollout.shape, -1), following
        model.remember(*steps, signals, (rollout.terminated, rollout.truncated))
        model.fit(self.lookahead_optimiser, self.rng)
        shares = np.r_[settings.lookahead_reward_share, np.ones(advantages.shape[1] - 1)]
        return blend(
            advantages, model.advantages(inputs, taken, usual), settings.lookahead_weight * model.trust * shares
        )

    def _standardised(self, raw_actions: np.ndarray) -> Tensor:
        actor = self.networks.actor
        return (torch.from_numpy(self.networks.actions.features(raw_actions)) - actor.offset) / actor.scale

    def penalty(self, followed: np.ndarray, samples: Samples) -> Callable[[], Penalty]:
        """The cloning loss is imitation as the reward is, so it yields to the limits as far as the reward does."""
        if not self.settings.cloning_weight:
            return no_penalty
        return partial(self.cloning.draw, self.settings.cloning_weight * reward_weight(followed, samples), self.rng)

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        accuracy = self.reward.fit(self.discriminator_optimiser, self._taken(rollout), self.rng)
        return {"discriminator_accuracy": accuracy}

    def _schedule_noise(self, progress: float) -> None:
        if (first := self.settings.exploration_noise) is not None:
            share = exploration.annealed(first, self.settings.final_noise_fraction, progress)
            exploration.set_noise(self.networks.actor, share * self.cloning.spread)

    def _shown(self, steps: int) -> Transitions:
        actions = self.networks.actions.features(self.demonstrated()[1].numpy())
        return self._comparable(demonstrated(self.config.problem.inputs, actions, steps))

    def _taken(self, rollout: Rollout) -> Transitions:
        before, actions = flat(rollout.observations), self.networks.actions.features(flat(rollout.actions))
        ended = flat(rollout.terminated | rollout.truncated)
        following = np.where(ended[:, None], before, flat(rollout.next_observations))
        return self._comparable(Transitions(before, actions, following, flat(rollout.terminated)))

    def _comparable(self, steps: Transitions) -> Transitions:
        """Without the columns that could give the expert away though the policy behaved alike: an action mask, which a
        log may lack, and constants, which it may have rounded. The memory is the policy's own, and no behaviour."""
        shown = self._compared
        return steps._replace(observations=steps.observations * shown, following=steps.following * shown)
