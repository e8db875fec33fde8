"""The user's own figures, and the score."""

import pandas as pd
import pytest

from ccil_rllib import Demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.own_metrics import parse_metrics
from ccil_rllib.play.unskilled import RANDOM, play_unskilled
from ccil_rllib.verdict.metrics import score
from tests.support import evaluated

PLANT = """
import gymnasium, numpy as np

class Plant(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 9, (1,))
    action_space = gymnasium.spaces.Box(0, 2, (1,))
    def __init__(self, brittle=False):
        self.brittle = brittle
    def reset(self, *, seed=None, options=None):
        self.count = 0
        return np.zeros(1), {}
    def step(self, action):
        assert not (self.brittle and action[0] > 1.9)
        self.count += 1
        info = {"cost": 1.0, "stock": self.count, "phases": [1, 2], "name": "x"}
        info |= {"bill": 7} if self.count == 4 else {}
        return np.zeros(1), -float(action[0]) ** 2, False, self.count == 4, info

make_env = Plant
def policy(observation): return [0.5]
"""
LOG = Demonstrations([0.0] * 4, [0.5] * 4, [1.0] * 4, [4])


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    return tmp_path / "plant.py"


def test_each_reduction_by_hand(plant, tmp_path):
    flags = (f"--metric={word}" for word in ("stock", "stock:last", "stock:mean,bill", "phases[1]:max"))
    result = evaluated(plant, "--env", plant, "--episodes=3", *flags, "--save", tmp_path / "episodes.csv")
    expected = {"stock_sum": 10, "stock_last": 4, "stock_mean": 2.5, "bill": 7, "phases[1]": 2}
    assert {name: result[f"metric_{name}"] for name in expected} == expected
    assert result["metric_bill_interval"] == [7, 7]
    assert pd.read_csv(tmp_path / "episodes.csv").metric_bill.tolist() == [7] * 3


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("stok", "Did you mean 'stock'"),
        ("stock:lst", "Did you mean 'last'"),
        ("phases", "one number"),
        ("name", "one number"),
    ],
)
def test_a_wrong_metric_is_named_before_anything_is_played(plant, word, message):
    with pytest.raises(UserError, match=message):
        evaluated(plant, "--env", plant, "--metric", word)


def test_the_score_where_returns_are_negative():
    scores = score(-20, {"cost": 11}, -10, {"cost": 10}, random_return=-110)
    assert scores["r_pen"] is None and scores["score"] == pytest.approx(0.9 - 1.2 * 0.1)
    assert score(-20, {"cost": 1}, -10, {"cost": 10}, random_return=-5)["score"] is None


def test_the_random_return_is_that_of_uniform_actions_or_none_if_they_break_the_simulator(plant):
    assert play_unskilled(EnvSource.parse(str(plant)), LOG)[RANDOM].mean_return == pytest.approx(-4 * 4 / 3, rel=0.08)
    assert RANDOM not in play_unskilled(EnvSource.parse(str(plant), env_args={"brittle": True}), LOG)


def test_no_metric_takes_the_name_of_another_or_of_an_interval():
    names = [metric.name for metric in parse_metrics(["a", "a:last", "a_sum", "b", "b_interval"])]
    assert len({*names, *(f"{name}_interval" for name in names)}) == 10


@pytest.mark.parametrize("word", ["error", "error:max", "error:min", "error:mean"])
def test_a_metric_that_is_not_finite_in_one_step_has_no_mean_and_meets_no_requirement(plant, word):
    plant.write_text(PLANT.replace('"name": "x"', '"error": np.nan if self.count == 2 else 0.0'))
    result = evaluated(plant, "--env", plant, "--episodes=3", f"--require={word}<=1")
    assert result["metric_error"] is None and "in 3 of 3 episodes" in result["notes"][-1]
    assert not result["passed"] and "could not be measured" in result["failures"][0]


def test_the_experts_value_comes_from_its_logs_column(plant, tmp_path):
    rows = [[episode, 0, 0.5, 1, episode + step] for episode in (0, 1) for step in range(4)]
    pd.DataFrame(rows, columns=["episode", "obs_0", "action_0", "cost", "stock"]).to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = "--demos", tmp_path / "a.csv", "--episodes=2", "--metric=stock:last,bill"
    result = evaluated(plant, "--env", plant, *flags)
    assert result["expert_metric_stock"] == 3.5 and "expert_metric_bill" not in result
