"""From a controller to demonstrations."""

import contextlib
import traceback
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.envs.budget import BudgetEnv
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.play.episodes import MAX_EPISODE_STEPS
from ccil_rllib.play.seeds import episode_seed
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.controllers.controller import Controller, ControllerPlayer
from ccil_rllib.policy.player import Agent, Copies, Player
from ccil_rllib.problem.action_masks import masks_apart
from ccil_rllib.problem.budgets import without_budgets
from ccil_rllib.problem.fitting import probe
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_OFTEN = 0.01
"""Of a column's actions."""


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
    return record_agent(source, load_agent(reference, None, action_form), numbers, seed, deterministic)


@keeping_copies()
def record_agent(
    source: EnvSource, controller: Agent, numbers: Iterable[int], seed: int = 0, deterministic: bool = False
) -> Demonstrations:
    probed, envs = probe(source, needs_cost=False, side_by_side=False)
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    limited, episodes = probed.with_episode_limits(controller.episode_limits), []
    with contextlib.closing(probed.gymnasium_batch(1)) as batch, _as_told(batch.envs[0]) as copy:
        env = BudgetEnv(copy, limited.episode_limits) if limited.budgets else copy
        player = controller.player(Copies.of(env), deterministic)
        for number in numbers:
            try:
                episodes.append(_play(env, player, np.random.default_rng([seed, number])))
            except (UserError, MemoryError):
                raise
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                cause = f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"
                raise UserError(f"Episode {number} raised {cause}. Nothing was saved.") from error
    arrays: dict[str, Any] = {field: np.concatenate([episode[field] for episode in episodes]) for field in episodes[0]}
    asked = arrays.pop("asked")
    if isinstance(controller, Controller) and not controller.action_form:
        _warn_of_clipping(controller.label, asked, actions)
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
    stretch = "If it acts in [-1, 1], give --demo-actions unit, which stretches that over the range."
    is_unit = (actions.low[actions.quantities] == -1).all() and (actions.high[actions.quantities] == 1).all()
    warnings.warn(
        f"{reference} gave {actions.names[column]} from {asked[:, column].min():.3g} to {asked[:, column].max():.3g}, "
        f"and {shares[column]:.0%} of these were clipped to its range, {actions.low[column]:g} to "
        f"{actions.high[column]:g}. {f'{stretch} ' * (not is_unit)}If clipping is meant, --demo-actions clip says so.",
        DataWarning,
        stacklevel=2,
    )


def _play(env: Any, player: Player, rng: np.random.Generator) -> dict[str, Any]:
    observation, steps = env.reset(seed=episode_seed("demonstration", rng))[0], list[tuple]()
    player.begin(0, rng)
    while len(steps) < MAX_EPISODE_STEPS:
        action = player.act(observation[None])[0]
        following, reward, terminated, truncated, info = env.step(action)
        asked = player.asked[0] if isinstance(player, ControllerPlayer) else action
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
