"""From a controller to demonstrations."""

import contextlib
import traceback
from collections.abc import Iterable

import numpy as np

from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.demos.validation import check_contents
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, warn
from ccil_rllib.play.episodes import Played, Series, as_played, join
from ccil_rllib.play.loop import Episode, play
from ccil_rllib.play.seeds import episode_seed
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.controllers.controller import Controller, ControllerPlayer
from ccil_rllib.policy.player import Agent, Copies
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
    deterministic: bool | None = None,
    action_form: str | None = None,
) -> Demonstrations:
    """Play an episode for each of `numbers`. `reference` is FILE.py:FUNCTION, MODEL.onnx, or a run's folder.

    `action_form` is "unit" for a controller that acts in [-1, 1], or "clip" for one that is meant to be clipped.
    """
    return record_agent(source, load_agent(reference, None, action_form), numbers, seed, deterministic)


@keeping_copies()
def record_agent(
    source: EnvSource, controller: Agent, numbers: Iterable[int], seed: int = 0, deterministic: bool | None = None
) -> Demonstrations:
    probed, envs = probe(source, needs_cost=False, side_by_side=False)
    layout, actions = Observations.of(envs.observation_space), Actions.of(envs.action_space)
    limited = probed.with_episode_limits(controller.episode_limits)
    rngs = (np.random.default_rng([seed, number]) for number in numbers)
    episodes: list[Played] = []
    asked: list[np.ndarray] = []

    def begin(copy: int, episode: Episode) -> None:
        if episode.tag:
            player.begin(copy, episode.tag)

    def note(copy: int, episode: Episode) -> None:
        if isinstance(player, ControllerPlayer):
            asked.append(player.asked[0])

    with contextlib.closing(limited.make_batch(1, with_infos=True)) as envs:
        player = controller.player(
            Copies.of(envs), Series(controller, source, seed, deterministic=deterministic).likeliest
        )
        queue = (Episode(episode_seed("demonstration", rng), rng) for rng in rngs)
        columns = np.arange(envs.observation_space.shape[0])
        try:
            for episode in play(envs, [queue], player.act, begin, note):
                episodes.append(as_played(episode, limited, columns, {}))
        except (UserError, MemoryError):
            raise
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"
            raise UserError(f"Episode {len(episodes)} raised {cause}. Nothing was saved.") from error
    played = join(episodes)
    if isinstance(controller, Controller) and not controller.action_form:
        _warn_of_clipping(controller.label, np.array(asked), actions)
    demos = Demonstrations(
        **{name: getattr(played, name) for name in ARRAYS}, name="The recording", cost_names=limited.cost_names
    )
    check_contents(demos)
    demos = masks_apart(without_budgets(demos, controller.episode_limits), layout)
    if probed is source:
        return demos
    warn("The environment reports no cost, so none is saved. --cost names one.")
    return demos.with_costs({})


def _warn_of_clipping(reference: str, asked: np.ndarray, actions: Actions) -> None:
    """A controller written as code saturates by design, so it is named only if it seems to act in [-1, 1]."""
    shares = (np.abs(asked - asked.clip(actions.low, actions.high)) > 1e-4 * actions.radius).mean(axis=0)
    in_unit = np.abs(asked[:, actions.quantities]).max(initial=0) <= 1 + 1e-6
    is_model, column = reference.lower().endswith(".onnx"), int(shares.argmax())
    if shares[column] < _OFTEN or not (is_model or (in_unit and shares[column] > 0.25)):
        return
    stretch = "If it acts in [-1, 1], give --demo-actions unit, which stretches that over the range. " * (
        not actions.is_unit
    )
    warn(
        f"{reference} gave {actions.names[column]} from {asked[:, column].min():.3g} to {asked[:, column].max():.3g}, "
        f"and {shares[column]:.0%} of these were clipped to its range, {actions.low[column]:g} to "
        f"{actions.high[column]:g}. {stretch}If clipping is meant, --demo-actions clip says so."
    )
