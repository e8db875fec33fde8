import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from ccil_rllib import UserError, archive, load_policy
from ccil_rllib.policy.onnx_export import to_onnx
from ccil_rllib.policy.policy import FORMAT
from tests.support import box, choices, random_policy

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
