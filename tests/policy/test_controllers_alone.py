"""A controller is judged as it would run alone, and another tool's ONNX model acts by the right output."""

import numpy as np
import onnx
import pytest
from gymnasium import spaces
from onnx import TensorProto, helper

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.inspection.shared_state import check_agent
from ccil_rllib.policy.agents import load_agent
from tests.envs.simulators import Cart, Gears

RAMP = """
class Ramp:
    level = 0.0
    def __call__(self, o):
        self.level += 0.001
        return [self.level]
ramp = Ramp()
"""
NOISE = "import numpy as np\nrng = np.random.default_rng()\n"


class Unseeded(Cart):
    def reset(self, *, seed=None, options=None):
        return super().reset()


def controller(folder, code):
    (folder / "ramps.py").write_text(RAMP)
    (folder / "mine.py").write_text(code)
    return load_agent(str(folder / "mine.py"))


@pytest.mark.parametrize(
    "code",
    [
        "from ramps import Ramp\nramp = Ramp()\ndef policy(o): return ramp(o)",
        "import ramps\ndef policy(o): return ramps.ramp(o)",
        "import ramps\nclass policy:\n    def __call__(self, o): return ramps.ramp(o)",
        "import itertools\nticks = itertools.count()\ndef policy(o): return [next(ticks) / 1000]",
        "def policy(o, last=[0]):\n    old, last[0] = last[0], o[0] % 1\n    return [old]",
        "def make():\n    yield from (n / 999 for n in range(999))\nat = make()\ndef policy(o): return [next(at)]",
        "import ramps\ndef policy(o, env):\n    ramps.ramp.level *= env.steps > 0\n    return ramps.ramp(o)",
        "import ramps\ndef policy(o):\n    ramps.ramp.level *= o[1] > 0.2\n    return [0.5 + ramps.ramp(o)[0]]",
        "far = False\ndef policy(o):\n    global far\n    far = far or o[0] > 3.9\n    return [0.2 if far else 0.5]",
        f"{NOISE}import ramps\ndef policy(o): return ramps.ramp(o) + rng.random(1)",
    ],
)  # fmt: skip
def test_state_that_episodes_would_share_is_refused(code, tmp_path):
    with pytest.raises(UserError, match="keeps its state in"):
        check_agent(controller(tmp_path, code), EnvSource.from_factory("Cart", Cart))


def test_shared_state_is_found_in_a_simulator_that_ignores_its_seed(tmp_path):
    agent = controller(tmp_path, "import ramps\ndef policy(o): return ramps.ramp(o)")
    with pytest.raises(UserError, match=r"keeps its state in 'ramps\.ramp'"):
        check_agent(agent, EnvSource.from_factory("Unseeded", Unseeded))


@pytest.mark.parametrize(
    "code",
    [
        "from ramps import Ramp as policy",
        "from ramps import ramp as policy",
        f"{NOISE}log = []\ndef policy(o):\n    log.append(o)\n    return rng.random(1) * np.random.random()",
        "log = []\ndef policy(o, env):\n    log.append(o)\n    return env.np_random.random(1)",
        "import functools\ngain = functools.cache(lambda n: n / 9)\ndef policy(o): return [gain(round(o[0]))]",
    ],
)
def test_noise_a_log_and_a_cache_are_no_state(code, tmp_path):
    agent, source = controller(tmp_path, code), EnvSource.from_factory("Cart", Cart)
    check_agent(agent, source)
    assert run_episodes(agent, source, 3, 0, "evaluation").lengths.tolist() == [8] * 3


def test_a_forbidden_choice_reaches_the_simulator(tmp_path):
    with pytest.raises(TrainingError, match="gear 4 is forbidden"):
        run_episodes(
            controller(tmp_path, "def policy(o): return 4"), EnvSource.from_factory("G", Gears), 3, 0, "evaluation"
        )


def model(folder, outputs, form=None, noisy=(), states=()):
    """Each output is a constant, to which those that are `noisy` add a draw."""
    nodes, weights, results = [], [], []
    for name, values in outputs.items():
        weights.append(onnx.numpy_helper.from_array(np.float32(values), f"{name}_values"))
        nodes.append(helper.make_node("RandomNormalLike" if name in noisy else "Identity", [f"{name}_values"], [name]))
        results.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, np.shape(values)))
    inputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", 2]) for name in ("obs", *states)]
    graph = helper.make_graph(nodes, "actor", inputs, results, weights)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), folder / "m.onnx")
    return load_agent(str(folder / "m.onnx"), action_form=form)


def actions_of(agent, env=Cart):
    return set(run_episodes(agent, EnvSource.from_factory("env", env), 2, 0, "evaluation").actions.ravel())


UNITY = {
    "version_number": [3],
    "memory_size": [0],
    "continuous_actions": [[0.5]],
    "continuous_action_output_shape": [1],
}


@pytest.mark.parametrize(
    ("outputs", "options", "action"),
    [
        (UNITY, {}, 0.5),
        (UNITY | {"recurrent_out": [[0, 0]]}, {"states": ["recurrent_in"]}, 0.5),
        (UNITY | {"deterministic_continuous_actions": [[0.25]]}, {"noisy": ["continuous_actions"]}, 0.25),
        ({"17": [[0.5]], "18": [[0.9]], "27": [0.1]}, {}, 0.5),
        ({"value": [[0.9]], "pi": [[0.5]]}, {}, 0.5),
        ({"log_std": [[0.9]], "mu": [[0.5]]}, {}, 0.5),
        ({"output": [[0.5, -2]], "state_outs": [[0, 0]]}, {"form": "unit", "states": ["state_ins"]}, 0.75),
        ({"embeddings": [[0, 0]], "action_dist_inputs": [[0.5, -2]]}, {"form": "clip"}, 0.5),
    ],
)
def test_the_action_is_found_among_a_models_outputs(outputs, options, action, tmp_path):
    agent = model(tmp_path, outputs, **options)
    assert actions_of(agent) == {action} and agent.form(False) == "deterministic"


def test_logits_give_the_likeliest_allowed_choice(tmp_path):
    assert actions_of(model(tmp_path, {"output": [[3, 1, 0, 2]]}), Gears) == {1, 4}


def test_means_in_a_unit_range_need_no_option(tmp_path):
    unit = type("Unit", (Cart,), {"action_space": spaces.Box(-1, 1, (1,))})
    assert actions_of(model(tmp_path, {"output": [[-0.5, -2]]}), unit) == {-0.5}


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"a": [[0.5]], "b": [[0.9]]}, r"are a \(1\), b \(1\)"),
        ({"a": [[0.5, 0.5, 0.5]]}, r"are a \(3\)"),
        ({"output": [[0.5, -2]]}, "means and log deviations.*--demo-actions unit"),
    ],
)
def test_an_ambiguous_model_is_refused(outputs, message, tmp_path):
    with pytest.raises(UserError, match=message):
        actions_of(model(tmp_path, outputs))


def test_a_model_that_draws_noise_is_not_called_deterministic(tmp_path):
    assert model(tmp_path, UNITY, noisy=["continuous_actions"]).form(True) == "stochastic"
