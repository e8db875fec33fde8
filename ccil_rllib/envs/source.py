"""From what a user typed after `--env` and `--cost` to environments, in any process."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.adapter import Adapter, CostFunction, TimeLimit
from ccil_rllib.envs.batch import EnvBatch, GymnasiumBatch
from ccil_rllib.envs.catalog import TASKS, Task, find_task
from ccil_rllib.envs.locomotion import LocomotionBatch
from ccil_rllib.envs.navigation.batch import NavigationBatch
from ccil_rllib.envs.safety_bridge import SafetyGymnasiumEnv, is_safety_id
from ccil_rllib.envs.user_code import UserCode
from ccil_rllib.errors import UserError, unknown


@dataclass(frozen=True)
class EnvSource:
    name: str
    """A task, a Gymnasium id, or a factory's name within `code`."""
    code: UserCode | None = None
    cost: str | CostFunction | None = None
    """An info key, a function's name within `cost_code`, or a function. None takes the usual places."""
    cost_code: UserCode | None = None
    factory: Callable[[], gymnasium.Env] | None = None

    @classmethod
    def parse(cls, env: str, cost: str | CostFunction | None = None, base: Path | None = None) -> "EnvSource":
        """Relative paths of .py files start from `base`, or else from the current folder."""
        cost, cost_code = _parse_cost(cost, base)
        env = env.strip()
        if task := find_task(env):
            return cls(task.name, None, cost, cost_code)
        if env.endswith(".py"):
            env += ":make_env"
        if ":" in env:
            where, name = env.rsplit(":", 1)
            code = _read_code(where, base)
            if name not in gymnasium.registry:
                code.function(name)
            return cls(name, code, cost, cost_code)
        if env not in gymnasium.registry and not is_safety_id(env):
            error = unknown("environment", env, [*TASKS, *gymnasium.registry])
            if "Did you mean" not in str(error):
                error = unknown("environment", env, TASKS)
            raise UserError(f"{error} Your own is a Gymnasium id, MODULE:ID or FILE.py:FUNCTION.")
        return cls(env, None, cost, cost_code)

    @classmethod
    def from_factory(
        cls, name: str, factory: Callable[[], gymnasium.Env], cost: str | CostFunction | None = None
    ) -> "EnvSource":
        return cls(name, None, *_parse_cost(cost, None), factory)

    def with_cost(self, cost: str | CostFunction) -> "EnvSource":
        signal, code = _parse_cost(cost, None)
        return replace(self, cost=signal, cost_code=code)

    @property
    def task(self) -> Task | None:
        """The built-in task, if this is one with its own cost signal."""
        return TASKS.get(self.name) if not (self.code or self.cost or self.factory) else None

    @property
    def label(self) -> str:
        """The name in tables and in MLflow."""
        if self.code is None or self.name in gymnasium.registry:
            return self.name
        stem = self.code.target.removesuffix(".py")
        return stem if self.name == "make_env" else f"{stem}:{self.name}"

    def references(self) -> dict[str, str | None]:
        """The arguments with which `parse` gives this source again."""
        cost = f"{self.cost_code.reference}:{self.cost}" if self.cost_code else self.cost
        assert not callable(cost) and not self.factory, "only a source that was parsed has references"
        return {"env": f"{self.code.reference}:{self.name}" if self.code else self.name, "cost": cost}

    def make(self, render: bool = False) -> gymnasium.Env:
        """One environment, with flat observations and the step's cost in `info["cost"]`."""
        cost = self.cost_code.function(str(self.cost)) if self.cost_code else self.cost
        return Adapter(self._construct({"render_mode": "rgb_array"} if render else {}), cost)

    def _construct(self, options: dict[str, Any]) -> gymnasium.Env:
        if self.factory:
            return self.factory()
        if self.code:
            self.code.load()
        elif self.name in TASKS:
            return gymnasium.make(TASKS[self.name].gymnasium_id, disable_env_checker=True, **options)
        elif is_safety_id(self.name):
            return SafetyGymnasiumEnv(self.name, **options)
        if self.name in gymnasium.registry:
            # Gymnasium's checker and time limit would refuse a six-value step.
            make = partial(gymnasium.make, disable_env_checker=True, max_episode_steps=-1)
            env, limit = make(self.name, **options), gymnasium.spec(self.name).max_episode_steps
            return TimeLimit(env, limit) if limit else env
        assert self.code, f"{self.name} is not registered in this process"
        factory = self.code.function(self.name)
        accepted = inspect.signature(factory).parameters
        if options and not any(p.name in options or p.kind is p.VAR_KEYWORD for p in accepted.values()):
            raise UserError(f"To record a video, {self.name} must take a render_mode argument.")
        env = factory(**options)
        if not isinstance(env, gymnasium.Env):
            raise UserError(f"{self.name} must return a gymnasium.Env, but it returned {type(env).__name__}.")
        return env

    def make_batch(self, size: int) -> EnvBatch:
        if self.task:
            batch_class = NavigationBatch if self.task.family == "navigation" else LocomotionBatch
            return batch_class(self.name, size)
        return GymnasiumBatch([self.make() for _ in range(size)])

    def probe(self) -> EnvBatch:
        """Take one step, so that a faulty environment is reported before training. Returns a closed copy."""
        try:
            batch = self.make_batch(1)
            actions = Actions.of(batch.action_space)
            batch.reset(0, 0)
            batch.step(actions.to_env(actions.from_env(actions.centre.clip(actions.low, actions.high)[None])))
            batch.close()
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"The environment {self.label} failed in a trial step: {type(error).__name__}: {error}"
            ) from error
        return batch


def _read_code(where: str, base: Path | None) -> UserCode:
    if base and where.endswith(".py") and (base / where).exists():
        where = str((base / where).resolve())
    return UserCode.read(where)


def _parse_cost(
    cost: str | CostFunction | None, base: Path | None
) -> tuple[str | CostFunction | None, UserCode | None]:
    if not isinstance(cost, str) or not (":" in cost or cost.endswith(".py")):
        return cost, None
    where, name = (cost, "cost") if cost.endswith(".py") else cost.rsplit(":", 1)
    code = _read_code(where, base)
    code.function(name)
    return name, code
