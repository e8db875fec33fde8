"""Finding whatever makes an environment, and calling it with the user's arguments."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv

from ccil_rllib.envs.built_in import SAFETY_NAMESPACE, TASKS, find_task
from ccil_rllib.envs.simulators.adapter import OLD_GYM
from ccil_rllib.envs.simulators.time_limit import TimeLimit
from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError, unknown


def find_env(env: str, base: Path | None) -> tuple[str, UserCode | None]:
    """Return a task's name, a Gymnasium id or a factory's name, and the code that holds it."""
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
    ids = [known.removeprefix(f"{SAFETY_NAMESPACE}/") for known in gymnasium.registry]
    if env not in ids:
        error = unknown("environment", env, [*TASKS, *ids])
        if "Did you mean" not in str(error):
            error = unknown("environment", env, TASKS)
        raise UserError(f"{error} Your own is a Gymnasium id, MODULE:ID or FILE.py:FUNCTION.")
    return env, None


def construct(name: str, code: UserCode | None, arguments: dict[str, Any], copies: int) -> gymnasium.Env | VectorEnv:
    """Build what `find_env` found. A vector environment gets this many `copies`."""
    if not code:
        ours = TASKS[name].gymnasium_id if name in TASKS else f"{SAFETY_NAMESPACE}/{name}"
        return _make_registered(ours if ours in gymnasium.registry else name, arguments)
    code.load()
    with code.importing():
        if name in gymnasium.registry:
            return _make_registered(name, arguments)
        return call_factory(name, code.function(name), arguments, copies)


def _make_registered(env_id: str, arguments: dict[str, Any]) -> gymnasium.Env:
    """Gymnasium's checker and time limit would refuse a six-value step, so they are left out."""
    limit = arguments.pop("max_episode_steps", gymnasium.spec(env_id).max_episode_steps)
    if not (limit is None or (type(limit) is int and limit > 0)):
        raise UserError(f"max_episode_steps must be a positive whole number, not {limit!r}.")
    env = gymnasium.make(env_id, max_episode_steps=-1, **{"disable_env_checker": True, **arguments})
    return TimeLimit(env, limit) if limit else env


def call_factory(name: str, factory: Callable, arguments: dict[str, Any], copies: int) -> gymnasium.Env | VectorEnv:
    signature = inspect.signature(factory)
    if "num_envs" in signature.parameters:
        arguments = {"num_envs": copies} | arguments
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
    if isinstance(env, VectorEnv) and env.num_envs != copies:
        raise UserError(
            f"{name} returned a VectorEnv of {env.num_envs} copies, where {copies} was needed. It must take an "
            "argument num_envs, and build that many. Choose the number with --set num_envs=N, not with --env-arg."
        )
    if isinstance(env, gymnasium.Env | VectorEnv):
        return env
    if hasattr(env, "step") and hasattr(env, "reset") and not hasattr(env, "num_envs"):
        raise UserError(f"{name} returned {type(env).__name__}, which is not a gymnasium.Env. {OLD_GYM}")
    raise UserError(f"{name} must return a gymnasium.Env or VectorEnv, but it returned {type(env).__name__}.")
