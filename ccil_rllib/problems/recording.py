"""From a controller to demonstrations."""

import contextlib
import traceback
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.budget import BudgetEnv
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.evaluation.playing.episodes import MAX_EPISODE_STEPS, input_columns
from ccil_rllib.evaluation.playing.seeds import episode_seed
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.problems.action_masks import masks_apart
from ccil_rllib.problems.budgets import without_budgets
from ccil_rllib.problems.controllers import Controller, from_code, from_onnx
from ccil_rllib.problems.fitting import probe

_OFTEN = 0.01
"""Of a column's actions."""


@keeping_copies()
def record(
    source: EnvSource,
    reference: str,
    numbers: Iterable[int],
    seed: int = 0,
    deterministic: bool = False,
    action_form: str | None = None,
) -> Demonstrations:
    """An episode for each of `numbers`. `reference` is FILE.py:FUNCTION, MODEL.onnx, or a run's folder.

    `action_form` is "unit" for a controller that acts in [-1, 1], or "clip" for one that is meant to be clipped.
    """
    probed, envs = probe(source, needs_cost=False, side_by_side=False)
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    controller = _load(reference, probed, layout, actions, deterministic)
    limited, episodes = probed.with_episode_limits(controller.episode_limits), []
    with contextlib.closing(probed.gymnasium_batch(1)) as batch, _as_told(batch.envs[0]) as copy:
        env = BudgetEnv(copy, limited.episode_limits) if limited.budgets else copy
        for number in numbers:
            try:
                episodes.append(_play(env, controller, actions, action_form, np.random.default_rng([seed, number])))
            except (UserError, MemoryError):
                raise
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"
                raise UserError(f"Episode {number} raised {cause}. Nothing was saved.") from error
    arrays: dict[str, Any] = {field: np.concatenate([episode[field] for episode in episodes]) for field in episodes[0]}
    asked = arrays.pop("asked")
    if not action_form:
        _warn_of_clipping(reference, asked, actions)
    demos = Demonstrations(**arrays, name="The recording", cost_names=limited.cost_names)
    check_contents(demos)
    demos = masks_apart(without_budgets(demos, controller.episode_limits), layout)
    if probed is source:
        return demos
    warnings.warn("The environment reports no cost, so none is saved. --cost names one.", DataWarning, stacklevel=2)
    return demos.with_costs({})


@contextlib.contextmanager
def _as_told(copy: Any) -> Iterator[Any]:
    """What is saved must be what the simulator got, so no forbidden choice is replaced."""
    copy.keeps_to_mask = False
    try:
        yield copy
    finally:
        copy.keeps_to_mask = True


def _warn_of_clipping(reference: str, asked: np.ndarray, actions: Actions) -> None:
    """A controller written as code saturates by design, so it is named only if it seems to act in [-1, 1]."""
    shares = (np.abs(asked - asked.clip(actions.low, actions.high)) > 1e-4 * actions.radius).mean(axis=0)
    in_unit = np.abs(asked[:, actions.quantities]).max(initial=0) <= 1 + 1e-6
    is_model, column = reference.lower().endswith(".onnx"), int(shares.argmax())
    if shares[column] < _OFTEN or not (is_model or (in_unit and shares[column] > 0.25)):
        return
    stretch = "If it acts in [-1, 1], record again with --demo-actions unit, which stretches that over the range."
    is_unit = (actions.low[actions.quantities] == -1).all() and (actions.high[actions.quantities] == 1).all()
    warnings.warn(
        f"{reference} gave {actions.names[column]} from {asked[:, column].min():.3g} to {asked[:, column].max():.3g}, "
        f"and {shares[column]:.0%} of these were clipped to its range, {actions.low[column]:g} to "
        f"{actions.high[column]:g}. {f'{stretch} ' * (not is_unit)}If clipping is meant, --demo-actions clip says so.",
        DataWarning,
        stacklevel=2,
    )


def _load(reference: str, source: EnvSource, layout: Observations, actions: Actions, deterministic: bool) -> Controller:
    if reference.lower().endswith(".onnx"):
        return from_onnx(Path(reference), layout, actions)
    if reference.endswith(".py") or (":" in reference and not Path(reference).exists()):
        return from_code(reference, layout, actions)
    policy = load_policy(reference)
    columns = input_columns(policy, source.with_episode_limits(policy.episode_limits).probe(side_by_side=False))
    return Controller(
        lambda _, rng: lambda row, _: policy.act_on_rows(row[columns], deterministic, rng), policy.episode_limits
    )


def _play(
    env: Any, controller: Controller, actions: Actions, form: str | None, rng: np.random.Generator
) -> dict[str, Any]:
    observation, info = env.reset(seed=episode_seed("demonstration", rng))
    act, steps = controller.begin(env, rng), list[tuple]()
    while len(steps) < MAX_EPISODE_STEPS:
        asked = act(observation, info)
        action = _applied(actions.stretched(asked) if form == "unit" else asked, actions)
        following, reward, terminated, truncated, info = env.step(action)
        steps.append((observation, action, info["costs"], np.asarray(reward).item(), asked))
        observation = following
        if terminated or truncated:
            fields = "observations", "actions", "costs", "rewards", "asked"
            ending = {"lengths": [len(steps)], "terminated": [bool(terminated)], "final_observations": [observation]}
            return dict(zip(fields, map(np.array, zip(*steps, strict=True)), strict=True)) | ending
    raise UserError(
        f"An episode has not ended after {MAX_EPISODE_STEPS:,} steps. "
        "Give the environment a time limit, such as gymnasium.wrappers.TimeLimit."
    )


def _applied(row: np.ndarray, actions: Actions) -> np.ndarray:
    """A quantity is clipped to its range, as a policy's is. Nothing can be made of a choice that does not exist."""
    applied = row.clip(actions.low, actions.high)
    if not np.isfinite(row).all() or (applied != row)[actions.chosen].any() or (row % 1)[actions.whole].any():
        raise UserError(f"The controller gave {row.tolist()}, which is not an action of {actions.own}.")
    return applied
