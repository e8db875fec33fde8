"""The RLModule that holds a method's networks."""

from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule

from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.observations import Observations
from ccil_rllib.learning.actor import make_actor
from ccil_rllib.learning.normaliser import CLIP
from ccil_rllib.policy.policy import Policy


class ActorModule(TorchRLModule):
    """A policy network alone. Subclasses add to it in `build_networks`."""

    actor: Any

    def setup(self) -> None:
        self.settings = self.model_config["settings"]
        self.actions = Actions.of(self.action_space)
        self.observations = Observations.of(self.observation_space)
        self.observation_size = self.observation_space.shape[0]
        with torch.random.fork_rng():
            torch.manual_seed(self.model_config["seed"])
            self.build_networks()

    def build_networks(self) -> None:
        self.actor = make_actor(self.observation_size, self.actions, self.settings.hidden_sizes)

    def policy(self) -> Policy:
        return self.policy_of(self.actor)

    def policy_of(self, actor: Any) -> Policy:
        """A NumPy copy of an actor as it is now."""

        def copy(tensor: torch.Tensor) -> np.ndarray:
            return np.array(tensor.detach().numpy(), order="C")

        origin = actor.normaliser.origin
        return Policy(
            kind=actor.kind,
            observation_mean=copy(actor.normaliser.mean),
            observation_std=copy(actor.normaliser.std),
            observation_clip=CLIP,
            weights=[copy(layer.weight.T) for layer in actor.network.linears],
            biases=[copy(layer.bias) for layer in actor.network.linears],
            activation=actor.network.activation,
            log_std=copy(getattr(actor, "log_std", torch.empty(0))),
            actions=self.actions,
            observation_origin=copy(origin.double()) if origin.any() else None,
            observation_space=self.observations,
        )

    def _forward(self, batch: dict[str, Any], deterministic: bool = False, **kwargs: Any) -> dict[str, Any]:
        actions = self.policy().act_on_rows(np.asarray(batch[Columns.OBS]), deterministic)
        return {Columns.ACTIONS: self.actions.unflatten(actions, torch.as_tensor)}

    def _forward_inference(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        return self._forward(batch, deterministic=True)
