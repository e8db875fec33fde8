"""The `paper` recipe's learner: the on-policy one, with GAIL's reward -log D(s, a)."""

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.constraint import Transitions
from ccil_rllib.learning.models.discriminator import Discriminator
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.rllib.on_policy import OnPolicyLearner, OnPolicyModule
from ccil_rllib.spaces.precision import find_origin


class PaperModule(OnPolicyModule):
    def build_networks(self) -> None:
        super().build_networks()
        self.discriminator = Discriminator(self.observation_size + self.actions.outputs, self.settings)


class PaperLearner(OnPolicyLearner):
    sees_rewards = False

    def configure_optimizers(self) -> None:
        super().configure_optimizers()
        discriminator, rate = self.networks.discriminator, self.settings.discriminator_lr
        self.discriminator_optimiser = self.add_adam("discriminator", discriminator, rate)
        observations, actions = (part.numpy() for part in self.log_steps)
        self._origin = find_origin(observations * self.behaviour_columns)
        self._expert = self._rows(observations, actions)

    def action_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread of the expert's quantities, in which a run from `--from` takes its steps."""
        raw = self.log_steps[1]
        quantities = raw.reshape(len(raw), -1)[:, : self.units.count].float()
        centre = quantities.mean(0)
        return centre.numpy(), (quantities - centre).square().mean(0).sqrt().clamp(min=1e-3).numpy()

    def _rows(self, observations: np.ndarray, raw_actions: np.ndarray) -> Tensor:
        columns = observations * self.behaviour_columns - self._origin, self.networks.actions.features(raw_actions)
        return torch.from_numpy(np.concatenate(columns, axis=1, dtype=np.float32))

    def signals(self, rollout: Rollout) -> np.ndarray:
        observations, actions, costs = flat(rollout.observations), flat(rollout.actions), flat(rollout.costs)
        moves = observations, self.networks.actions.to_env(actions), flat(rollout.next_observations)
        steps = Transitions(*moves, costs, flat(rollout.cost_so_far) - costs, np.zeros(len(costs), dtype=bool))
        learned = self.networks.discriminator.reward(self._rows(observations, actions)).numpy()
        return np.column_stack([self.rule.reward(steps, learned), self.rule.cost(steps)]).reshape(*rollout.shape, -1)

    def improve_reward(self, rollout: Rollout) -> dict[str, float]:
        discriminator, own = self.networks.discriminator, self._rows(flat(rollout.observations), flat(rollout.actions))
        expert = self._expert[self.rng.choice(len(self._expert), len(own), replace=len(self._expert) < len(own))]
        # Normalising on the expert alone would saturate on a poor learner's rows and leave it no gradient.
        discriminator.normaliser.update(torch.cat([own, expert]))
        accuracy = discriminator.fit(self.discriminator_optimiser, own, expert, self.rng, self.rule.discriminator_loss)
        return {"discriminator_accuracy": accuracy}
