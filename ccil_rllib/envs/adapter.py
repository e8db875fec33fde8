"""Brings any environment to one form: flat observations and actions, five-value steps, `info["costs"]`."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.costs import CostFunction
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.spaces import parts
from ccil_rllib.errors import UserError

OLD_GYM = (
    "The environment is written for the old Gym. Derive it from gymnasium.Env, let reset take (seed, options) and "
    "return (observation, info), and let step return five values, not four: (observation, reward, terminated, "
    "truncated, info). Or wrap it in shimmy.GymV21CompatibilityV0."
)
_FIXED_SPACES = "Spaces must stay fixed: set them in __init__, or reset the environment once before you return it."


class NoCostSignal(UserError):
    """A step did not report a cost that was asked for."""


class Adapter(gymnasium.Wrapper):
    """`info["costs"]` lists a step's costs, and `info["cost"]` is the first of them."""

    def __init__(self, env: gymnasium.Env, signals: Mapping[str, str | CostFunction | None]) -> None:
        super().__init__(env)
        own_observations, own_actions = (getattr(env, f"{kind}_space", None) for kind in ("observation", "action"))
        if not isinstance(own_observations, gymnasium.Space) or not isinstance(own_actions, gymnasium.Space):
            raise UserError(
                f"The environment needs an observation_space and an action_space from gymnasium.spaces, but it has "
                f"{own_observations!r} and {own_actions!r}. {_FIXED_SPACES}"
            )
        self.observation_space = self.observations = Observations(deepcopy(own_observations))
        self.action_space, self.actions = own_actions, Actions.of(deepcopy(own_actions))
        self.cost_names, self._signals = tuple(signals), list(signals.values())
        self._keeps_last = any(map(callable, self._signals))
        self._last: Any = None
        self._checked: tuple = (None, None)

    def _flat(self, observation: Any) -> np.ndarray:
        try:
            flat = self.observations.flatten(observation)
        except (TypeError, ValueError, LookupError):
            flat = None
        if flat is None or len(flat) != self.observations.own_size:
            found = f"the observation {observation!r:.200}" if flat is None else f"an observation of {flat.size} values"
            raise UserError(
                f"The environment gave {found}, but its observation space is {self.observations.own}. "
                "Every observation must fit the space, which must not change at reset."
            )
        if self._keeps_last:
            self._last = deepcopy(observation)  # an environment may change its observation in place
        return flat

    def _check_spaces(self) -> None:
        """The bounds of an observation may move, because nothing rests on them."""
        observations, actions = self.env.observation_space, self.env.action_space
        if observations is self._checked[0] and actions is self._checked[1]:
            return
        for kind, before, now, same in (
            ("observation", self.observations.own, observations, _outline),
            ("action", self.actions.own, actions, lambda space: space),
        ):
            if same(now) != same(before):
                raise UserError(
                    f"The environment's {kind} space changed at reset, from {before} to {now}. {_FIXED_SPACES}"
                )
        self._checked = observations, actions

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        result = self.env.reset(seed=seed)
        if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], Mapping | None)):
            raise UserError(OLD_GYM)
        self._check_spaces()
        return self._flat(result[0]), result[1]

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict]:
        """`action` is a flat row, or in the space's own form."""
        action = self._own(action)
        result: tuple = self.env.step(action)
        if len(result) == 4:
            raise UserError(OLD_GYM)
        if len(result) not in (5, 6):
            raise UserError(
                f"The environment's step returned {len(result)} values. Return (observation, reward, "
                "terminated, truncated, info), or six with the cost after the reward."
            )
        observation, reward, *_, terminated, truncated, info = result
        costs = [self._cost(signal, action, result) for signal in self._signals]
        return self._flat(observation), reward, terminated, truncated, {**info, "cost": costs[0], "costs": costs}

    def _own(self, action: Any) -> Any:
        space = self.actions.own
        if type(space) is gymnasium.spaces.Box:  # the usual case, kept quick
            return np.array(action, dtype=space.dtype).reshape(space.shape)
        row = action if isinstance(action, np.ndarray) else self.actions.flatten(action)
        return int(row.item()) if isinstance(space, gymnasium.spaces.Discrete) else self.actions.unflatten(row.ravel())

    def _cost(self, signal: str | CostFunction | None, action: Any, result: tuple) -> float:
        info = result[-1]
        if callable(signal):
            cost = signal(self._last, action, result[0], info)
        elif len(result) == 6 and (signal is None or (signal == "cost" and signal not in info)):
            cost = result[2]
        elif (key := signal or "cost") in info:
            cost = info[key]
        else:
            raise NoCostSignal(
                f"The environment's step has no cost signal: '{key}' is not among its info keys "
                f"({', '.join(map(str, info)) or 'none'}). Report it on every step, or name its source "
                "with --cost KEY or --cost FILE.py:FUNCTION."
            )
        try:
            return cost if type(cost) is float else float(np.asarray(cost).item())
        except (TypeError, ValueError):
            raise UserError(f"A step's cost must be one number, but it was {cost!r}.") from None


def _outline(space: Any) -> list[tuple]:
    return [(name, gymnasium.spaces.flatdim(part)) for name, part in parts(space)]
