"""A few trial steps, which show a faulty environment before training does."""

import contextlib
import random
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.adapter import Adapter, old_gym_named
from ccil_rllib.envs.simulators.costs import Signal
from ccil_rllib.envs.simulators.running_statistics import check_statistics
from ccil_rllib.errors import UserError
from ccil_rllib.spaces.actions import Actions

_STEPS, _REPEATS = 3, 5
_PATIENCE_SECONDS = 3.0
_APART = (
    "Training steps several copies side by side, so each call must build a new environment with state of its own. "
    "If the simulator runs only once in a process, train with --set num_envs=1."
)


def check_copies(envs: list[Adapter], signals: Sequence[Signal], label: str) -> None:
    """One new copy, or two. Distinct ones can still share a simulator, or a class's array, and disturb each other."""
    first, second = envs[0], envs[1] if envs[1:] else None
    for env in envs:
        env.read_costs(signals)
    if second and _layers(first, set()) & _layers(second, set()):
        raise UserError(f"{label} returns the same environment object each time, perhaps in new wrappers. {_APART}")
    if second and (first.observations.shape != second.observations.shape or first.action_space != second.action_space):
        raise UserError(f"Two copies of {label} have different spaces. Each call must give the same ones.")
    with old_gym_named(first.unwrapped):
        check_statistics(first, second, label)
        alone = _play(first)
    # An environment that does not repeat itself shows nothing, so it must do so several times.
    if (
        second
        and (disturbed := _play(first, second)) != alone
        and all(_play(first) == alone and _play(first, second) == disturbed for _ in range(_REPEATS))
    ):
        raise UserError(
            f"Copies of {label} share their state: stepping one changes the episode of another. Look for a simulator, "
            f"an array or a random generator that is made once, in a module or a class. {_APART}"
        )


def check_costs(batch: EnvBatch, named: bool) -> None:
    """A key that the first step lacks may come with the last, so then an episode is played to its end.

    If that takes long, a key that the user named is taken on trust: the first episode to end without it says so.
    """
    batch.reset(0, 0)
    action, deadline = Actions.of(batch.action_space).middle[None], time.monotonic() + _PATIENCE_SECONDS
    batch.step(action)
    while awaited := [key for env in batch.envs if isinstance(env, Adapter) for key in env.keys if key.awaited]:
        if time.monotonic() > deadline:
            if named:
                return
            raise awaited[0].missing({key: None for key in batch.infos[0] if key not in ("cost", "costs")})
        batch.step(action)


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
    except (UserError, MemoryError):
        raise
    except Exception as error:
        hint = f". Relative paths start from {Path.cwd()}." if isinstance(error, FileNotFoundError) else ""
        raise UserError(
            f"The environment {label} failed in a trial step: {type(error).__name__}: {error}{hint}"
        ) from error
