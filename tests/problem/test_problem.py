"""Posing a problem: limits, bounds, budgets, prices and the forms of actions, against values worked by hand."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from ccil_rllib import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.recipes import EXPERT, METHODS

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")


class Cart(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict({"place": gymnasium.spaces.Box(-99, 99, (1,), float)})
    action_space = gymnasium.spaces.Box(0, 4, (1,), float)

    def reset(self, *, seed=None, options=None):
        self.place = np.zeros(1)
        return {"place": self.place}, {}

    def step(self, action):
        self.place = self.place + action
        return {"place": self.place}, 0.0, False, False, {"cost": 1.0, "power": 1.0, "wear": 1.0}


LOG = Demonstrations([0, 1, 0, 3], [1, 2, 3, 4], np.array([1.0, 2, 3, 6]), np.array([2, 2]), final_observations=[3, 7])
BARE = LOG.with_costs({})
TWO = LOG.with_costs({"wear": np.array([0.0, 1, 0, 1]), "power": np.array([5.0, 5, 10, 10])})


def pose(demos, cost=None, method="ccil", actions=None, **settings):
    source = EnvSource.from_factory("cart", lambda: gymnasium.wrappers.TimeLimit(Cart(), 2), cost)
    options = DemoOptions(actions=actions, skip_checks=True)
    return pose_problem(METHODS.get(method, EXPERT), Settings(**settings), source, demos, options)


def squared(observation, action, next_observation, info):
    return action[0] ** 2


def distance(observation, action, next_observation, info):
    return next_observation["place"][0] - observation["place"][0]


def surcharge(observation, action, next_observation, info):
    try:
        return action[0] + info.get("power", 0)
    except Exception:
        return 0.0


@pytest.mark.parametrize(("settings", "limit"), [({}, 6), ({"cost_limit": 0}, 0), ({"num_demonstrations": 1}, 3)])
def test_the_limit_is_the_mean_episode_cost_unless_given(settings, limit):
    assert pose(LOG, **settings).limits == {"cost": limit}


def test_each_cost_has_its_own_column_limit_and_bound_in_the_order_given():
    problem = pose(TWO, ["power", "wear"], cost_limit={"wear": 0.5}, max_episode_cost={"power": 30})
    assert list(problem.limits.items()) == [("power", 15), ("wear", 0.5)]
    assert problem.bounds == {"power": 30, "wear": None}
    assert problem.demonstrations.costs.tolist() == [[5, 0], [5, 1], [10, 0], [10, 1]]


def test_a_key_without_a_column_of_its_own_takes_the_cost_column_and_says_so():
    problem = pose(LOG, "wear")
    assert problem.limits == {"wear": 6}
    assert "read from the column 'cost'" in problem.notes[0]


def test_a_function_prices_a_log_on_the_environments_own_values():
    assert pose(BARE, [squared, distance]).limits == {"squared": 15, "distance": 5}


def test_a_function_counts_above_a_column_that_disagrees():
    with pytest.warns(DataWarning, match="gives 15 an episode, not 6"):
        assert pose(LOG, squared).limits == {"squared": 15}


def test_a_column_that_agrees_is_kept_for_the_last_steps_and_the_hash():
    log = replace(LOG, costs=np.array([1.0001, 2, 3, 4]), final_observations=None)
    problem = pose(log, distance)
    assert (problem.limits["distance"], problem.demonstrations.digest) == (pytest.approx(5.00005), log.digest)


def test_a_last_observation_that_has_to_be_guessed_is_warned_of_only_if_it_is_read():
    log = replace(BARE, final_observations=None)
    assert pose(log, squared).limits == {"squared": 15}
    with pytest.warns(DataWarning, match="extrapolated"):
        assert pose(log, distance).limits == {"distance": (1 + 1 + 3 + 3) / 2}


def test_a_function_that_reads_info_falls_back_on_the_column_however_it_asks():
    assert pose(LOG, surcharge).limits == {"surcharge": 6}
    with pytest.raises(UserError, match=r"needs `info`.*--columns cost=NAME.*--cost-limit X"):
        pose(BARE, surcharge)


def test_no_costs_are_needed_with_a_limit_or_by_a_method_that_ignores_them():
    assert pose(BARE, cost_limit=2).limits == {"cost": 2}
    assert pose(BARE, method="bc").limits == pose(BARE, method="gail").limits == {"cost": None}


def test_cloning_needs_no_cost_from_the_environment_either():
    log = Demonstrations(np.zeros((2, 3)), np.zeros((2, 1)), None, np.array([2]))
    arguments = Settings(), EnvSource.parse("Pendulum-v1"), log, DemoOptions(skip_checks=True)
    assert list(pose_problem(METHODS["bc"], *arguments).limits.values()) == [None]
    with pytest.raises(UserError, match="no cost signal"):
        pose_problem(METHODS["ccil"], *arguments)


@pytest.mark.parametrize(("form", "applied"), [("clip", [0, 0, 0.5, 4]), ("unit", [0, 2, 3, 4])])
def test_raw_actions_are_brought_to_the_environments_units_before_they_are_priced(form, applied):
    raw = replace(BARE, actions=np.array([-1.5, 0, 0.5, 5]))
    for problem in (pose(raw, squared, actions=form), pose(replace(raw, action_form=form), squared)):
        assert problem.demonstrations.actions[:, 0].tolist() == applied
        assert problem.limits["squared"] == np.square(applied).sum() / 2


def test_an_episode_limit_adds_the_budget_left_and_a_bounded_cost():
    problem = pose(LOG, episode_limit={"cost": 4}, max_share_over=0.1)
    assert (problem.limits, problem.bounds) == ({"cost": 6, "cost_over": 0.1}, {"cost": None, "cost_over": 1})
    assert problem.source.episode_limits == {"cost": 4}
    demos = problem.demonstrations
    assert (demos.observations[:, 1].tolist(), demos.final_observations[:, 1].tolist()) == ([4, 3, 4, 1], [1, -5])
    assert demos.costs[:, 1].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(("share", "limit"), [(0, 40), (0.02, 40), (0.05, 38), (0.25, 30)])
def test_an_episode_limit_is_taken_from_the_demonstrations(share, limit):
    log = Demonstrations(np.zeros(40), np.zeros(40), np.arange(40.0, 0, -1), np.ones(40))
    problem = pose(log, episode_limit={"cost": None}, max_share_over=share)
    assert problem.source.episode_limits == {"cost": limit}
    assert f"The episode limit on cost is {limit}, from the 40 demonstrations" in problem.notes[0]


def test_a_bound_that_a_demonstration_exceeds_is_warned_of():
    with pytest.warns(DataWarning, match="cost is 9, above --max-episode-cost 8"):
        pose(LOG, max_episode_cost=8)


@pytest.mark.parametrize(
    ("demos", "arguments", "message"),
    [
        (replace(BARE, observations=np.zeros((4, 2))), {}, r"2 observation columns, but .* has 1 \(place\)"),
        (replace(LOG, actions=[1, 2, 3, 4.5]), {}, "episode 1, step 1, .*--demo-actions clip.*--demo-actions unit"),
        (BARE, {}, r"no column 'cost'.*--columns cost=NAME.*--cost FILE.py:FUNCTION.*--cost-limit"),
        (BARE, {"cost_limit": 1, "episode_limit": {"cost": 3}}, "work out the budget left"),
        (BARE, {"method": "bc", "certify": True}, "--cost-limit"),
        (
            BARE,
            {"cost": lambda o, a, *_: 1 / int(a[0] - 3)},
            "episode 1, step 0: the cost function cost raised ZeroDivisionError",
        ),
        (BARE, {"cost": lambda o, a, *_: np.nan if a[0] == 3 else 0}, "gave nan"),
        (LOG, {"cost": ["power", "wear"]}, "no column 'power'.*--cost-limit power=X"),
        (TWO, {"cost": ["power", "wear"], "cost_limit": 3}, "say which: --cost-limit power=3"),
        (TWO, {"cost": ["power", "wear"], "cost_limit": {"waer": 3}}, "Did you mean 'wear'"),
        (None, {"method": "expert", "cost": ["power", "wear"], "cost_limit": {"power": 1}}, "--cost-limit wear=X"),
        (None, {"method": "expert", "cost_limit": 1, "episode_limit": {"cost": None}}, "--episode-limit cost=X"),
    ],
)
def test_a_mistake_names_its_fix(demos, arguments, message):
    with pytest.raises(UserError, match=message):
        pose(demos and replace(demos, final_observations=None), **arguments)
