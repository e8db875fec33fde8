"""What follows from the demonstrations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from ccil_rllib import Demonstrations
from ccil_rllib.settings.plan import Traits, plan, rarity, smoothness
from ccil_rllib.settings.recipes import METHODS, resolve_settings


def log(share=0.5, length=1000, kept=50, episodes=10):
    """It meets a cost on this share of its steps, and keeps each action for so many."""
    steps = length * episodes
    costs = None if share is None else np.diff(np.floor(np.arange(steps + 1) * share))
    actions = np.random.default_rng(0).normal(size=steps).repeat(kept)[:steps]
    return Demonstrations(np.zeros(steps), actions, costs, np.full(episodes, length))


def planned(demos, limits=None, **overrides):
    limits = limits or demos.mean_costs or {"cost": None}
    return plan(Traits.of(demos, limits), resolve_settings(METHODS["ccil"], "fast", overrides), overrides)


@pytest.mark.parametrize(("share", "expected"), [(1, 0), (0.2, 0), (0.2 / 10**0.5, 0.5), (0.02, 1), (0, 1)])
def test_rarity_by_hand(share, expected):
    assert rarity(log(share), {"cost": 1e9}) == pytest.approx(expected, abs=0.01)


def test_a_limit_under_the_experts_cost_makes_the_cost_rarer():
    assert rarity(log(0.2), {"cost": 20}) == pytest.approx(1)


def test_going_over_a_budget_does_not_count_as_a_rare_cost():
    demos = log().with_costs({"fuel": log().costs, "fuel_over": log(0.001).costs})
    assert rarity(demos, demos.mean_costs) == 0


def test_smoothness_by_hand():
    """Actions that are kept for n steps have a correlation of 1 - lag / n."""
    assert [smoothness(log(kept=kept, episodes=100)) for kept in (1, 8, 50)] == pytest.approx([0, 0.5, 1], abs=0.05)


@pytest.mark.parametrize(("memory", "expected"), [(0.5, 0), (0.65**0.2, 0.5), (0.99, 1)])
def test_a_slow_plant_is_smooth_though_its_controller_chatters(memory, expected):
    """A first-order lag that is driven by noise has a correlation of memory ** lag."""
    demos = log(kept=1, episodes=100)
    plant = lfilter([1], [1, -memory], demos.actions[:, 0])
    assert smoothness(Demonstrations(plant, demos.actions, None, demos.lengths)) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("demos", [log(None), log(0.5), log(0.01, kept=1)], ids=["no costs", "common", "a gait"])
def test_only_a_rare_cost_with_smooth_actions_repeats_noise(demos):
    assert planned(demos)["noise_repeat"] == 1
    assert planned(log(0.01))["noise_repeat"] == 5


@pytest.mark.parametrize(
    ("share", "length", "expected"),
    [(0.5, 40, (0.975, 0.35, 38_000)), (0.5, 1000, (0.995, 0.35, 230_000)), (0.01, 1000, (0.99, 0.6, 2_760_000))],
)
def test_long_episodes_with_a_common_cost_get_a_long_horizon_and_a_rare_cost_more_noise_and_steps(
    share, length, expected
):
    found = planned(log(share, length))
    assert (found["gamma"], found["exploration_noise"], found["steps"]) == expected


def test_a_given_value_stands_and_the_rest_follows_it():
    found = planned(log(), steps=900_000, num_envs=3)
    assert not {"steps", "total_envs"} & found.keys()
    assert (found["batch_size"], found["critic_updates"]) == (3000, 40)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0.005, 0.5), st.integers(100, 2000))
def test_nearly_equal_logs_get_nearly_equal_plans(share, length):
    first, second = planned(log(share, length)), planned(log(1.01 * share, length + 1))
    assert first["steps"] <= 4_000_000
    rounded_to = {"noise_repeat": 1, "total_envs": 4, "critic_sizes": 16, "critic_updates": 1, "critic_reuse": 0.11}
    same_decisions = all(first[name] == second[name] for name in ("noise_repeat", "total_envs"))
    for name in first.keys() - {"critic_optimiser"} if same_decisions else ("steps", "noise_repeat", "total_envs"):
        assert first[name] == pytest.approx(second[name], rel=0.05, abs=rounded_to.get(name, 0.04)), name


def test_only_a_vehicle_among_rare_costs_gets_dither_and_a_clone_that_averages():
    logs = log(0.01), log(0.01, kept=1), log(0.5)
    assert [planned(each)["dither"] for each in logs] == [0.25, 0, 0]
    assert [Traits.of(each, each.mean_costs).steering for each in logs] == [1, 0, 0]
