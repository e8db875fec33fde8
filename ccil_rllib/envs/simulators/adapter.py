"""Brings any environment to one form: flat observations and actions, five-value steps, `info["costs"]`."""

import contextlib
import inspect
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.envs.simulators.exits import guarded
from ccil_rllib.envs.simulators.step_costs import InfoKey, as_number, with_env
from ccil_rllib.envs.simulators.step_costs import NoCostSignal as NoCostSignal
from ccil_rllib.envs.simulators.time_limit import find_horizon
from ccil_rllib.errors import UserError
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.masks import Mask, nearest_allowed
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.spaces.parts import parts

OLD_GYM = (
    "The environment is written for the old Gym. Derive it from gymnasium.Env, let reset take (seed, options) and "
    "return (observation, info), and let step return five values, not four: (observation, reward, terminated, "
    "truncated, info). Or wrap it in shimmy.GymV21CompatibilityV0."
)
_FIXED_SPACES = "Spaces must stay fixed: set them in __init__, or reset the environment once before you return it."


class Adapter(gymnasium.Wrapper):
    """`info["costs"]` lists a step's costs, and `info["cost"]` is the first of them.

    Where the environment has an action mask, a forbidden choice never reaches it: the nearest allowed one does.
    """

    env: Any

    def __init__(self, env: gymnasium.Env, signals: Sequence[Signal]) -> None:
        super().__init__(env)
        own_observations, own_actions = (getattr(env, f"{kind}_space", None) for kind in ("observation", "action"))
        if not isinstance(own_observations, gymnasium.Space) or not isinstance(own_actions, gymnasium.Space):
            raise UserError(
                f"The environment needs an observation_space and an action_space from gymnasium.spaces, but it has "
                f"{own_observations!r} and {own_actions!r}. {_FIXED_SPACES}"
            )
        self.observations = Observations(deepcopy(own_observations))
        self.action_space, self.actions = own_actions, Actions.of(deepcopy(own_actions))
        self.read_costs(signals)
        self._last: Any = None
        self.last_info: dict = {}
        self._checked: tuple = (None, None)
        self._horizons: list[int | None] = []
        self.cleanup = contextlib.ExitStack()
        self.cleanup.callback(env.close)
        self._keeps_to_mask = True
        with old_gym_named(env.unwrapped):
            self.mask = Mask.find(env, self.actions, *self._reset(0)) if len(self.actions.chosen) else None
        if self.mask:
            self.observations = Observations(self.observations.own, mask_size=len(self.mask.allowed))
        self.observation_space = self.observations

    def read_costs(self, signals: Sequence[Signal]) -> None:
        """Read these costs from each step, from now on."""
        loaded = [signal.load() for signal in signals]
        self.cost_names = tuple(signal.name for signal in signals)
        self._signals = [with_env(one) if callable(one) else InfoKey(one or "cost") for one in loaded]
        self._named = [one is not None for one in loaded]
        self.has_functions = any(map(callable, loaded))
        self.keys = [signal for signal in self._signals if isinstance(signal, InfoKey)]

    def horizon(self) -> int | None:
        """Return the time limit, if there is one. It may play a few steps to find out."""
        if not self._horizons:
            with old_gym_named(self.unwrapped):
                self._horizons.append(find_horizon(self, self.actions.middle))
        return self._horizons[0]

    def lift_mask(self) -> None:
        """Let forbidden choices reach the environment until the next reset, as they would where it is deployed."""
        self._keeps_to_mask = False

    def _flat(self, observation: Any, info: Any, ended: bool = False) -> np.ndarray:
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
        if self.has_functions:
            self._last = deepcopy(observation)  # an environment may change its observation in place
        allowed = self.mask and self.mask.read(observation, info, ended)
        return np.concatenate([flat, allowed]) if self.observations.added_mask else flat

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

    def _reset(self, seed: int | None) -> tuple[Any, dict]:
        result = self.env.reset(seed=seed)
        if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], Mapping | None)):
            raise UserError(OLD_GYM)
        self._check_spaces()
        return result[0], dict(result[1] or {})

    @guarded
    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        observation, info = self._reset(seed)
        for key in self.keys:
            key.begin()
        self.last_info, self._keeps_to_mask = info, True
        return self._flat(observation, info), info

    @guarded
    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict]:
        """`action` is a flat row, or in the space's own form."""
        if self.mask and self._keeps_to_mask:
            row = action.ravel() if isinstance(action, np.ndarray) else self.actions.flatten(action)
            action = nearest_allowed(self.actions, self.mask.allowed, row)
        result: tuple = self.env.step(self._own(action))
        if len(result) == 4:
            raise UserError(OLD_GYM)
        if len(result) not in (5, 6):
            raise UserError(
                f"The environment's step returned {len(result)} values. Return (observation, reward, "
                "terminated, truncated, info), or six with the cost after the reward."
            )
        observation, reward, *_, terminated, truncated, info = result
        ended = bool(terminated or truncated)
        costs = [self._cost(index, action, result, ended) for index in range(len(self._signals))]
        flat = self._flat(observation, info, ended)
        self.last_info = {**info, "cost": costs[0], "costs": costs}
        return flat, reward, terminated, truncated, self.last_info

    def close(self) -> None:
        with contextlib.suppress(SystemExit):  # Some viewers end the process when they close.
            self.cleanup.close()

    def _own(self, action: Any) -> Any:
        """Return the action in the space's own form, as a new object."""
        space = self.actions.own
        if type(space) is gymnasium.spaces.Box:  # the usual case, kept quick
            return np.array(action, dtype=space.dtype).reshape(space.shape)
        row = action if isinstance(action, np.ndarray) else self.actions.flatten(action)
        return int(row.item()) if isinstance(space, gymnasium.spaces.Discrete) else self.actions.unflatten(row.ravel())

    def _cost(self, index: int, action: Any, result: tuple, ended: bool) -> float:
        signal, info = self._signals[index], result[-1]
        if not isinstance(signal, InfoKey):  # it gets the action anew, for the environment may have changed its own
            return as_number(signal(self._last, self._own(action), result[0], info, self.unwrapped), None)
        if len(result) == 6 and signal.key == "cost" and not (self._named[index] and "cost" in info):
            return as_number(result[2], None)
        return as_number(signal.read(info, ended), signal.key)


@contextlib.contextmanager
def old_gym_named(env: gymnasium.Env) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _is_old_gym(env):
            raise UserError(OLD_GYM) from error
        raise


def _is_old_gym(env: Any) -> bool:
    """Inside Gymnasium's wrappers such an environment fails with errors that do not name the cause."""
    with contextlib.suppress(Exception, SystemExit):
        accepted = inspect.signature(env.reset).parameters.values()
        if not any(p.name == "seed" or p.kind is p.VAR_KEYWORD for p in accepted):
            return True
        return not isinstance(env.reset(), tuple) or len(env.step(env.action_space.sample())) == 4
    return False


def _outline(space: Any) -> list[tuple]:
    return [(name, gymnasium.spaces.flatdim(part)) for name, part in parts(space)]
