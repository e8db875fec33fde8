"""A limit that must hold in each combination of a simulator's arguments."""

import json

import numpy as np
import pandas as pd
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.learning.worst_case import weights
from ccil_rllib.play.rollout import Sampler
from tests.methods.support import toll, trained
from tests.support import DELIVERY, box, command, evaluated, random_policy

PLANT = """
import pathlib, gymnasium, numpy as np

class Plant(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,))
    def __init__(self, price=1.0, load="light"):
        dearest = float(pathlib.Path(__file__).with_name("dearest.txt").read_text())
        self.price = (dearest if price == 3 else price) * (2 if load == "heavy" else 1)
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}
    def step(self, action):
        return np.zeros(1), -self.price, False, True, {"cost": self.price * self.np_random.uniform(0.5, 1.5)}

make_env = Plant
def policy(observation): return [0.0]
"""


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    (tmp_path / "dearest.txt").write_text("3")
    return str(tmp_path / "plant.py"), "--env", tmp_path / "plant.py", "--max-episode-cost=10"


def test_one_corner_over_the_limit_decides_though_the_average_is_within(plant):
    result = evaluated(*plant, "--vary=price=1,3", "--vary=load=light,heavy", "--cost-limit=4.5", "--episodes=200")
    corners = [(*v["env_args"].values(), v["return"], v["episodes"], v["verdict"][:4]) for v in result["variations"]]
    assert corners == [
        (1, "light", -1, 200, "with"),
        (1, "heavy", -2, 200, "with"),
        (3, "light", -3, 200, "with"),
        (3, "heavy", -6, 200, "over"),
    ]
    assert (result["verdict"], result["return"], result["cost"]) == ("over the limit", -3, pytest.approx(6, rel=0.1))


def test_a_certificate_lists_its_corners_and_falls_with_any_of_them(plant, tmp_path):
    asked = *plant, "--vary=price=1,2,3", "--certify", "--out"
    assert not evaluated(*asked, tmp_path / "tight", "--cost-limit=2.5", status=3)["certified"]
    result, out = evaluated(*asked, tmp_path / "proof", "--cost-limit=4"), tmp_path / "proof"
    facts, table = json.loads((out / "certificate.json").read_text()), pd.read_csv(out / "certificate.csv")
    assert facts["claim"].endswith("each of these corners: price=1; price=2; price=3.")
    drawn = [int(row.corner[-1]) * np.random.default_rng(row.seed).uniform(0.5, 1.5) for row in table.itertuples()]
    assert table.cost.tolist() == pytest.approx(drawn)
    assert table.groupby("corner").cost.mean().tolist() == pytest.approx([v["cost"] for v in result["variations"]])
    assert "price=3" in (out / "certificate.html").read_text() and command("verify", out)[0] == 0
    (tmp_path / "dearest.txt").write_text("3.3")
    assert command("verify", out)[0] == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary=price=1,2,3,4,5,6", "--vary=load=a,b,c,d,e,f"], r"36 combinations \(6 × 6\)"),
        (["--vary=price=1,1.0"], "different values"),
        (["--vary=prise=1,2"], "With prise=1: Cannot call"),
        (["--vary=price"], "takes a name and a value"),
    ],
)
def test_a_wrong_grid_is_refused(plant, flags, message):
    with pytest.raises(UserError, match=message):
        evaluated(*plant, *flags)


@pytest.mark.parametrize("copies", [1, 3, 4])
def test_training_visits_every_corner_and_knows_which_each_step_was_in(copies):
    tariffs, policy = np.array([1, 100, 10_000]), random_policy(3, box(1, 0, 1))
    source = EnvSource.parse(DELIVERY).with_variations({"tariff": tariffs.tolist()})
    batch = Sampler(source.make_batch(copies), corners=3).sample(policy, 120, np.random.default_rng(0))
    throttle = policy.actions.to_env(batch.actions)[..., 0]
    wind = (batch.costs[..., 0] / tariffs[batch.corners])[throttle > 0] / throttle[throttle > 0] ** 2
    assert 1 / 1.8 <= wind.min() < wind.max() <= 5 and set(batch.corners.ravel()) == {0, 1, 2}


def test_the_rule_is_given_the_dearest_corners_cost_and_the_policy_is_not_told_the_corner():
    with trained(toll("CCIL", vary={"price": [1, 3]}, batch_size=160, policy_updates=1), 1) as algorithm:
        assert algorithm.learner.episode_cost.tolist() == pytest.approx([10, 30])
        assert algorithm.learner.dearest_cost.tolist() == pytest.approx([30])
        assert algorithm.trained_policy().observation_size == 1
        assert [v["cost"] for v in algorithm.evaluate()["variations"]] == [10, 30]


def test_cost_advantages_are_weighted_towards_the_dearest_corner():
    cheap = 2 / (1 + np.e)
    np.testing.assert_allclose(weights(np.array([[8.0], [10]])), [[cheap], [2 - cheap]])
