"""Action masks: which values of each choice the simulator allows now. There is one flag for each of a policy's logits.

A simulator gives its mask as `action_mask` in a Dict observation, from a method `action_masks()`, or as `action_mask`
in `info`.
"""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.spaces.actions import Actions

KEY = "action_mask"
_METHODS = "action_masks", "action_mask"


def flat_mask(mask: Any, space: Any = None) -> np.ndarray:
    """From one array, or one for each choice in a tuple or a dictionary. None stands for a quantity."""
    if isinstance(mask, Mapping) and isinstance(space, gymnasium.spaces.Dict):  # in the space's order, not the mask's
        return np.concatenate([flat_mask(mask.get(key), inner) for key, inner in space.items()])
    if isinstance(mask, list | tuple) and not all(map(np.isscalar, mask)):
        return np.concatenate([flat_mask(one) for one in mask])
    return np.ravel([] if mask is None else mask).astype(np.float64) > 0


def _places(env: gymnasium.Env) -> list[Callable[[Any, Any], Any]]:
    named = (env.get_wrapper_attr(name) for name in _METHODS if env.has_wrapper_attr(name))
    method = next(filter(callable, named), lambda: None)
    return [
        lambda observation, _: observation.get(KEY) if isinstance(observation, Mapping) else None,
        lambda *_: method(),
        lambda _, info: (info or {}).get(KEY),
    ]


class Mask:
    """One copy's mask, as of its last reset or step."""

    def __init__(self, place: Callable[[Any, Any], Any], actions: Actions) -> None:
        self._place, self._actions = place, actions
        self.allowed = np.ones(actions.counts.sum(), dtype=bool)

    @classmethod
    def find(cls, env: gymnasium.Env, actions: Actions, observation: Any, info: Any) -> "Mask | None":
        """From what a reset returned."""
        for place in _places(env):
            if (given := place(observation, info)) is None:
                continue
            found, wanted = len(flat_mask(given, actions.own)), actions.counts.sum()
            if found == wanted:
                return cls(place, actions)
            message = f"The environment's action mask has {found} flags, so it is not kept."
            warnings.warn(f"{message} Give one for each value of each choice: {wanted}.", DataWarning, stacklevel=2)
        return None

    def read(self, observation: Any, info: Any, ended: bool = False) -> np.ndarray:
        """Nothing is chosen after an episode's end, so no mask is needed there."""
        if ended:
            with contextlib.suppress(Exception):
                return self.read(observation, info)
            self.allowed = np.ones_like(self.allowed)
            return self.allowed
        given = self._place(observation, info)
        allowed = flat_mask(given, self._actions.own)
        if allowed.shape != self.allowed.shape:
            raise UserError(f"The environment must give its action mask on every step, but it gave {given!r:.200}.")
        if not allowed[self._actions.logit_table].any(axis=1).all():
            raise UserError("The environment's action mask allows no action. End the episode there, or allow one.")
        self.allowed = allowed
        return allowed


def nearest_allowed(actions: Actions, allowed: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The row itself if the mask allows it."""
    if allowed[chosen_logits(actions, row[None])].all():
        return row
    row, low = row.astype(np.float64), actions.low[actions.chosen]
    distances = np.abs(np.arange(actions.logit_table.shape[1]) - (row[actions.chosen] - low)[:, None])
    row[actions.chosen] = low + np.where(allowed[actions.logit_table], distances, np.inf).argmin(axis=1)
    return row


def chosen_logits(actions: Actions, rows: np.ndarray) -> np.ndarray:
    """(rows, choices): where the value that each action chose is in a mask."""
    return (rows[:, actions.chosen] - actions.low[actions.chosen]).astype(np.int64) + actions.logit_table[:, 0]
