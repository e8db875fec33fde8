"""Finding whatever makes an environment, and calling it with the user's arguments."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from ccil_rllib.envs.simulators.adapter import OLD_GYM
from ccil_rllib.envs.simulators.time_limit import TimeLimit
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.tasks.catalog import TASKS, find_task
from ccil_rllib.tasks.safety_bridge import SafetyGymnasiumEnv, is_safety_id


def find_env(env: str, base: Path | None) -> tuple[str, UserCode | None]:
    """A task, a Gymnasium id or a factory's name, and the code that holds it."""
    if task := find_task(env):
        return task.name, None
    if env.endswith(".py"):
        env += ":make_env"
    if ":" in env:
        where, name = env.rsplit(":", 1)
        code = UserCode.read(where, base)
        if name not in gymnasium.registry:
            code.function(name)
        return name, code
    if env not in gymnasium.registry and not is_safety_id(env):
        error = unknown("environment", env, [*TASKS, *gymnasium.registry])
        if "Did you mean" not in str(error):
            error = unknown("environment", env, TASKS)
        raise UserError(f"{error} Your own is a Gymnasium id, MODULE:ID or FILE.py:FUNCTION.")
    return env, None


def construct(name: str, code: UserCode | None, arguments: dict[str, Any]) -> gymnasium.Env:
    """From what `find_env` gave."""
    if code:
        code.load()
    elif name in TASKS:
        return _make_registered(TASKS[name].gymnasium_id, arguments)
    elif is_safety_id(name):
        return call_factory(name, partial(SafetyGymnasiumEnv, name), arguments)
    if name in gymnasium.registry:
        return _make_registered(name, arguments)
    assert code, f"{name} is not registered in this process"
    return call_factory(name, code.function(name), arguments)


def _make_registered(env_id: str, arguments: dict[str, Any]) -> gymnasium.Env:
    """Gymnasium's checker and time limit would refuse a six-value step, so they are left out."""
    limit = arguments.pop("max_episode_steps", gymnasium.spec(env_id).max_episode_steps)
    if not (limit is None or (type(limit) is int and limit > 0)):
        raise UserError(f"max_episode_steps must be a positive whole number, not {limit!r}.")
    env = gymnasium.make(env_id, max_episode_steps=-1, **{"disable_env_checker": True, **arguments})
    return TimeLimit(env, limit) if limit else env


def call_factory(name: str, factory: Callable[..., Any], arguments: dict[str, Any]) -> gymnasium.Env:
    signature = inspect.signature(factory)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        if "unexpected keyword argument 'render_mode'" in str(error):
            raise UserError(f"To record a video, {name} must take a render_mode argument.") from None
        raise UserError(
            f"Cannot call {name}({', '.join(signature.parameters)}) with {', '.join(arguments) or 'no arguments'}: "
            f"{error}. Give each argument as --env-arg KEY=VALUE, or under env_args."
        ) from None
    env = factory(**arguments)
    if isinstance(env, gymnasium.Env):
        return env
    if isinstance(env, gymnasium.vector.VectorEnv) or not (hasattr(env, "step") and hasattr(env, "reset")):
        raise UserError(f"{name} must return a gymnasium.Env, but it returned {type(env).__name__}.")
    raise UserError(f"{name} returned {type(env).__name__}, which is not a gymnasium.Env. {OLD_GYM}")
