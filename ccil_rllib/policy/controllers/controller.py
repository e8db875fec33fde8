"""A user's controller, as code or as an ONNX model. It holds its file's content, so it plays in any process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError
from ccil_rllib.policy.player import Copies

FORMAT = "ccil-rllib controller", 1
CONTROLLER_FILE = "controller.npz"
Act = Callable[[np.ndarray], np.ndarray]
"""From a flat observation to a flat action, within one episode."""


class Controller(ABC):
    action_form: str | None = None
    """It is "unit" for a controller that acts in [-1, 1]."""

    @property
    @abstractmethod
    def reference(self) -> str:
        """What finds it again from any folder."""

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in tables."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """It changes with any edit that may change an action."""

    @property
    def episode_limits(self) -> dict[str, float]:
        return {}

    @abstractmethod
    def episodes(self, copies: Copies, deterministic: bool) -> Callable[[Any, np.random.Generator], Act]:
        """Return what starts an episode, given its environment and its generator."""

    def player(self, copies: Copies, deterministic: bool = False) -> "ControllerPlayer":
        return ControllerPlayer(self, copies, deterministic)


class ControllerPlayer:
    def __init__(self, controller: Controller, copies: Copies, deterministic: bool) -> None:
        layout = copies.layout
        self.columns = np.arange(layout.own_size + layout.added_mask)
        self._controller, self._copies, self._start = controller, copies, controller.episodes(copies, deterministic)
        self._running: dict[int, Act] = {}
        self.asked = np.empty(0)
        """The last actions, before they were clipped."""

    def begin(self, copy: int, rng: np.random.Generator) -> None:
        env = self._copies.envs[copy] if self._copies.envs else None
        if env is not None and self._copies.layout.mask_size:
            env.get_wrapper_attr("lift_mask")()  # Nothing will mend its forbidden choices where it is deployed.
        self._running[copy] = self._start(env, rng)

    def act(self, rows: np.ndarray) -> np.ndarray:
        """A quantity is clipped to its range, as a policy's is. Nothing can be made of a choice that does not exist."""
        actions, self.asked = self._copies.actions, np.array([self._running[i](row) for i, row in enumerate(rows)])
        asked = actions.stretched(self.asked) if self._controller.action_form == "unit" else self.asked
        applied = asked.clip(actions.low, actions.high)
        wrong = ~np.isfinite(asked).all(1)
        if actions.discrete and not wrong.any():
            wrong = (applied != asked)[:, actions.chosen].any(1) | (asked % 1)[:, actions.whole].any(1)
        if wrong.any():
            raise UserError(f"The controller gave {asked[wrong][0].tolist()}, which is not an action of {actions.own}.")
        return applied
