"""The RLModule that holds a method's networks."""

from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule

from ccil_rllib.errors import UserError
from ccil_rllib.learning.models.actor import Actor, make_actor
from ccil_rllib.learning.models.normaliser import CLIP
from ccil_rllib.migrations import weights as migration
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_CHOSEN = "chosen_policy"


@torch.no_grad()
def _load(actor: Any, policy: Policy) -> None:
    """The opposite of `policy_of`. The normaliser counts as settled, so that later rows do not move it."""
    normaliser = actor.normaliser
    pairs = [(normaliser.mean, policy.observation_mean), (normaliser.variance, policy.observation_std**2)]
    pairs += [] if policy.observation_origin is None else [(normaliser.origin, policy.observation_origin)]
    pairs += [(actor.log_std, policy.log_std)] if len(policy.log_std) else []
    for layer, weight, bias in zip(actor.network.linears, policy.weights, policy.biases, strict=True):
        pairs += [(layer.weight, weight.T), (layer.bias, bias)]
    for tensor, values in pairs:
        tensor.copy_(torch.tensor(values))
    normaliser.count.fill_(1e15)


class ActorModule(TorchRLModule):
    """A policy network alone. Subclasses add to it in `build_networks`."""

    actor: Any
    chosen: Policy | None = None
    """The policy that a run has chosen, where that need not be one of these networks."""

    def setup(self) -> None:
        self.settings = self.model_config["settings"]
        self.actions = Actions.of(self.action_space)
        self.observations = Observations.of(self.observation_space)
        self.observation_size = self.observation_space.shape[0]
        with torch.random.fork_rng():
            torch.manual_seed(self.model_config["seed"])
            self.build_networks()
        if start := self.model_config.get("start"):
            for actor in [each for each in self.modules() if type(each) is type(self.actor)]:
                _load(actor, start)

    def build_networks(self) -> None:
        settings = self.settings
        self.actor = make_actor(self.observations, self.actions, settings.hidden_sizes, activation=settings.activation)

    def policy(self) -> Policy:
        return self.policy_of(self.actor)

    def policy_of(self, actor: Any) -> Policy:
        """A NumPy copy of an actor as it is now."""

        def copy(tensor: torch.Tensor) -> np.ndarray:
            return np.array(tensor.detach().numpy(), order="C")

        origin, layers = actor.normaliser.origin, actor.network.linears
        weights, biases = [layer.weight.T for layer in layers], [layer.bias for layer in layers]
        if isinstance(actor, Actor):
            weights[-1], biases[-1] = actor.scale * weights[-1], actor.offset + actor.scale * biases[-1]
        return Policy(
            kind=actor.kind,
            observation_mean=copy(actor.normaliser.mean),
            observation_std=copy(actor.normaliser.std),
            observation_clip=CLIP,
            weights=list(map(copy, weights)),
            biases=list(map(copy, biases)),
            activation=actor.network.activation,
            log_std=copy(getattr(actor, "log_std", torch.empty(0))),
            actions=self.actions,
            observation_origin=copy(origin.double()) if origin.any() else None,
            observation_space=self.observations,
        )

    def get_state(self, components: Any = None, **kwargs: Any) -> dict[str, np.ndarray]:
        weights = {name: values.numpy().copy() for name, values in self.state_dict().items()}
        return weights | ({_CHOSEN: np.frombuffer(self.chosen.to_bytes(), np.uint8)} if self.chosen else {})

    def set_state(self, state: dict[str, Any]) -> None:
        """Strictly: RLlib's own would pass over a weight that it does not know, and leave that layer untrained."""
        restarts = self.model_config.get("restarts", True) and migration.is_earlier(state)
        weights = migration.upgraded_weights(state, self.get_state(), restarts)
        try:
            self.load_state_dict({k: torch.tensor(np.asarray(v)) for k, v in weights.items() if k != _CHOSEN})
        except RuntimeError as error:
            raise UserError(f"The checkpoint does not fit these settings. {' '.join(str(error).split())}") from None
        self.chosen = Policy.from_bytes(np.asarray(state[_CHOSEN]).tobytes()) if _CHOSEN in state else None
        if restarts:
            self.chosen = self.policy_of(self.average)

    def _forward(self, batch: dict[str, Any], deterministic: bool = False, **kwargs: Any) -> dict[str, Any]:
        actions = self.policy().act_on_rows(np.asarray(batch[Columns.OBS]), deterministic)
        return {Columns.ACTIONS: self.actions.unflatten(actions, torch.as_tensor)}

    def _forward_inference(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        return self._forward(batch, deterministic=True)
