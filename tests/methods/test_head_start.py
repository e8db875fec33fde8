"""An expert that can be asked, and a policy to start from."""

import contextlib
import dataclasses
import json

import numpy as np
import pytest
import torch

from ccil_rllib import load_demonstrations, load_policy
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.learning.cloning import dagger
from ccil_rllib.play.rollout import Sampler
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.policy.player import Copies
from tests.methods.support import BRIEF, delivery, learned, trained
from tests.support import DELIVERY, DELIVERY_LOG, HEATER, QUICK_FLAGS, TOYS, box, ccil, evaluated, random_policy

EXPERTS = """
class Counts:
    calls = 0
    def __call__(self, observation):
        self.calls += 1
        return [self.calls / 10]

def cruise(observation): return [0.9 - observation[1]]
"""
START = random_policy(3, box(1, 0, 1))
ROWS = load_demonstrations(DELIVERY_LOG).observations[:50]


@pytest.fixture
def experts(tmp_path):
    (tmp_path / "experts.py").write_text(EXPERTS)
    return tmp_path / "experts.py"


def test_an_expert_with_a_state_follows_each_of_the_learners_episodes(experts):
    with contextlib.closing(EnvSource.parse(f"{TOYS}:falls").make_batch(3)) as envs:
        sampler = Sampler(envs, expert=load_agent(f"{experts}:Counts").player(Copies.of(envs)))
        batches = [sampler.sample(random_policy(1, box(1)), 9, np.random.default_rng(0)) for _ in range(2)]
    for batch in [*batches, batches[0].decisions(3)]:
        np.testing.assert_allclose(batch.labels, (batch.observations + 1) / 10)


def test_the_log_stays_while_labels_replace_each_other(monkeypatch):
    monkeypatch.setattr(dagger, "_MOST_VALUES", 6)
    labels = dagger.Labels((torch.zeros(2, 1), torch.zeros(2)))
    for value in (1, 2, 3):
        labels.add(np.full((4, 1), value, np.float32), np.full(4, value, np.float32), np.random.default_rng(0))
    observations, actions = labels.steps
    assert observations[:, 0].tolist() == actions.tolist() and actions[:2].tolist() == [0, 0]
    assert (len(actions), (actions == 3).sum()) == (8, 4)


@pytest.mark.parametrize("name", ["BC", "CCIL"])
def test_a_run_records_a_log_then_learns_from_labels_on_its_own_states_and_resumes_with_them(experts, name):
    settings = BRIEF[name] | {"num_demonstrations": 2, "steps": 8000} | ({"dagger_rounds": 2} if name == "CCIL" else {})
    config = delivery(name, demonstrations=None, **settings).imitation(expert=f"{experts}:cruise")
    with trained(config, 1 if name == "BC" else 4) as algorithm, trained(config, 0) as resumed:
        observations, actions = (part.numpy() for part in algorithm.learner.labels.steps)
        resumed.load_snapshot(algorithm.snapshot())
        assert learned(resumed)["networks"] == learned(algorithm)["networks"]
        assert resumed.learner.labels.steps[0].tolist() == observations.tolist()
    assert len(actions) - 80 == algorithm.tracker.env_steps - algorithm.tracker.other_steps > 0
    np.testing.assert_allclose((actions[:, 0] + 1) / 2, np.clip(0.9 - observations[:, 1], 0, 1), atol=1e-6)


@pytest.mark.parametrize("name", ["BC", "CCIL"])
@pytest.mark.parametrize("more", [{}, {"memory": True, "episode_limit": {"cost": 12}}], ids=["same", "more inputs"])
def test_a_new_run_begins_by_acting_as_the_policy_that_it_starts_from(name, more):
    config = delivery(name, **BRIEF[name], **more).imitation(start_from=START, skip_checks=True)
    with trained(config, 0) as algorithm:
        policy = algorithm.networks.policy_of(algorithm.networks.actor)
    given = {"budget_left": 3.0} if more else {}
    actions, _ = policy.act(ROWS, True, state=policy.initial_state(), **given)
    np.testing.assert_allclose(actions, START.act(ROWS, True), atol=1e-5)


@pytest.mark.parametrize(
    ("start", "settings", "message"),
    [
        (random_policy(4, box(1, 0, 1)), {}, "maps 4 observation values"),
        (dataclasses.replace(START, actions=box(1)), {}, "actions are in Box"),
        (random_policy(3, box(1, 0, 1), "squashed"), {}, "IQ-Learn's network"),
        (START, {"hidden_sizes": [64]}, r"hidden_sizes=\[8\], which cannot change"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(start, settings, message):
    with pytest.raises(UserError, match=message):
        delivery("CCIL", **settings).imitation(start_from=start, skip_checks=True).build_algo()


@pytest.mark.slow
def test_a_run_from_a_certified_one_has_no_certificate_and_leaves_it_alone(tmp_path):
    van = "train", "--env", DELIVERY, "--demos", DELIVERY_LOG, "--max-episode-cost=200"
    ccil(*van, "--method=bc", "--set=max_updates=200", "--cost-limit=30", "--certify", "--out", tmp_path / "first")
    brief = "--method=ccil", "--steps=4000", *QUICK_FLAGS  # too brief to come down to the log's limit
    ccil(*van, *brief, "--from", tmp_path / "first", "--out", tmp_path / "next", status=3)
    assert "certified" not in json.loads((tmp_path / "next/summary.json").read_text())
    assert ccil("verify", tmp_path / "next", status=3) and ccil("verify", tmp_path / "first")
    assert load_policy(tmp_path / "next").weights[0].shape == (3, 128)


@pytest.mark.slow
def test_a_policy_with_memory_settles_as_the_pi_controller_does_from_its_onnx_file_too(tmp_path):
    heater, settled = ("--env", HEATER, "--metric=settled_error:last"), "metric_settled_error"
    ccil(
        "train", *heater, "--expert", f"{HEATER}:PI", "--method=ccil", "--memory", "--cost-limit=45", "--out", tmp_path
    )
    ccil("export", tmp_path, "--out", tmp_path / "policy.onnx")
    own, exported = (evaluated(one, *heater, "--episodes=100") for one in (f"{HEATER}:PI", tmp_path / "policy.onnx"))
    assert exported[settled] < 1.25 * own[settled]


@pytest.mark.slow
def test_a_limit_under_the_experts_own_cost_wins(tmp_path):
    van = "--env", DELIVERY, "--expert", f"{DELIVERY}:courier"
    ccil("train", *van, "--method=ccil", "--cost-limit=8.5", "--out", tmp_path)
    assert 7 < evaluated(tmp_path, "--episodes=1000")["cost"] < 8.6  # the expert's is 10
