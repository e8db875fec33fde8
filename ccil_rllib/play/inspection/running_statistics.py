"""Wrappers that scale observations by what they have seen so far. A policy's file would lack their statistics."""

from typing import Any

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.layers import layers, watching
from ccil_rllib.errors import UserError, warn
from ccil_rllib.play.inspection.fixed_play import play_briefly


def check_statistics(first: EnvBatch, second: EnvBatch | None, label: str) -> None:
    """Refuse such a wrapper. Each batch is of one new copy."""
    stack = layers(first.envs[0].env)
    for layer in stack[:-1]:
        if "return_rms" in vars(layer) and getattr(layer, "update_running_mean", True):
            message = f"{label} is wrapped in NormalizeReward, so its returns are on a scale that moves."
            warn(f"{message} Training does not read them. Remove it to compare them.")
    found = [layer for layer in stack if _updates_statistics(layer)]
    if not found and second and len(stack) > 1:
        found = _remembering(first, second)
    if found:
        raise UserError(
            f"{label} uses {type(found[0]).__name__}, whose observations depend on running statistics of earlier "
            "episodes. The policy's file would lack them, and so act wrongly. Remove it, and log observations without "
            "it: training normalises them itself, and stores that with the policy."
        )


def _updates_statistics(layer: Any) -> bool:
    """This goes by the name that Gymnasium, Stable-Baselines3 and their descendants give them."""
    return "obs_rms" in vars(layer) and bool(getattr(layer, "update_running_mean", getattr(layer, "training", True)))


def _remembering(first: EnvBatch, second: EnvBatch) -> list[gymnasium.Env]:
    """Two copies that agree at first, and then see different episodes of one length, play the same episode again.

    A wrapper that is given the same observations in both, and passes on different ones of that shape,
    remembers what it saw.
    """
    if _outputs(first, 0) != _outputs(second, 0):
        return []
    if len(_outputs(first, 1)[0]) != len(_outputs(second, 2, highest=True)[0]):
        return []
    differs = [ours != theirs for ours, theirs in zip(_outputs(first, 0), _outputs(second, 0), strict=False)]
    if not differs[0] or differs[-1]:
        return []
    outer, inner = layers(first.envs[0].env)[differs.index(False) - 1 :][:2]
    return [outer] if outer.observation_space.shape == inner.observation_space.shape else []


def _outputs(batch: EnvBatch, seed: int, highest: bool = False) -> list[list[str]]:
    """Return the observations of each layer, from the outside in."""
    stack = layers(batch.envs[0].env)
    with np.printoptions(floatmode="unique"), watching(stack, lambda result: repr(result[0])) as seen:
        play_briefly(batch, seed, highest)
    return [[value for _, value in calls] for calls in seen]
