"""A few trial steps, which show a faulty environment before training does."""

import contextlib
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.adapter import OLD_GYM, Adapter
from ccil_rllib.errors import UserError

_STEPS, _REPEATS = 3, 5
_APART = "Training steps several copies side by side, so each call must build a new environment with state of its own."


def check_copies(make: Callable[[], Adapter], label: str) -> None:
    """Copies that are distinct can still share a simulator, or a class's array. Then one disturbs the other."""
    with explained(label):
        first, second = make(), make()
    with explained(label), contextlib.closing(first), contextlib.closing(second):
        if _layers(first, set()) & _layers(second, set()):
            raise UserError(f"{label} returns the same environment object each time, perhaps in new wrappers. {_APART}")
        try:
            alone = _play(first)
        except Exception as error:
            if _is_old_gym(first.unwrapped):
                raise UserError(OLD_GYM) from error
            raise
        if first.observations.shape != second.observations.shape or first.action_space != second.action_space:
            raise UserError(f"Two copies of {label} have different spaces. Each call must give the same ones.")
        disturbed = _play(first, second)
        # An environment that does not repeat itself shows nothing, so it must do so several times.
        if disturbed != alone and all(
            _play(first) == alone and _play(first, second) == disturbed for _ in range(_REPEATS)
        ):
            raise UserError(
                f"Copies of {label} share their state: stepping one changes the episode of another. {_APART} "
                "Look for a simulator, an array or a random generator that is made once, in a module or a class."
            )


def _layers(env: gymnasium.Env, found: set[int]) -> set[int]:
    """The ids of `env` and of each environment that it holds, as a wrapper or in any other attribute."""
    found.add(id(env))
    for value in vars(env).values():
        if isinstance(value, gymnasium.Env) and id(value) not in found:
            _layers(value, found)
    return found


def _play(env: Adapter, disturbed_by: Adapter | None = None) -> bytes:
    seen = [env.reset(seed=0)[0]]
    if disturbed_by:
        with _own_randomness():
            disturbed_by.reset(seed=1)
            actions = disturbed_by.actions
            disturbed_by.step(np.where(actions.bounded, actions.high, actions.middle))
    for _ in range(_STEPS):
        observation, _, terminated, truncated, info = env.step(env.actions.middle)
        seen += [observation, info["costs"]]
        if terminated or truncated:
            break
    return np.concatenate(seen).tobytes()


@contextlib.contextmanager
def _own_randomness() -> Iterator[None]:
    """Copies that draw from the global generators affect each other's noise, which does no harm."""
    states = np.random.get_state(), random.getstate()
    torch = sys.modules.get("torch")  # only if the environment's process has it already
    with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
        yield
    np.random.set_state(states[0])
    random.setstate(states[1])


@contextlib.contextmanager
def explained(label: str) -> Iterator[None]:
    """Turns whatever the environment raises into a UserError."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        hint = f". Relative paths start from {Path.cwd()}." if isinstance(error, FileNotFoundError) else ""
        raise UserError(
            f"The environment {label} failed in a trial step: {type(error).__name__}: {error}{hint}"
        ) from error


def _is_old_gym(env: Any) -> bool:
    """Inside Gymnasium's wrappers such an environment fails with errors that do not name the cause."""
    with contextlib.suppress(Exception):
        accepted = inspect.signature(env.reset).parameters.values()
        if not any(p.name == "seed" or p.kind is p.VAR_KEYWORD for p in accepted):
            return True
        return not isinstance(env.reset(), tuple) or len(env.step(env.action_space.sample())) == 4
    return False
