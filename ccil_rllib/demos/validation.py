"""Checks on demonstrations. Each error names the source, the episode and the column."""

import numpy as np

from ccil_rllib.demos.demonstrations import ARRAYS, PER_STEP, Demonstrations
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.errors import UserError


def column_name(demos: Demonstrations, field: str, index: int) -> str:
    if field == "final_observations":
        return f"final {column_name(demos, 'observations', index)}"
    if field == "observations":
        return demos.observation_names[index] if demos.observation_names else f"obs_{index}"
    if field == "actions":
        return demos.action_names[index] if demos.action_names else f"action_{index}"
    return demos.cost_names[index] if field == "costs" else field.removesuffix("s")


def _episode(demos: Demonstrations, index: int) -> str:
    return f"{demos.name}, episode {index if demos.episode_names is None else demos.episode_names[index]}"


def _first(demos: Demonstrations, field: str, wrong: np.ndarray) -> str:
    """Where the first wrong value is, and the value."""
    position = np.unravel_index(wrong.argmax(), wrong.shape)
    episode, step = int(position[0]), ""
    if field in PER_STEP:
        episode = int(np.searchsorted(demos.last_steps, position[0]))
        step = f", step {position[0] - demos.starts[episode]}"
    column = column_name(demos, field, int(position[1]) if wrong.ndim == 2 else 0)
    return f"{_episode(demos, episode)}{step}, column {column}: the value {getattr(demos, field)[position]:g}"


def check_contents(demos: Demonstrations) -> None:
    if demos.lengths.ndim != 1 or not len(demos.lengths):
        raise UserError(f"{demos.name} holds no episodes.")
    if (demos.lengths < 1).any():
        raise UserError(f"{_episode(demos, int(demos.lengths.argmin()))} is empty. Remove it.")
    for field, dtype in ARRAYS.items():
        if (values := getattr(demos, field)) is None:
            continue
        rows, unit = (demos.lengths.sum(), "steps") if field in PER_STEP else (len(demos.lengths), "episodes")
        is_table = dtype is np.float32 or (field == "costs" and len(demos.cost_names) > 1)
        if values.ndim != (2 if is_table else 1) or len(values) != rows or not values.size:
            raise UserError(f"{demos.name} has {rows} {unit}, but its {field} have the shape {values.shape}.")
        if not (finite := np.isfinite(values)).all():
            raise UserError(f"{_first(demos, field, ~finite)} is missing or not finite.")


def check_spaces(demos: Demonstrations, envs: EnvBatch) -> None:
    actions = Actions.of(envs.action_space)
    for kind, found, wanted in (
        ("observation", demos.observations.shape[1], envs.observation_space.shape[0]),
        ("action", demos.actions.shape[1], len(actions.low)),
    ):
        if found != wanted:
            raise UserError(
                f"{demos.name} has {found} {kind} columns, but the environment's {kind} has {wanted}. "
                "Were they recorded in this environment?"
            )
    slack = 0 if actions.discrete else 1e-4 * actions.radius  # a table's rounding
    outside = (demos.actions < actions.low - slack) | (demos.actions > actions.high + slack)
    if outside.any():
        column = outside.argmax() % outside.shape[1]
        raise UserError(
            f"{_first(demos, 'actions', outside)} is outside the action range, {actions.low[column]:g} to "
            f"{actions.high[column]:g}. Store actions as they were applied, after clipping."
        )
    if actions.discrete and (fractional := demos.actions % 1 != 0).any():
        raise UserError(f"{_first(demos, 'actions', fractional)} is not a whole number, but actions are discrete.")


def check_whole(demos: Demonstrations, horizon: int | None, can_terminate: bool) -> None:
    """The limit is a mean over episodes, so an episode that is cut off or run together with another skews it."""
    if horizon is None:
        return
    may_have_ended = can_terminate if demos.terminated is None else demos.terminated
    wrong = (demos.lengths > horizon) | ((demos.lengths < horizon) & ~np.asarray(may_have_ended))
    if wrong.any():
        index = int(wrong.argmax())
        length = demos.lengths[index]
        fault = "is too long" if length > horizon else "is cut off, without having terminated"
        raise UserError(
            f"{_episode(demos, index)} {fault}: it has {length} steps, and the time limit is {horizon}. "
            "Its cost would skew the inferred limit. Remove or mend it, or give --cost-limit."
        )
