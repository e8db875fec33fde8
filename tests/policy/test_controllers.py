"""Judging and certifying a controller that is code or an ONNX file."""

import json

import numpy as np
import onnx
import pandas as pd
import pytest
from onnx import TensorProto, helper

from ccil_rllib.errors import UserError
from tests.support import DELIVERY, DELIVERY_LOG, TOYS, ccil, command, evaluated

CONTROLLERS = """
import numpy as np

class Ramp:
    def __init__(self, slope=0.1):
        self.slope, self.level = slope, 0.0
    def __call__(self, observation):
        self.level += self.slope
        return [self.level]

gentle, total, noise = Ramp(0.05), 0.0, np.random.default_rng(0)

def summing(observation):
    global total
    total += 0.01
    return [total]

def noisy(observation): return [noise.uniform(0.4, 0.5)]
def peeks(observation, env): return [env.count / 10]
def steady(observation): return [0.3]

def breaks(observation):
    return [np.array([1.0])[3]]
"""
COUNTER = "--env", f"{TOYS}:counter", "--episodes=12"
VAN = "--env", DELIVERY, "--max-episode-cost=80"


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(CONTROLLERS)
    return tmp_path / "own.py"


@pytest.mark.parametrize(("name", "total"), [("Ramp", 5.5), ("gentle", 2.75), ("peeks", 4.5)])
def test_each_episode_has_a_state_of_its_own_though_they_are_played_side_by_side(own, name, total):
    result = evaluated(f"{own}:{name}", *COUNTER, "--cost-limit=20")
    assert result["return_interval"] == pytest.approx([total, total]) and result["cost"] == 10


def test_a_state_that_episodes_would_share_is_refused_but_shared_noise_is_not(own):
    with pytest.raises(UserError, match="keeps its state in 'total'"):
        evaluated(f"{own}:summing", *COUNTER)
    assert 4 < evaluated(f"{own}:noisy", *COUNTER)["return"] < 5


def test_an_error_shows_the_controllers_own_line(own):
    with pytest.raises(UserError, match=r"IndexError.*own\.py, line 23: return \[np.array"):
        evaluated(f"{own}:breaks", *COUNTER)


def test_another_tools_recurrent_model_gets_its_state_back(tmp_path):
    values = [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, 1]) for name in ("x", "h", "u", "h_next")]
    nodes = [helper.make_node("Add", ["h", "step"], ["h_next"]), helper.make_node("Identity", ["h_next"], ["u"])]
    graph = helper.make_graph(
        nodes, "ramp", values[:2], values[2:], [onnx.numpy_helper.from_array(np.float32([0.1]), "step")]
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), tmp_path / "m.onnx")
    assert evaluated(tmp_path / "m.onnx", *COUNTER)["return"] == pytest.approx(5.5)


@pytest.mark.slow
def test_an_exported_model_gets_its_runs_figures_and_a_certificate_of_its_own(tmp_path):
    run, model, out = tmp_path / "run", tmp_path / "van.onnx", tmp_path / "proof"
    log = "--demos", DELIVERY_LOG, "--skip-checks", "--cost-limit=20"
    ccil("train", *VAN, *log, "--method=bc", "--set=max_updates=100", "--out", run)
    command("export", run, "--sampled", "--out", model, "--skip-checks")
    ours = evaluated(run, "--sampled", "--episodes=20")
    theirs = evaluated(model, *VAN, *log, "--episodes=20", "--out", tmp_path)
    assert ours.keys() == theirs.keys() and (tmp_path / "resemblance.png").exists()
    for key in ("return", "cost", "r_pen", "score", "resemblance", "cost_upper_bound"):
        assert theirs[key] == pytest.approx(ours[key], rel=1e-3)

    assert evaluated(model, *VAN, *log, "--certify", "--out", out)["form"] == "sampled"
    assert command("verify", out, model)[0] == 0
    command("export", run, "--out", tmp_path / "other.onnx", "--skip-checks")
    assert command("verify", out, tmp_path / "other.onnx")[0] == 3
    with pytest.raises(UserError, match=r"already holds a curve\.csv"):
        evaluated(model, *VAN, *log, "--certify", "--out", run)


@pytest.mark.slow
def test_a_controllers_certificate_outlasts_a_comment_but_not_an_edit(own, tmp_path):
    asked = f"{own}:steady", *VAN, "--certify", "--out", (out := tmp_path / "proof")
    assert not evaluated(*asked, "--cost-limit=2", status=3)["certified"] and command("verify", out)[0] == 3
    result, facts = evaluated(*asked, "--cost-limit=9"), json.loads((out / "certificate.json").read_text())
    assert facts["error_allowed"] == pytest.approx(0.05 / 6)  # the failure has spent its share
    assert result["cost"] == pytest.approx(pd.read_csv(out / "certificate.csv").cost.mean())
    assert evaluated(*asked, "--cost-limit=9") == result and "own.py:steady" in (out / "certificate.html").read_text()
    assert evaluated(out, "--episodes=5")["expert_cost"] == 9

    own.write_text(f"# tuned in March\n{CONTROLLERS}")
    assert command("verify", out)[0] == 0
    own.write_text(CONTROLLERS.replace("[0.3]", "[0.9]"))
    assert command("verify", out)[0] == 3
    with pytest.raises(UserError, match="holds a certificate for another policy"):
        evaluated(*asked, "--cost-limit=9")
