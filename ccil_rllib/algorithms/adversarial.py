"""The shared training step with a discriminator as its source of reward."""

import copy
import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.algorithms.config import ImitationConfig
from ccil_rllib.algorithms.steering import steered
from ccil_rllib.algorithms.trust_region import TrustRegionLearner, TrustRegionModule
from ccil_rllib.envs.precision import find_origin
from ccil_rllib.evaluation.rollout import Rollout, flat
from ccil_rllib.learning import exploration
from ccil_rllib.learning.actor import Actor
from ccil_rllib.learning.cloning import warm_start
from ccil_rllib.learning.constraint import Batch, ConstraintRule
from ccil_rllib.learning.discriminator import Discriminator
from ccil_rllib.learning.lookahead import Lookahead
from ccil_rllib.learning.trpo import Penalty
from ccil_rllib.policy.policy import Policy

_HOLD_POWER, _HELD_GAIN = 1.75, 0.4
_RARE = 0.25
"""A cost is rare if the expert meets it on less than this share of its steps."""


def _thrift(spent: dict[str, float], limits: dict[str, float | None]) -> float:
    over = [(cost, limit) for name, cost in spent.items() if (limit := limits.get(name)) is not None and cost > limit]
    return max((cost / limit if limit > 0 else math.inf for cost, limit in over), default=1.0)


class AdversarialModule(TrustRegionModule):
    def build_networks(self) -> None:
        super().build_networks()
        self.discriminator = Discriminator(self.observation_size + self.actions.outputs, self.settings)
        self.anchor = self._copy_of_actor()
        if self.settings.exam_share:
            self.average, self.best_actor = self._copy_of_actor(), self._copy_of_actor()

    def _copy_of_actor(self) -> Actor:
        return copy.deepcopy(self.actor).requires_grad_(False)

    def policy(self) -> Policy:
        return self.policy_of(self.best_actor if self.settings.exam_share else self.actor)


class AdversarialLearner(TrustRegionLearner):
    sees_rewards = False

    def configure_optimizers(self) -> None:
        settings, discriminator = self.settings, self.networks.discriminator
        self.discriminator_optimiser = self.add_adam("discriminator", discriminator, settings.discriminator_lr)
        self.expert_observations, self.expert_actions = self.demonstrated()
        demos = self.config.demonstrations
        self.origin = find_origin(demos.observations)
        self.expert_rows = self._rows(self.expert_observations.numpy(), self.expert_actions.numpy())
        self.hold = exploration.hold_steps(
            self.expert_rows[:, len(self.origin) :].numpy(), demos.lengths, settings.longest_hold
        )
        self.holds = exploration.copies_holds(self.hold, settings.num_envs)
        self.thrift = _thrift(demos.mean_costs, self.config.training_limits()) if self.config.rule.keeps_limits else 1.0
        """How many times its limit the expert spends, and at least 1."""
        self.haste = min(self.thrift, math.sqrt(self.hold))
        """Held noise calls for a slow λ and a firm anchor. With far to go, they yield by this much."""
        super().configure_optimizers()
        self.policy_frozen_until = settings.critic_warmup_batches
        self.normaliser_frozen = settings.warm_start_updates > 0
        self.noise_frozen = self.normaliser_frozen and settings.exam_share > 0
        self.deployed_noise = 1.0
        """The share of the exploration noise that the deployed policy keeps."""
        self.grip = 1.0
        """The share of the anchor's weight that is in force."""
        ended = demos.lengths < demos.lengths.max() if demos.terminated is None else demos.terminated
        self.ends = float(ended.mean())
        """The share of the expert's episodes that reach a terminal state."""
        # The lookahead sees cost as a rate. Where episodes end when the job is done, their length counts as much.
        steers = settings.lookahead and self.rule.keeps_limits and self.ends < 0.5
        # Where GAE can see what an action costs, the models' errors outweigh what they add.
        steers = steers and self.hold > 1 and all((cost != 0).mean() < _RARE for cost in demos.cost_table.T)
        self.lookahead = Lookahead(self.hold) if steers else None
        self.as_deployed = (self.holds < self.hold) & bool(steers and settings.exam_share)
        """Which copies play with the deployed noise: the models must know the places where that policy goes."""

    @property
    def anchor_scale(self) -> float:
        return self.hold**_HOLD_POWER / self.haste**1.5

    def hasten(self, factor: float) -> None:
        before, self.haste = self.haste, min(factor * self.haste, math.sqrt(self.hold))
        self.rule.quicken(self.haste / before)

    def rule_settings(self) -> Any:
        """A batch of held noise has fewer decisions, so the cost answers later, and λ must not outrun it."""
        share = _HELD_GAIN * self.haste / self.hold if self.hold > 1 else 1.0
        rates = self.settings.model_dump(include={"lambda_i", "meta_lr"})  # all that moves λ, so that they stay in step
        return self.settings.model_copy(update={name: share * rate for name, rate in rates.items()})

    def _rows(self, observations: np.ndarray, actions: np.ndarray) -> Tensor:
        observations = (observations - self.origin).astype(np.float32)
        return torch.from_numpy(np.concatenate([observations, self.networks.actions.features(actions)], axis=1))

    def warm_start(self) -> None:
        actor, settings = self.networks.actor, self.settings
        if settings.warm_start_updates:
            warm_start(actor, self.expert_observations, self.expert_actions, settings, self.rng)
            if actor.kind != "categorical":
                actor.log_std.data += math.log(settings.warm_start_noise)
            self.networks.anchor.load_state_dict(actor.state_dict())

    def rewards(self, rollout: Rollout) -> np.ndarray:
        """-log D is positive, so it pays for never ending. As far as the expert's episodes do end, an absorbing end
        goes on paying what its last step did."""
        rows = self._rows(flat(rollout.observations), flat(rollout.actions))
        rewards = self.networks.discriminator.reward(rows).numpy().reshape(rollout.shape)
        rewards[rollout.terminated] *= 1 + self.ends * self._steps_after_an_end
        return rewards

    def costs(self, rollout: Rollout) -> np.ndarray:
        """Falling over ends the cost too. As far as the expert's episodes do not end, an absorbing end goes on costing
        what an average step does, so that it saves nothing."""
        future = (1 - self.ends) * self._steps_after_an_end * rollout.costs.mean((0, 1))
        return rollout.costs + rollout.terminated[..., None] * future

    @property
    def _steps_after_an_end(self) -> float:
        """Discounted."""
        gamma = min(self.settings.gamma, 0.999)
        return gamma / (1 - gamma) if self.settings.absorbing_ends else 0.0

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        rows = self._rows(flat(rollout.observations), flat(rollout.actions))
        accuracy = self.networks.discriminator.fit(self.discriminator_optimiser, rows, self.expert_rows, self.rng)
        return {"discriminator_accuracy": accuracy}

    def credit(self, rollout: Rollout, advantages: np.ndarray) -> np.ndarray:
        """A held noise is one decision, so its steps share its first one's advantage."""
        starts = exploration.hold_starts(
            rollout.terminated | rollout.truncated, np.resize(self.holds, rollout.shape[1])
        )
        return flat(np.take_along_axis(advantages.reshape(*rollout.shape, -1), starts[..., None], axis=0))

    def remember(self, rollout: Rollout, inputs: Tensor, signals: np.ndarray) -> None:
        if self.lookahead:
            actions = torch.from_numpy(self.networks.actions.features(flat(rollout.actions)))
            following = self.networks.actor.normaliser(torch.from_numpy(rollout.next_observations))
            steps = inputs.view(following.shape), actions.view(*rollout.shape, -1), following
            self.lookahead.add(*steps, signals, rollout.terminated, rollout.truncated)

    def steer(self, batch: Batch) -> Batch:
        binds = self.rule.reward_share() < 1 or (self.episode_cost > self.rule.targets).any()
        if not (self.lookahead and binds and self.lookahead.prepare(self.rng)):
            return batch
        policy = self.networks.policy_of(self.networks.actor)
        return steered(batch, self.lookahead, policy, self.deployed_noise, self.rng)

    def policy_penalty(self, inputs: Tensor) -> Penalty | None:
        """w KL(π_0, π) on the batch, with π_0 the anchor. Where the discriminator has little to say, TRPO still
        takes full steps, and without this the policy would wander off: the more, the fewer decisions a batch holds."""
        weight = self.settings.anchor_weight * self.grip * self.anchor_scale * self.rule.reward_share()
        if not (weight and self.settings.warm_start_updates):
            return None
        anchor = self.networks.anchor(inputs)
        return lambda new: weight * anchor.kl(new)

    def own_state(self) -> dict[str, Any]:
        lookahead = self.lookahead and self.lookahead.get_state()
        return {**super().own_state(), "grip": self.grip, "haste": self.haste, "lookahead": lookahead}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self.grip, self.haste = state.get("grip", 1.0), state.get("haste", self.haste)
        if self.lookahead:
            self.lookahead.set_state(state["lookahead"])


class AdversarialConfig(ImitationConfig):
    module = AdversarialModule
    learner = AdversarialLearner
    rule: ClassVar[type[ConstraintRule]]
