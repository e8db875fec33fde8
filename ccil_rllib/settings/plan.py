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
_LENGTHS = 300, 500
"""Of a short episode and a long one."""
_BATCHES, _QUICKEST = 300, 5
_MOST_STEPS = 4_000_000
_HEAD_START = 0.5
"""The share of the usual steps that a run from `--from` takes."""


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
    actions: int
    rarity: float
    smoothness: float
    spreads: tuple[float, ...]
    logs_costs: bool = True
    """The log has every cost."""
    corners: int = 1
    head_start: bool = False
    """The run starts from a policy, or has an expert to ask."""
    asks: bool = False

    @property
    def steering(self) -> float:
        """From 0 to 1: how far the problem is that of a vehicle among rare costs."""
        return self.rarity * self.smoothness

    @classmethod
    def of(cls, demos: Demonstrations, limits: Limits, **others: Any) -> "Traits":
        sizes, spreads = (
            (float(demos.lengths.mean()), demos.actions.shape[1]),
            (_spread(demos, name) for name in limits),
        )
        return cls(
            *sizes,
            rarity(demos, limits),
            smoothness(demos),
            tuple(spreads),
            set(limits) <= set(demos.cost_names),
            **others,
        )


def plan(traits: Traits, usual: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """`usual` is the recipe's settings with the `given` ones on top. Those stand, and the rest follow from them."""
    length, rare, corners, planned = traits.length, traits.rarity, traits.corners, {}

    def choose(name: str, value: Any) -> Any:
        planned[name] = getattr(usual, name) if name in given else value
        return planned[name]

    def between(common: float, seldom: float) -> float:
        """Rare costs need bolder and longer moves to meet them, and more steps to measure them."""
        return common * (seldom / common) ** rare

    long = float(np.interp(length, _LENGTHS, (0, 1)))
    # A vehicle that is moved faster than its critic learns where the rare costs lie only learns to stand still.
    multiple = between(1, 5) * 2.4**traits.steering * math.sqrt(corners)
    steps = min(multiple * max(230_000 * (length / 1000) ** 0.62, 38_000), _MOST_STEPS)
    steps = choose("steps", int(round(steps * (_HEAD_START if traits.head_start and not traits.asks else 1), -3)))
    repeat = choose("noise_repeat", max(round(min(5**traits.steering, length / 40)), 1))
    copies = 4 * corners * math.ceil(round(between(2, 8)) / corners)
    if "num_envs" not in given:
        choose("total_envs", copies)
    batch = choose("batch_size", int(max(steps // _BATCHES, 16 * copies * repeat)))
    # A run of few batches must move its multipliers and its anchor that much further in each.
    pace = float(np.clip(_BATCHES * batch / steps, 1, _QUICKEST))
    choose("gamma", round(1 - 1 / min(max(length, 2), between(200, 100)), 4))  # the horizon prices a fall
    choose("cost_gamma", round(1 - 1 / min(max(length, 2), between(25, 100)), 4))
    choose("gae_lambda", round(between(0.85, 0.6) ** (1 / repeat), 3))
    choose("exploration_noise", round(between(0.35, 0.6), 2))
    choose("dither", 0.25 * (repeat > 1))
    choose("most_pace", round(between(1.2, 1), 2))
    choose("restart_chance", round(0.005 * long, 4))
    choose("instance_noise", round(between(0.2, 0.5), 2))

    # A rare cost gives few events to learn from. Its critic is wide and slow, and sees many rows and the log's too.
    choose("critic_updates", int(np.clip(batch / repeat / 21, 10, between(40, 60))))
    choose("critic_sizes", (16 * round(between(4, 8)),) * 2)
    choose("critic_optimiser", "adam" if rare > 0.5 else "soap")
    choose("critic_reuse", round(between(3, 1), 1))
    choose("critic_scale", round(between(5, 2), 1))
    choose("critic_centring", round(1 - rare, 2))
    choose("critic_lasso", round(between(3e-4, 1e-3), 5))
    choose("critic_averaging", round(1 - between(1, 0.02), 3))
    choose("expert_share", round(0.125 * rare * traits.logs_costs, 3))
    choose("value_lr", round(between(3e-3, 1e-3), 5))
    choose("actor_updates", round(between(0.4, 0.8), 2))
    choose("policy_lr", round(between(6e-4, 1.5e-4), 5))
    few = min(6 / traits.actions, 1) ** 0.5
    choose("reach", round(between(0.25, 0.9) * few, 2))
    # Over a long episode the clone's errors add up, so it is held less tightly. But a gait falls if λ overshoots.
    gait = long * (1 - rare)
    choose("cloning_weight", round(1 - 0.7 * gait, 2))
    choose("drift", round((0.02 + 0.01 * gait) * few * pace, 3))
    choose("urgency", round(1 - rare, 2))
    choose("lambda_init", round(between(0.3, 2), 2))
    # A rare cost falls as the critic learns, and no faster under a higher λ, which only brings the policy to a halt.
    choose("lambda_stiffness", round(between(2, 10), 1))
    choose("lambda_p", round(0.5 - 0.2 * gait, 2))
    choose("lambda_i", round((between(0.04, 0.015) - 0.025 * gait) * pace**0.5, 3))
    choose("cost_smoothing", round(1 - 1 / max(between(6, 12) / pace, copies * length / batch / 2, 1), 3))
    choose("cost_spreads", tuple(round(max(spread, between(0.1, 1)), 2) for spread in traits.spreads))
    return {name: value for name, value in planned.items() if name not in given}


def _spread(demos: Demonstrations, name: str) -> float:
    """The coefficient of variation of the expert's episode costs, up to 1."""
    if name not in demos.cost_names:
        return 1.0
    costs = demos.episode_cost_table[:, demos.cost_names.index(name)]
    return min(float(costs.std() / abs(costs.mean())), 1.0) if costs.mean() else 1.0
