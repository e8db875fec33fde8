"""The RLlib Learner that each method's learner builds on: optimisers, randomness and checkpoint state."""

import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from ray.rllib.core import COMPONENT_OPTIMIZER, DEFAULT_MODULE_ID
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from torch import Tensor, nn

from ccil_rllib.errors import DataWarning, TrainingError
from ccil_rllib.learning.action_units import ActionUnits
from ccil_rllib.learning.cloning.dagger import Labels
from ccil_rllib.learning.cloning.exact import fit_clone
from ccil_rllib.learning.constraint import ConstraintRule
from ccil_rllib.learning.networks import adam
from ccil_rllib.migrations import weights as migration
from ccil_rllib.migrations.recipes import is_earlier, migration_note
from ccil_rllib.play.rollout import Rollout, flat
from ccil_rllib.rllib.figures import limit_array
from ccil_rllib.settings.recipes import RECIPE_VERSION

_OWN = "method"


class ImitationLearner(TorchLearner):
    counters: ClassVar[tuple[str, ...]] = ()
    """Attributes that hold plain values and belong in a checkpoint."""
    labels: Labels | None = None
    """Where there is an expert to ask."""

    def build(self) -> None:
        self.settings = self.config.settings
        self.rng = np.random.default_rng([self.config.seed or 0, 2])
        super().build()
        if self.config.asks_expert:
            self.labels = Labels(self.log_steps)

    @property
    def networks(self) -> Any:
        return self.module[DEFAULT_MODULE_ID]

    def add_adam(self, name: str, network: nn.Module, lr: float) -> torch.optim.Optimizer:
        optimiser = adam(parameters := list(network.parameters()), lr)
        self.register_optimizer(
            module_id=DEFAULT_MODULE_ID, optimizer_name=name, optimizer=optimiser, params=parameters
        )
        return optimiser

    @cached_property
    def log_steps(self) -> tuple[Tensor, Tensor]:
        """The expert's observations, and its actions in the network's units."""
        demonstrations = self.config.problem.inputs
        actions = self.networks.actions.from_env(demonstrations.actions)
        return torch.tensor(demonstrations.observations).double(), torch.from_numpy(actions)

    def aggregate(self, rollout: Rollout) -> None:
        """Learn from the expert's actions in these states too."""
        if self.labels:
            raw = self.networks.actions.from_env(flat(rollout.labels))
            self.labels.add(np.ascontiguousarray(flat(rollout.observations)), raw, self.rng)

    @cached_property
    def units(self) -> ActionUnits:
        return ActionUnits(self.networks.actions, self.log_steps[1].numpy(), self.config.problem.traits.steering)

    def clone_again(self, updates: int) -> tuple[int, float]:
        """The actor goes on to fit the log and any labels. Returns as `fit_clone` does."""
        actor, (observations, raw) = self.networks.actor, self.labels.steps if self.labels else self.log_steps
        actor.standardise_outputs(self.units.centre, self.units.spread)
        return fit_clone(actor, self.units, observations, self.units.of(raw.numpy()), updates, self.rng)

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
        if self.config.restarts and is_earlier(snapshot[_OWN]):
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


class ConstrainedLearner(ImitationLearner):
    """A learner whose policy follows a `ConstraintRule`."""

    counters: ClassVar[tuple[str, ...]] = ("episode_cost", "batches")

    def configure_optimizers(self) -> None:
        self.rule: ConstraintRule = self.config.rule(self.settings, limit_array(self.config.training_limits()))
        self.corners = len(self.config.problem.source.corners)
        self.episode_cost, self.batches = np.zeros(self.corners * len(self.rule.targets)), 0

    @property
    def costs_by_corner(self) -> np.ndarray:
        return self.episode_cost.reshape(self.corners, -1)

    @property
    def dearest_cost(self) -> np.ndarray:
        """The J_k that the rule is given: each cost's, in the corner where it is highest."""
        return self.costs_by_corner.max(0)

    @property
    def behaviour_columns(self) -> np.ndarray:
        """The observations that a learned reward may see: not a mask, which a log may lack, nor the policy's memory."""
        layout = self.networks.observations
        return layout.features & (np.arange(layout.shape[0]) < layout.shape[0] - layout.memory_width)

    def observe_cost(self, episode_cost: np.ndarray) -> None:
        memory = self.settings.cost_smoothing if self.batches else 0.0
        self.episode_cost = memory * self.episode_cost + (1 - memory) * episode_cost

    def own_state(self) -> dict[str, Any]:
        return {**super().own_state(), "rule": self.rule.get_state()}

    def set_own_state(self, state: dict[str, Any]) -> None:
        super().set_own_state(state)
        self.rule.set_state(state["rule"])
