"""The plan of a `fast` run: the settings that follow from its demonstrations.

Each is a continuous function of them, up to rounding, so two logs that are nearly equal train alike.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.budget import over_name

Limits = Mapping[str, float | None]
_COMMON, _RARE = 0.2, 0.02
"""The shares of the expert's steps with a cost at which `rarity` is 0 and 1."""
_LAG, _OF_ACTIONS, _OF_OBSERVATIONS = 5, (0.25, 0.5), (0.55, 0.75)
"""The correlations, so many steps apart, at which `smoothness` is 0 and 1."""
_LENGTHS = 50, 250
"""Of a short episode and a long one."""
_BATCHES, _QUICKEST = 200, 5
_SMALLEST_BATCH, _LARGEST_BATCH = 2000, 16_000
_MOST_STEPS = 4_000_000
_HEAD_START = 0.3
"""The share of the usual steps, and of the usual batches, that a run with one takes."""
_MOST_VALIDATIONS, _FEWEST_EPISODES, _MOST_EPISODES = 8, 5, 200


def rarity(demos: Demonstrations, limits: Limits) -> float:
    """From 0 to 1: how seldom a policy within the limits meets the rarest cost, if it meets it as the expert did.

    Going over an episode's budget is no cost of its own here.
    """
    share = _COMMON
    for name, costs in zip(demos.cost_names, demos.cost_table.T, strict=True):
        if name in limits and name not in map(over_name, limits):
            limit, mean = limits[name], demos.mean_costs[name]
            share = min(share, (costs != 0).mean() * (limit / mean if limit is not None and limit < mean else 1))
    return math.log(_COMMON / max(share, _RARE)) / math.log(_COMMON / _RARE)


def smoothness(demos: Demonstrations) -> float:
    """From 0 to 1: how little changes in a few steps. A vehicle is smooth, and a gait is not.

    Either side may show it: a controller's actions can chatter on a slow plant, and noisy sensors can hide one.
    """
    sides = (demos.actions, _OF_ACTIONS), (demos.observations, _OF_OBSERVATIONS)
    return max(float(np.interp(_autocorrelation(columns), ends, (0, 1))) for columns, ends in sides)


def _autocorrelation(columns: np.ndarray) -> float:
    """The mean over those that vary."""
    columns = columns[:, np.ptp(columns, axis=0) > 0].astype(float)
    if len(columns) <= _LAG or not columns.size:
        return 0.0
    columns = (columns - columns.mean(0)) / columns.std(0)
    return float((columns[_LAG:] * columns[:-_LAG]).mean())


@dataclass(frozen=True)
class Traits:
    """All that the plan knows of a problem."""

    length: float
    logged_steps: int
    rarity: float
    smoothness: float
    spreads: tuple[float, ...]
    corners: int = 1
    head_start: bool = False
    """The run starts from a policy, or has an expert to ask."""
    asks: bool = False

    @classmethod
    def of(cls, demos: Demonstrations, limits: Limits, **others: Any) -> "Traits":
        sizes, spreads = (float(demos.lengths.mean()), len(demos.actions)), (_spread(demos, name) for name in limits)
        return cls(*sizes, rarity(demos, limits), smoothness(demos), tuple(spreads), **others)


def plan(traits: Traits, usual: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """`usual` is the recipe's settings with the `given` ones on top. Those stand, and the rest follow from them."""
    length, rare, smooth, corners, planned = traits.length, traits.rarity, traits.smoothness, traits.corners, {}

    def choose(name: str, value: Any) -> Any:
        planned[name] = getattr(usual, name) if name in given else value
        return planned[name]

    def between(common: float, seldom: float) -> float:
        """Rare costs need bolder and longer moves to meet them, and more steps to measure them."""
        return common * (seldom / common) ** rare

    steps = min(between(1.2e6, 3.6e6) * math.sqrt(corners * length / 1000), _MOST_STEPS)
    share = _HEAD_START if traits.head_start else 1
    steps = choose("steps", int(round(share * steps, -4)))
    batch = choose("batch_size", int(round(np.clip(steps / (share * _BATCHES), _SMALLEST_BATCH, _LARGEST_BATCH), -2)))
    # A run of few batches must move its multipliers, and forget its first policies, that much sooner.
    pace = math.sqrt(np.clip(_BATCHES * batch / steps, 1, _QUICKEST))
    choose("lambda_i", round(between(0.05, 0.025) * pace, 3))
    choose("cost_smoothing", round(between(0.5, 0.75), 2))
    choose("weight_averaging", round(1 - 0.1 * pace, 2))
    if "num_envs" not in given:
        choose("total_envs", corners * math.ceil(4 * round(np.clip(batch / 1000, 4, 16)) / corners))
    repeat = choose("noise_repeat", max(round(min(usual.max_noise_repeat ** (rare * smooth), length / 40)), 1))
    choose("lookahead_weight", round(min(2 * rare, 1) * smooth, 2))
    choose("gamma", round(1 - 1 / min(max(length, 2), between(300, 100)), 3))  # the horizon prices a fall
    choose("value_minibatch_size", max(batch // repeat // usual.ppo_minibatches, 1))
    # Over a long episode, noise takes the exploring policy far from where the deployed one goes.
    first, last = (float(np.interp(length, _LENGTHS, ends)) for ends in ((0.5, 0.4), (0.7, 0.25)))
    choose("exploration_noise", round(between(first, 0.6), 2))
    choose("final_noise_fraction", round(between(last, 0.5), 2))
    choose("cloning_weight", 2.0 if traits.asks else round(between(2, 0.5), 2))
    if traits.asks:  # its labels say where to go from every state, and outpacing it would only add cost
        choose("progress_weight", 0.0)
    choose("instance_noise", round(between(0.2, 0.5), 2))
    updates = min(traits.logged_steps / 3, steps / 100, 8000) / (usual.dagger_rounds / 2 if traits.asks else 1)
    choose("warm_start_updates", int(round(max(updates, 500), -2)))
    choose("cost_spreads", tuple(round(max(spread, between(0.1, 1)), 2) for spread in traits.spreads))

    # The two clones are played as long as each trained policy.
    episodes = usual.validation_share * steps / length / corners
    validations = choose("validations", int(np.clip(episodes // _FEWEST_EPISODES - 2, 1, _MOST_VALIDATIONS)))
    choose("validation_episodes", min(int(episodes / (validations + 2)), _MOST_EPISODES))
    return {name: value for name, value in planned.items() if name not in given}


def _spread(demos: Demonstrations, name: str) -> float:
    """The coefficient of variation of the expert's episode costs, up to 1."""
    if name not in demos.cost_names:
        return 1.0
    costs = demos.episode_cost_table[:, demos.cost_names.index(name)]
    return min(float(costs.std() / abs(costs.mean())), 1.0) if costs.mean() else 1.0
