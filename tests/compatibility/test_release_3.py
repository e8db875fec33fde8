"""release_3.tar.xz was written by commit 5b7d160, with the `write.py` inside it: a finished, a certified and a cut-off
run, a half-done sweep, RLlib checkpoints, and three iterations of each method under `paper`. Never write it again."""

import numpy as np
import pytest

import ccil_rllib
from ccil_rllib import load_policy
from tests.compatibility.support import read, unpack


@pytest.fixture
def stored(tmp_path):
    return unpack("release_3", tmp_path)


def assert_acts_as(policy, expected, within=1e-5):
    found = policy.act(np.array(expected["observations"]), True)
    assert found == pytest.approx(np.array(expected["actions"]), abs=within)


def test_its_policies_give_the_same_actions(stored):
    policies = read(stored / "expected.json")["policies"]
    assert len(policies) == 8
    for folder, behaviour in policies.items():
        assert_acts_as(load_policy(stored / folder), behaviour)


@pytest.mark.parametrize("name", ["GAIL", "LGAIL", "CCIL", "MALM", "CVAG"])
def test_the_paper_recipe_takes_the_same_steps(stored, name):
    expected = read(stored / "expected.json")
    config = getattr(ccil_rllib, f"{name}Config")().environment(str(stored / "van.py"))
    config.imitation(demonstrations=stored / "van.csv", recipe="paper").training(**expected["paper_settings"])
    algorithm = config.build_algo()
    for row in expected["paper"][name]["curve"]:
        result = algorithm.train()
        assert {key: result[key] for key in row} == pytest.approx(row, rel=0.01, abs=0.002)
    assert_acts_as(algorithm.trained_policy(), expected["paper"][name], within=0.002)
    algorithm.stop()
