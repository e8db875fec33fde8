"""Checks on demonstrations, and the words in which errors name the source, the episode and the column."""

import numpy as np

from ccil_rllib.demos.demonstrations import ARRAYS, PER_STEP, Demonstrations
from ccil_rllib.errors import UserError


def column_names(demos: Demonstrations, field: str) -> list[str]:
    if field == "final_observations":
        return [f"final {name}" for name in column_names(demos, "observations")]
    if field == "observations":
        return list(demos.observation_names or (f"obs_{i}" for i in range(demos.observations.shape[1])))
    if field == "actions":
        return list(demos.action_names or (f"action_{i}" for i in range(demos.actions.shape[1])))
    if field == "action_masks" and demos.action_masks is not None:
        return [f"action_mask_{i}" for i in range(demos.action_masks.shape[1])]
    return list(demos.cost_names) if field == "costs" else [field.removesuffix("s")]


def episode_name(demos: Demonstrations, index: int) -> str:
    return f"{demos.name}, episode {index if demos.episode_names is None else demos.episode_names[index]}"


def step_name(demos: Demonstrations, index: int) -> str:
    episode = int(np.searchsorted(demos.last_steps, index))
    return f"{episode_name(demos, episode)}, step {index - demos.starts[episode]}"


def first_place(demos: Demonstrations, field: str, wrong: np.ndarray) -> str:
    """Where the first wrong value is, and the value."""
    position = np.unravel_index(wrong.argmax(), wrong.shape)
    row = (step_name if field in PER_STEP else episode_name)(demos, int(position[0]))
    column = column_names(demos, field)[position[1] if wrong.ndim == 2 else 0]
    return f"{row}, column {column}: the value {getattr(demos, field).flat[wrong.argmax()]:g}"


def check_contents(demos: Demonstrations) -> None:
    if demos.lengths.ndim != 1 or not len(demos.lengths):
        raise UserError(f"{demos.name} holds no episodes.")
    if (demos.lengths < 1).any():
        raise UserError(f"{episode_name(demos, int(demos.lengths.argmin()))} is empty. Remove it.")
    for field, dtype in ARRAYS.items():
        if (values := getattr(demos, field)) is None:
            continue
        rows, unit = (demos.lengths.sum(), "steps") if field in PER_STEP else (len(demos.lengths), "episodes")
        is_table = dtype is np.float32 or (field == "costs" and len(demos.cost_names) > 1)
        if values.ndim != (2 if is_table else 1) or len(values) != rows or not values.size:
            raise UserError(f"{demos.name} has {rows} {unit}, but its {field} have the shape {values.shape}.")
        if not (finite := np.isfinite(values)).all():
            raise UserError(f"{first_place(demos, field, ~finite)} is missing or not finite.")
