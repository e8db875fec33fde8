"""IQ-Learn (Garg et al., 2021), online, with a soft actor-critic actor. It ignores the cost."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.models.replay import ReplayBuffer
from ccil_rllib.learning.models.soft_q import (
    QNetwork,
    SquashedActor,
    Transitions,
    critic_loss,
    ending_rate,
    ending_value,
)
from ccil_rllib.learning.networks import descend, follow, set_gradients
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.policy.policy import Policy
from ccil_rllib.rllib.algorithm import ImitationAlgorithm
from ccil_rllib.rllib.config.imitation import ImitationConfig
from ccil_rllib.rllib.learner import ImitationLearner
from ccil_rllib.rllib.module import ActorModule
from ccil_rllib.settings.recipes import METHODS


class IQLearnModule(ActorModule):
    def build_networks(self) -> None:
        sizes = self.observation_size, self.actions.outputs, self.settings.hidden_sizes
        self.actor, self.critic = SquashedActor(*sizes), QNetwork(*sizes)
        self.target_critic = copy.deepcopy(self.critic).requires_grad_(False)

    def policy(self) -> Policy:
        return replace(
            super().policy(),
            deterministic=self.settings.certify_form != "sampled" and self.model_config["recipe"] == "fast",
        )


class IQLearnLearner(ImitationLearner):
    """The replay buffer is not checkpointed: a restored run collects `random_steps` before it updates again."""

    counters = ("updates", "updates_owed")

    def configure_optimizers(self) -> None:
        networks, demos = self.networks, self.config.problem.inputs
        self.actor_optimiser = self.add_adam("actor", networks.actor, self.settings.actor_lr)
        self.critic_optimiser = self.add_adam("critic", networks.critic, self.settings.critic_lr)
        observations, actions = self.log_steps
        networks.actor.normaliser.update(observations)
        fell = np.zeros(len(demos.lengths), dtype=bool) if demos.terminated is None else demos.terminated
        self.expert, self.replay = ReplayBuffer(len(actions)), ReplayBuffer(self.settings.replay_size)
        self._store(self.expert, observations, actions, demos.next_observations(), demos.at_last_steps(fell))
        self.updates, self.updates_owed = 0, 0.0

    def _store(self, buffer: ReplayBuffer, *arrays: np.ndarray | Tensor) -> None:
        observations, actions, following, terminated = (torch.tensor(np.asarray(array)) for array in arrays)
        normalise = self.networks.actor.normaliser
        buffer.add(Transitions(normalise(observations), actions, normalise(following), terminated))

    def improve(self, rollout: Rollout) -> dict[str, float]:
        parts = rollout.observations, rollout.actions, rollout.next_observations, rollout.terminated
        self._store(self.replay, *map(flat, parts))
        if self.replay.added >= self.settings.random_steps:
            self.updates_owed += self.settings.updates_per_step * rollout.size
        figures, ending = {}, ending_value(ending_rate(self.expert), ending_rate(self.replay), self.settings)
        while self.updates_owed >= 1:
            figures = self._update_once(ending)
            self.updates, self.updates_owed = self.updates + 1, self.updates_owed - 1
        return {"updates": self.updates, **figures}

    def _update_once(self, ending: float) -> dict[str, float]:
        settings, networks = self.settings, self.networks
        actor, critic, target = networks.actor, networks.critic, networks.target_critic
        halves = (buffer.draw(settings.minibatch_size, self.rng) for buffer in (self.expert, self.replay))
        inputs, actions, next_inputs, terminated = map(torch.cat, zip(*halves, strict=True))
        noise = torch.from_numpy(self.rng.standard_normal((2, *actions.shape), np.float32))

        # V(s) = E[Q(s, a) - temperature * log π(a|s)], from one sampled action.
        with torch.no_grad():
            next_actions, next_log_probs = actor(next_inputs, noise[0])
            next_values = target.value(next_inputs, next_actions) - settings.temperature * next_log_probs
            next_values[terminated > 0] = ending
        own_actions, log_probs = actor(inputs, noise[1])
        values = critic.value(inputs, own_actions) - settings.temperature * log_probs

        # Both gradients are taken before either network moves, so that they share this forward pass.
        loss = critic_loss(critic.value(inputs, actions), values, next_values, settings)
        cloning = (own_actions - actions)[: settings.minibatch_size].square().sum(1).mean()
        set_gradients(self.actor_optimiser, settings.cloning_penalty * cloning - values.mean(), keep_graph=True)
        descend(self.critic_optimiser, loss)
        self.actor_optimiser.step()
        follow(target, critic, settings.target_tau)
        return {"critic_loss": loss.item(), "soft_value": values.mean().item()}


class IQLearn(ImitationAlgorithm):
    """Inverse soft-Q learning."""

    def learn(self) -> dict[str, float]:
        return self.learner.improve(self.sample(self.settings.batch_size).without_rewards())


class IQLearnConfig(ImitationConfig):
    method, algorithm, module, learner = METHODS["iq-learn"], IQLearn, IQLearnModule, IQLearnLearner
