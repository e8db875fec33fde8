"""From a function, an ONNX model or a run to demonstrations."""

import gymnasium
import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.recording import record
from tests.support import DELIVERY, ROOT, TOYS, box, random_policy

CONTROLLERS = """
def eager(observation): return [0.4 * observation[0]]
def peeks(simulator, observation): return [simulator.count / 10]
def listens(observation, info): return [info.get("cost", 0) / 2]
def answers(observation): return observation["light"] + 1
def invents(observation): return 7
def wide(observation): return [0, 0]
def breaks(observation): return {}["gear"]
class Counts:
    calls = 0
    def __call__(self, observation):
        self.calls += 1
        return [self.calls / 10]
"""


@pytest.fixture
def play(tmp_path):
    (tmp_path / "own.py").write_text(CONTROLLERS)
    return lambda toy, name: record(EnvSource.parse(f"{TOYS}:{toy}"), f"{tmp_path}/own.py:{name}", range(2))


@pytest.mark.parametrize(
    ("name", "actions"),
    [
        ("eager", [0, 0.4, 0.8, 1]),
        ("peeks", [0, 0.1, 0.2, 0.3]),
        ("listens", [0, 0.5, 0.5, 0.5]),
        ("Counts", [0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_each_row_holds_the_observation_and_the_action_as_applied(play, name, actions):
    demos = play("falls", name)
    assert demos.observations[:, 0].tolist() == [0, 1, 2, 3] * 2
    assert demos.actions[:, 0] == pytest.approx(actions * 2)
    assert demos.returns == pytest.approx([sum(actions)] * 2)
    assert (demos.terminated.all(), demos.final_observations[0, 0], demos.mean_cost) == (True, 4, 4)


def test_a_controller_gets_the_environments_own_observation(play):
    assert play("signals", "answers").returns.tolist() == [10, 10]


@pytest.mark.parametrize(
    ("name", "message"),
    [("invents", "not an action of Discrete"), ("wide", "form of an action"), ("breaks", r"KeyError.*own\.py, line")],
)
def test_a_faulty_controller_is_named(play, name, message):
    with pytest.raises(UserError, match=message):
        play("signals", name)


def test_a_policy_and_its_onnx_model_give_the_same_episodes(tmp_path):
    policy, source = random_policy(3, box(1, 0, 1)), EnvSource.parse(DELIVERY)
    policy.save(tmp_path / "policy.npz")
    policy.export_onnx(tmp_path / "likeliest.onnx", sampled=False)
    policy.export_onnx(tmp_path / "sampled.onnx", sampled=True)
    run = record(source, str(tmp_path), range(2), deterministic=True)
    likeliest, sampled = (record(source, f"{tmp_path}/{name}.onnx", range(2)) for name in ("likeliest", "sampled"))
    np.testing.assert_allclose(run.actions, policy.act(run.observations, deterministic=True), atol=1e-4)
    np.testing.assert_allclose(likeliest.actions, run.actions, atol=1e-3)
    assert np.abs(sampled.actions - policy.act(sampled.observations, deterministic=True)).mean() > 0.02
    with pytest.raises(UserError, match="takes observations of the shape"):
        record(EnvSource.parse(f"{TOYS}:falls"), f"{tmp_path}/likeliest.onnx", range(1))


def test_an_environment_without_a_cost_gives_a_log_without_one(tmp_path):
    (tmp_path / "still.py").write_text("def policy(observation): return [0]")
    with pytest.warns(DataWarning, match="reports no cost"):
        assert record(EnvSource.parse("Pendulum-v1"), f"{tmp_path}/still.py", range(1)).costs is None


def test_the_example_pilot_lands():
    pytest.importorskip("Box2D", reason="needs the lander extra")
    example = ROOT / "examples/lander.py"
    demos = record(EnvSource.parse("LunarLander-v3", f"{example}:fuel"), f"{example}:pilot", range(5))
    assert demos.returns.min() > gymnasium.spec("LunarLander-v3").reward_threshold
    assert demos.costs.sum() == pytest.approx((demos.actions == 2).sum() + 0.1 * (demos.actions % 2).sum())
