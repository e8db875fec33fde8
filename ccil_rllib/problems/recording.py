"""From a controller to demonstrations."""

import contextlib
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.observations import Observations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.evaluation.episodes import MAX_EPISODE_STEPS, input_columns
from ccil_rllib.evaluation.seeds import episode_seed
from ccil_rllib.policy.policy import load_policy
from ccil_rllib.problems.budgets import without_budgets
from ccil_rllib.problems.controllers import Controller, from_code, from_onnx
from ccil_rllib.problems.fitting import probe


def record(
    source: EnvSource, reference: str, numbers: Iterable[int], seed: int = 0, deterministic: bool = False
) -> Demonstrations:
    """An episode for each of `numbers`. `reference` is FILE.py:FUNCTION, MODEL.onnx, or a run's folder."""
    probed, envs = probe(source, needs_cost=False)
    actions = Actions.of(envs.action_space)
    controller = _load(reference, probed, Observations.of(envs.observation_space), actions, deterministic)
    limited, episodes = probed.with_episode_limits(controller.episode_limits), []
    with contextlib.closing(limited.make()) as env:
        for number in numbers:
            try:
                episodes.append(_play(env, controller, actions, np.random.default_rng([seed, number])))
            except UserError:
                raise
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"
                raise UserError(f"Episode {number} raised {cause}. Nothing was saved.") from error
    arrays: dict[str, Any] = {field: np.concatenate([episode[field] for episode in episodes]) for field in episodes[0]}
    demos = Demonstrations(**arrays, name="The recording", cost_names=limited.cost_names)
    check_contents(demos)
    if probed is source:
        return without_budgets(demos, controller.episode_limits)
    warnings.warn("The environment reports no cost, so none is saved. --cost names one.", DataWarning, stacklevel=2)
    return demos.with_costs({})


def _load(reference: str, source: EnvSource, layout: Observations, actions: Actions, deterministic: bool) -> Controller:
    if reference.lower().endswith(".onnx"):
        return from_onnx(Path(reference), layout, actions)
    if reference.endswith(".py") or (":" in reference and not Path(reference).exists()):
        return from_code(reference, layout, actions)
    policy = load_policy(reference)
    input_columns(policy, source.with_episode_limits(policy.episode_limits).probe())  # refuses other sizes
    return Controller(lambda _, rng: lambda row, _: policy.act_on_rows(row, deterministic, rng), policy.episode_limits)


def _play(env: Any, controller: Controller, actions: Actions, rng: np.random.Generator) -> dict[str, Any]:
    observation, info = env.reset(seed=episode_seed("demonstration", rng))
    act, steps = controller.begin(env, rng), list[tuple]()
    while len(steps) < MAX_EPISODE_STEPS:
        action = _applied(act(observation, info), actions)
        following, reward, terminated, truncated, info = env.step(action)
        steps.append((observation, action, info["costs"], np.asarray(reward).item()))
        observation = following
        if terminated or truncated:
            fields = "observations", "actions", "costs", "rewards"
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
