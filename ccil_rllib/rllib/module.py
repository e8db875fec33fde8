"""The RLModule that holds a method's networks."""

from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule

from ccil_rllib.errors import UserError
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.models.conversion import as_policy, load_into
from ccil_rllib.migrations.recipes import is_earlier
from ccil_rllib.migrations.weights import upgraded_weights
from ccil_rllib.policy.policy import Policy
from ccil_rllib.settings.recipes import RECIPE_VERSION
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_CHOSEN, _VERSION = "chosen_policy", "recipe_version"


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
                load_into(actor, start)

    def build_networks(self) -> None:
        settings = self.settings
        self.actor = make_actor(self.observations, self.actions, settings.hidden_sizes, activation=settings.activation)

    def policy(self) -> Policy:
        return self.chosen or self.policy_of(self.actor)

    def policy_of(self, actor: Any) -> Policy:
        return as_policy(actor, self.observations, self.actions)

    def get_state(self, components: Any = None, **kwargs: Any) -> dict[str, np.ndarray]:
        weights = {name: values.numpy().copy() for name, values in self.state_dict().items()}
        chosen = {_CHOSEN: np.frombuffer(self.chosen.to_bytes(), np.uint8)} if self.chosen else {}
        return weights | chosen | {_VERSION: np.array(RECIPE_VERSION)}

    def set_state(self, state: dict[str, Any]) -> None:
        """Strictly: RLlib's own would pass over a weight that it does not know, and leave that layer untrained."""
        restarts = self.model_config.get("restarts", False) and is_earlier(state)
        weights = upgraded_weights(state, self.get_state(), restarts)
        try:
            self.load_state_dict(
                {k: torch.tensor(np.asarray(v)) for k, v in weights.items() if k not in (_CHOSEN, _VERSION)}
            )
        except RuntimeError as error:
            raise UserError(f"The checkpoint does not fit these settings. {' '.join(str(error).split())}") from None
        self.chosen = Policy.from_bytes(np.asarray(state[_CHOSEN]).tobytes()) if _CHOSEN in state else None
        if restarts:
            self.chosen = self.policy()

    def _forward(self, batch: dict[str, Any], deterministic: bool = False, **kwargs: Any) -> dict[str, Any]:
        actions = self.policy().act_on_rows(np.asarray(batch[Columns.OBS]), deterministic)
        return {Columns.ACTIONS: self.actions.unflatten(actions, torch.as_tensor)}

    def _forward_inference(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Any]:
        return self._forward(batch, deterministic=True)
