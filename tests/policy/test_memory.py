"""A policy's state: its arithmetic, and that it is the same in training, in Python and in ONNX."""

import contextlib
import dataclasses
import json

import numpy as np
import onnxruntime
import pytest

from ccil_rllib import Policy, load_demonstrations
from ccil_rllib.envs.remembering import RememberingBatch
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.policy.agents import load_agent
from ccil_rllib.problem.history import fit_memory, planned_memory, with_memory
from ccil_rllib.problem.recording import record
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.memory import Memory
from tests.methods.support import BRIEF, delivery, trained
from tests.support import DELIVERY_LOG, HEATER, ROOT, box, choices, random_policy, unbounded

SOURCE = EnvSource.parse(HEATER)


@pytest.fixture(scope="module")
def log():
    return record(SOURCE, f"{HEATER}:PI", range(16))


def remembering(memory, actions, layout=None):
    layout = (layout or unbounded(len(memory.centre))).with_memory(memory)
    return dataclasses.replace(random_policy(layout.shape[0], actions), observation_space=layout)


def test_the_averages_by_hand():
    memory = Memory(np.array([10.0]), np.array([0.5]), np.array([0.5]), np.zeros((4, 0)), np.zeros((2, 0)))
    states = memory.states(np.array([[14.0], [18], [0], [12], [0]]), np.array([3, 2]))
    assert states.tolist() == [[0, 0], [1, 0.5], [2.5, 0.75], [0, 0], [0.5, 0.5]]


def test_its_linear_controller_is_the_pi_controller_on_new_episodes(log):
    memory, fresh = fit_memory(log, box(1, 0, 1), 2), record(SOURCE, f"{HEATER}:PI", range(100, 104))
    inside = (fresh.actions[:, 0] > log.actions.min()) & (fresh.actions[:, 0] < log.actions.max())
    errors = with_memory(fresh, memory).observations[inside, -1] - fresh.actions[inside, 0]
    assert np.abs(errors).max() < 0.02 and errors.std() < 0.02 * fresh.actions.std()


def test_a_run_says_when_the_expert_acts_on_the_past_and_only_then(log):
    assert "--no-memory" in planned_memory(log, box(1, 0, 1), 2, None)[1][0]
    assert planned_memory(log, box(1, 0, 1), 2, False) == (None, [])
    proportional = dataclasses.replace(log, actions=np.tanh(np.diff(log.observations) / 3) ** 2)
    assert planned_memory(proportional, box(1, 0, 1), 2, None) == (None, [])
    assert planned_memory(load_demonstrations(DELIVERY_LOG), box(1, 0, 1), 3, None) == (None, [])
    assert planned_memory(load_demonstrations(ROOT / "benchmarks/demos/point.npz"), box(2), 60, None) == (None, [])


def test_training_sees_the_inputs_that_a_log_of_the_same_episode_gives(log):
    memory, episode = fit_memory(log, box(1, 0, 1), 2), log.select([0])
    with contextlib.closing(RememberingBatch(SOURCE.make_batch(1), memory)) as envs:
        for _ in range(2):  # the second episode owes nothing to the first
            rows = [envs.reset(0, 5), *(envs.step(action[None]).observations[0] for action in episode.actions[:-1])]
    seen = dataclasses.replace(episode, observations=np.array(rows)[:, :2], precise=True)
    np.testing.assert_allclose(rows, with_memory(seen, memory).observations, atol=1e-9)


@pytest.mark.parametrize("actions", [box(1, 0, 1), choices(3)], ids=["quantity", "choice"])
def test_act_and_the_onnx_file_carry_the_same_state(log, tmp_path, actions):
    policy = Policy.from_bytes(remembering(fit_memory(log, actions, 2), actions).to_bytes())
    policy.export_onnx(tmp_path / "policy.onnx", sampled=False)
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    ours, theirs = policy.initial_state(), json.loads(session.get_modelmeta().custom_metadata_map["initial_state"])
    for observation in log.observations[:100]:
        action, ours = policy.act(observation, deterministic=True, state=ours)
        exported, (theirs,) = session.run(None, {"observations": observation[None], "state": np.float32([theirs])})
        np.testing.assert_allclose(exported[0], action, atol=1e-3)
        np.testing.assert_allclose(theirs, ours, atol=1e-5)
    assert ours.any()


def test_the_exported_file_plays_the_policys_episodes_with_a_budget_too(log, tmp_path):
    source = SOURCE.with_episode_limits({"cost": 30})
    envs = probe(source)
    policy = remembering(fit_memory(log, box(1, 0, 1), 2), Actions.of(envs.action_space), envs.observation_space)
    policy.export_onnx(tmp_path / "policy.onnx", sampled=True)
    agents = policy, load_agent(str(tmp_path / "policy.onnx"))
    ours, theirs = (run_episodes(agent, source, 12, 0, "evaluation") for agent in agents)
    np.testing.assert_allclose(theirs.actions, ours.actions, atol=2e-3)


def test_a_forgotten_state_is_an_error_and_any_policy_takes_one(log):
    policy, plain = remembering(fit_memory(log, box(1), 2), box(1)), random_policy(2, box(1))
    with pytest.raises(UserError, match="initial_state"):
        policy.act([40, 50])
    actions, states = policy.act(log.observations[:5], state=policy.initial_state())
    assert (actions.shape, states.shape) == ((5, 1), (5, 12))
    assert plain.act([40, 50], True, state=plain.initial_state())[0] == plain.act([40, 50], True)


@pytest.mark.parametrize("name", ["BC", "IQLearn", "CCIL"])
def test_each_kind_of_learner_gives_a_policy_that_acts_on_the_past(log, name):
    config = delivery(name, 0, HEATER, log, memory=True, **BRIEF[name]).imitation(skip_checks=True)
    with trained(config, 2) as algorithm:
        policy = algorithm.trained_policy()
    first, state = policy.act([40, 50], True, state=policy.initial_state())
    assert policy.act([40, 50], True, state=state)[0] != first
