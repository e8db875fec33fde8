"""The RLlib Learner that each method's learner builds on: optimisers, randomness and checkpoint state."""

import warnings
from typing import Any, ClassVar

import numpy as np
import torch
from ray.rllib.core import COMPONENT_OPTIMIZER, DEFAULT_MODULE_ID
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from torch import Tensor, nn

from ccil_rllib.errors import DataWarning, TrainingError
from ccil_rllib.learning.networks import adam
from ccil_rllib.learning.parts.cloning import learner_rng
from ccil_rllib.learning.parts.dagger import Labels
from ccil_rllib.migrations import weights as migration
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.settings.recipes import RECIPE_VERSION, migration_note

_OWN = "method"


class ImitationLearner(TorchLearner):
    counters: ClassVar[tuple[str, ...]] = ()
    """Attributes that hold plain values and belong in a checkpoint."""
    labels: Labels | None = None
    """Where there is an expert to ask. The learner's `cloning` then uses them."""
    cloning: Any

    def build(self) -> None:
        self.settings = self.config.settings
        self.rng = learner_rng(self.config.seed or 0)
        super().build()
        if self.config.asks_expert:
            self.labels = Labels(self.demonstrated())

    @property
    def networks(self) -> Any:
        return self.module[DEFAULT_MODULE_ID]

    def add_adam(self, name: str, network: nn.Module, lr: float) -> torch.optim.Optimizer:
        optimiser = adam(parameters := list(network.parameters()), lr)
        self.register_optimizer(
            module_id=DEFAULT_MODULE_ID, optimizer_name=name, optimizer=optimiser, params=parameters
        )
        return optimiser

    def demonstrated(self) -> tuple[Tensor, Tensor]:
        """The expert's observations, and its actions in the network's units."""
        demonstrations = self.config.problem.inputs
        actions = self.networks.actions.from_env(demonstrations.actions)
        return torch.tensor(demonstrations.observations).double(), torch.from_numpy(actions)

    def aggregate(self, rollout: Rollout) -> None:
        """Learn from the expert's actions in these states too."""
        if self.labels:
            raw = self.networks.actions.from_env(flat(rollout.labels))
            self.labels.add(np.ascontiguousarray(flat(rollout.observations)), raw, self.rng)
            self.cloning.use(self.labels.steps)

    def check_finite(self) -> None:
        for name, values in self.networks.state_dict().items():
            if not values.isfinite().all():
                raise TrainingError(f"An update left non-finite values in {name}.")

    def own_state(self) -> dict[str, Any]:
        """What the method learns outside its networks and optimisers."""
        counters = {name: getattr(self, name) for name in self.counters}
        counters |= {"labels": self.labels.get_state()} if self.labels else {}
        return {"rng": self.rng.bit_generator.state, "recipe_version": RECIPE_VERSION, **counters}

    def set_own_state(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        for name in self.counters:
            setattr(self, name, state.get(name, getattr(self, name)))
        if self.labels:
            self.labels.set_state(state["labels"])
            self.cloning.use(self.labels.steps)

    def get_state(self, components: Any = None, **kwargs: Any) -> dict[str, Any]:
        state = super().get_state(components, **kwargs)
        return state if components else {**state, _OWN: self.own_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(
            {key: value for key, value in state.items() if key != COMPONENT_OPTIMIZER or _OWN not in state}
        )
        if _OWN in state:
            self.load_snapshot({"optimisers": state.get(COMPONENT_OPTIMIZER), _OWN: state[_OWN]})

    def snapshot(self) -> dict[str, Any]:
        """Everything but the networks."""
        return {"optimisers": self._get_optimizer_state(), _OWN: self.own_state()}

    def load_snapshot(self, snapshot: dict[str, Any]) -> None:
        if self.config.restarts and snapshot[_OWN].get("recipe_version", 0) < RECIPE_VERSION:
            warnings.warn(migration_note(self.config.recipe_version), DataWarning, stacklevel=2)
            return
        if snapshot["optimisers"] is not None:
            self._set_optimizer_state(snapshot["optimisers"])
        self.set_own_state(migration.upgraded_learner(snapshot[_OWN]))

    # Only the moments are stored: RLlib would also round the hyperparameters to float32 tensors.
    def _get_optimizer_state(self) -> dict[str, Any]:
        return {
            name: {
                str(index): {key: value.numpy().copy() for key, value in moments.items()}
                for index, moments in optimiser.state_dict()["state"].items()
            }
            for name, optimiser in self._named_optimizers.items()
        }

    def _set_optimizer_state(self, state: dict[str, Any]) -> None:
        for name, optimiser in self._named_optimizers.items():
            moments = {int(i): {k: torch.tensor(v) for k, v in values.items()} for i, values in state[name].items()}
            optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})

    def compute_loss_for_module(self, **kwargs: Any) -> Tensor:
        raise TypeError("These learners have no single loss. Train with algorithm.train().")
