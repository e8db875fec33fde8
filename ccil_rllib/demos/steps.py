"""Shared by the readers of formats that lay steps end to end and flag where an episode stops."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning, UserError


def numbers(values: Any, name: object, key: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype == object:
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError):
            pass
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        raise UserError(f"{name}: '{key}' is not an array of numbers.")
    return array


def rows(array: np.ndarray) -> np.ndarray:
    """One flat row per step."""
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


def require(name: object, layout: str, found: Any, keys: list[str]) -> None:
    if missing := [key for key in keys if key not in found]:
        raise UserError(f"{name} looks like {layout}, but it lacks {', '.join(missing)}. It has: {', '.join(found)}.")


def from_flagged_steps(name: object, stored: Mapping[str, Any], keys: dict[str, str]) -> Demonstrations:
    """`keys` maps observations, actions, costs, rewards, next, terminated and ended to the file's names."""
    arrays = {role: rows(numbers(stored[key], name, key)) for role, key in keys.items() if key in stored}
    count = len(arrays["observations"])
    for role, array in arrays.items():
        if len(array) != count:
            raise UserError(f"{name}: '{keys[role]}' has {len(array)} steps, but '{keys['observations']}' has {count}.")
        if role not in ("observations", "actions", "next"):
            if array.shape[1] != 1:
                raise UserError(f"{name}: '{keys[role]}' has {array.shape[1]} values a step, not one.")
            arrays[role] = array[:, 0]
    flags = [role for role in ("terminated", "ended") if role in arrays]
    for role in flags:
        if (odd := ~np.isin(arrays[role], (0, 1))).any():
            raise UserError(f"{name}: '{keys[role]}' is neither 0 nor 1 at step {odd.argmax()}.")
    last = np.flatnonzero(np.any([arrays[role] for role in flags], axis=0))
    if not len(last):
        raise UserError(
            f"{name} holds no whole episode: {' and '.join(keys[role] for role in flags)} never mark an end."
        )
    used = last[-1] + 1
    if used < count:  # collectors stop at a step count, so this is usual
        message = f"{name}, episode {len(last)} is cut off after {count - used} steps, and is left out."
        warnings.warn(message, DataWarning, stacklevel=2)
    return Demonstrations(
        observations=arrays["observations"][:used],
        actions=arrays["actions"][:used],
        costs=arrays["costs"][:used],
        lengths=np.diff(last, prepend=-1),
        terminated=arrays["terminated"][last] if "terminated" in arrays else None,
        rewards=arrays["rewards"][:used] if "rewards" in arrays else None,
        final_observations=arrays["next"][last] if "next" in arrays else None,
        name=str(name),
    )
