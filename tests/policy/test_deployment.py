import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

from ccil_rllib import UserError, archive, load_policy
from ccil_rllib.policy.onnx_export import to_onnx
from ccil_rllib.policy.policy import FORMAT
from ccil_rllib.spaces.memory import Memory
from ccil_rllib.spaces.observations import Observations
from tests.support import box, choices, random_policy, unbounded

KINDS = {"gaussian": box(2, 0, 3), "squashed": box(2, -4, 1), "categorical": choices(4, start=2)}
OBSERVATIONS = 4 * np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_onnxruntime_gives_the_actions_of_the_saved_policy(kind, sampled, tmp_path):
    policy = random_policy(3, KINDS[kind], kind)
    policy.save(tmp_path / "policy.npz")
    inputs = {"observations": OBSERVATIONS}
    if sampled:
        inputs["noise"] = policy.noise(np.random.default_rng(1), 200).astype(np.float32)
    (actions,) = onnxruntime.InferenceSession(to_onnx(load_policy(tmp_path), sampled)).run(None, inputs)
    np.testing.assert_allclose(actions, policy.act(OBSERVATIONS, not sampled, np.random.default_rng(1)), atol=2e-4)
    assert len(np.unique(actions)) > 1


def test_acting_imports_neither_ray_nor_pytorch(tmp_path):
    random_policy(3, box(2)).save(tmp_path / "policy.npz")
    script = (
        "import sys, ccil_rllib; action = ccil_rllib.load_policy(sys.argv[1]).act([0, 1, 2]);"
        "print(action.shape, 'ray' in sys.modules, 'torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True) == "(2,) False False\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (random_policy(3, box(2)).to_bytes()[:900], "damaged"),
        (archive.pack(FORMAT, 99, {}), "format version 99"),
        (archive.pack("ccil-rllib checkpoint", 1, {}), "is a ccil-rllib checkpoint file"),
    ],
    ids=["cut short", "newer", "another kind"],
)
def test_a_wrong_policy_file_is_refused(content, message, tmp_path):
    (tmp_path / "policy.npz").write_bytes(content)
    with pytest.raises(UserError, match=message):
        load_policy(tmp_path)


@pytest.mark.parametrize("observation", [[1, 2], [0, np.nan, 0], {"a": 1}, None, "abc", [[1, 2, 3], [1]]])
def test_a_wrong_observation_is_refused(observation):
    with pytest.raises(UserError, match="observation"):
        random_policy(3, box(2)).act(observation)


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_policy_acts_and_is_exported_in_the_form_that_its_file_holds(deterministic, tmp_path):
    replace(random_policy(3, box(2)), deterministic=deterministic).save(tmp_path / "policy.npz")
    policy = load_policy(tmp_path)
    assert np.array_equal(policy.act(OBSERVATIONS), policy.act(OBSERVATIONS)) == deterministic
    for sampled, tested in ((None, None), (deterministic, "false")):
        policy.export_onnx(tmp_path / "a.onnx", sampled)
        session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
        assert (len(session.get_inputs()) == 1) == (deterministic == (sampled is None))
        assert session.get_modelmeta().custom_metadata_map.get("tested") == tested


def everything(actions):
    """A policy with a budget and memory, and with a mask if it chooses."""
    memory = Memory.fit(OBSERVATIONS, OBSERVATIONS[:, : len(actions.quantities)], np.array([200]))
    layout = Observations(unbounded(3).own, {"fuel": 5.0}, int(actions.counts.sum()), memory)
    return replace(random_policy(layout.shape[0], actions), observation_space=layout)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("kind", ["gaussian", "categorical"])
def test_a_bad_reading_in_any_input_gives_no_action_and_keeps_the_state(kind, bad):
    session = onnxruntime.InferenceSession(to_onnx(everything(KINDS[kind]), sampled=True))
    sound = {each.name: np.ones((2, each.shape[1]), np.float32) for each in session.get_inputs()}
    expected = session.run(None, sound)
    spoilt = [{name: values * np.float32([[bad], [1]])} for name, values in sound.items()]
    spoilt += [{"action_mask": np.float32([[0] * 4, [1] * 4])}] * (kind == "categorical")
    for change in spoilt:
        actions, state = session.run(None, sound | change)
        assert np.isnan(actions[0]).all() if kind == "gaussian" else actions[0] == -(2**63)
        np.testing.assert_array_equal(state[0], (sound | change)["state"][0])
        assert np.array_equal(actions[1], expected[0][1]) and np.array_equal(state[1], expected[1][1])
