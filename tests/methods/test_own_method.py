"""A method in the user's own file."""

import json
import os
import shutil
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

import ccil_rllib
from ccil_rllib import archive
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, TrainingError, UserError
from ccil_rllib.learning.rule_state import from_plain, to_plain
from ccil_rllib.problem.problem import DemoOptions, pose_problem
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.recipes import find_method, resolve_settings
from tests.certificate.support import train
from tests.methods.support import BRIEF, delivery, learned, trained
from tests.support import DELIVERY, DELIVERY_LOG, ROOT

MINE = """
from collections import deque
from ccil_rllib import ConstraintRule

class Mine(ConstraintRule):
    keeps_limits = True

    class Settings:
        weight: float = 0.5

    def __init__(self, settings, limits):
        super().__init__(settings, limits)
        self.seen = deque(maxlen=5)

    def advantage(self, samples, episode_costs):
        return self.reward_advantage(samples) - self.settings.weight * self.cost_advantages(samples).sum(1)

    def update(self, episode_costs, held_out):
        self.seen.append(episode_costs[0])

    def metrics(self):
        return {"updates_seen": len(self.seen)}

    def get_state(self):
        return {"seen": self.seen}

    def set_state(self, state):
        self.seen = state["seen"]
"""
SHORT = {"batch_size": 200, "policy_updates": 1, "evaluation_episodes": 2}


def written(folder, text=MINE):
    (folder / "mine.py").write_text(text)
    return f"{folder}/mine.py:Mine"


def config(reference, **settings):
    built = ccil_rllib.config_for(reference).environment(DELIVERY).training(**SHORT, **settings)
    return built.imitation(demonstrations=DELIVERY_LOG, recipe="paper", skip_checks=True)


def spec(reference, steps):
    method, overrides = find_method(reference), SHORT | {"steps": steps}
    given = resolve_settings(method, "paper", overrides), EnvSource.parse(DELIVERY), DELIVERY_LOG
    return RunSpec(pose_problem(method, *given, DemoOptions(skip_checks=True)), method, "paper", 0, overrides)


def test_with_no_weight_on_the_cost_it_is_gail_to_the_last_bit_and_with_one_it_is_not(tmp_path):
    def actor(config):
        with trained(config, 2) as algorithm:
            return {k: v for k, v in learned(algorithm)["networks"].items() if k.startswith("actor.")}

    gail = actor(delivery("GAIL", **SHORT).imitation(recipe="paper", skip_checks=True))
    assert actor(config(written(tmp_path), weight="0")) == gail != actor(config(written(tmp_path)))


def test_its_state_is_resumed_and_an_edit_is_refused_but_a_comment_or_another_class_is_not(tmp_path):
    reference, out = written(tmp_path), tmp_path / "run"
    first = train(spec(reference, 400), out)
    written(tmp_path, f'"""Notes."""\n{MINE}\n# more\nclass Other(Mine):\n    pass\n')
    assert train(spec(reference, 800), out)["recipe_version"] == first["recipe_version"]
    assert [row["updates_seen"] for row in ccil_rllib.runs.folder.run_folder.read_curve(out)] == [1, 2, 3, 4]
    assert json.loads((out / "run.json").read_text())["settings"]["weight"] == 0.5
    written(tmp_path, MINE.replace(".sum(1)", ".max(1)"))
    with pytest.raises(UserError, match="its file has been edited"):
        train(spec(reference, 1200), out)


def test_an_edit_to_a_module_that_it_imports_counts(tmp_path, monkeypatch):
    digests = []
    for gain in (1, 2):
        monkeypatch.delitem(sys.modules, "rule_gains", raising=False)
        (tmp_path / "rule_gains.py").write_text(f"GAIN = {gain}")
        digests.append(find_method(written(tmp_path, f"import rule_gains\n{MINE}")).digest)
    assert digests[0] != digests[1]


def test_it_travels_with_its_settings_to_a_process_that_lacks_the_file(tmp_path):
    (folder := tmp_path / "laptop").mkdir()
    method = find_method(written(folder))
    sent = cloudpickle.dumps((method, resolve_settings(method, "fast", {"weight": 2})))
    shutil.rmtree(folder)
    program = "import pickle, sys; m, s = pickle.load(sys.stdin.buffer); print(m.rule.__name__, m.digest, s.weight)"
    found = subprocess.run([sys.executable, "-c", program], input=sent, capture_output=True, check=True)
    assert found.stdout.decode().split() == ["Mine", method.digest, "2.0"]


def test_rllibs_checkpoint_holds_it(tmp_path):
    with trained(config(written(tmp_path), weight=3), 1) as algorithm:
        restored = type(algorithm).from_checkpoint(algorithm.save_to_path(tmp_path / "checkpoint"))
    assert (restored.settings.weight, restored.train()["updates_seen"]) == (3, 2)
    restored.stop()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "episode_costs[0])",
            "episode_costs[7])",
            r"Mine.update failed with IndexError.*mine\.py, line 19: self.seen.app",
        ),
        (".sum(1)", "", r"one value for each row, of the shape \(200,\), not \(200, 200\).*mine\.py, line 15"),
        ("- self.settings.weight", "- float('nan')", "not finite"),
        ('"updates_seen"', '"cost"', "a figure 'cost' of its own"),
        ("super().__init__(settings, limits)", "pass", "must call super"),
        ('{"seen": self.seen}', '{"seen": self}', "cannot hold a Mine"),
    ],
)
def test_a_fault_while_it_runs_shows_the_users_own_line(tmp_path, old, new, message):
    with (
        pytest.raises(TrainingError, match=message),
        trained(config(written(tmp_path, MINE.replace(old, new))), 1) as a,
    ):
        a.snapshot()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mine(ConstraintRule)", "Mine", "must be a subclass"),
        ("class Mine", "class Mein", "Did you mean 'Mein'"),
        ("keeps_limits = True", "keeps_limits = true", r"NameError.*mine\.py, line 6"),
        ("keeps_limits = True", "keeps_limits True", r"SyntaxError.*line 6"),
        ("weight: float", "weight", "give weight a type"),
        ("weight: float = 0.5", "weight: float", "give weight a default"),
        ("weight: float = 0.5", "weight: float = 'high'", "defaults of their types"),
        ("weight: float", "gamma: float", "has a setting gamma already"),
        ("def advantage", "def advantages", "advantages is never used. Did you mean advantage"),
        ("keeps_limits = True", "keep_limits = True", "Did you mean keeps_limits"),
        ("def set_state", "def load_it", "both get_state and set_state"),
    ],
)
def test_a_fault_in_the_file_is_named_before_anything_runs(tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        find_method(written(tmp_path, MINE.replace(old, new)))


def test_its_settings_are_typed_and_a_state_that_would_be_lost_is_named(tmp_path):
    with pytest.raises(UserError, match="weight cannot be 'much'"):
        resolve_settings(find_method(written(tmp_path)), "fast", {"weight": "much"})
    with pytest.warns(DataWarning, match="a resumed run forgets"):
        find_method(written(tmp_path, MINE.replace("_state", "aside")))


def test_an_edit_that_keeps_the_files_size_and_time_is_the_code_that_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for weight in (0.5, 0.7):
        method = written(tmp_path, MINE.replace("0.5", str(weight)))
        os.utime(tmp_path / "mine.py", (1e9, 1e9))
        assert resolve_settings(find_method(method), "fast", {}).weight == weight


def test_a_checkpoint_gives_back_any_state_as_it_was():
    import torch

    rng, network = np.random.default_rng(1), torch.nn.Linear(2, 1)
    state = {3: (1, [np.float32(2.5), None]), "a/b": {"__array__": np.eye(2)}, "set": {"x"}}
    state |= {"rng": rng, "network": dict(network.state_dict())}
    found = from_plain(archive.unpack("x", 1, archive.pack("x", 1, {"own": to_plain(state)}), "it")["own"])
    assert found.pop("rng").random() == state.pop("rng").random() and repr(found) == repr(state)


SEAMS = {
    "reward": "def reward(self, transitions, learned): return WAY * transitions.actions[:, 0]",
    "cost": "def cost(self, transitions): return 1 - transitions.actions",
    "statistic": "def statistic(self, episode_costs, mean): return 0 * mean",
    "discriminator_loss": "def discriminator_loss(self, learner_logits, expert_logits, usual): return -usual",
    "policy_loss": "def policy_loss(self, observations, outputs): return -100 * outputs.mean()",
}
BOLD = {"critic_updates": 40, "critic_warmup_batches": 2, "exploration_noise": 1.0, "reach": 1.0, "drift": 0.3}
BOLD |= {"cloning_weight": 0, "warm_start_updates": 100}
"""With these, ten batches move the policy much further than another seed or processor does."""


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_each_seam_changes_what_is_learned_in_its_own_direction(tmp_path, recipe):
    way = -1 if recipe == "fast" else 1  # away from where the usual run takes the throttle

    def outcome(member):
        text = f"from ccil_rllib import LagrangianRule\nWAY = {way}\nclass Mine(LagrangianRule):\n    {member}"
        own = BRIEF["CCIL"] | BOLD if recipe == "fast" else {"policy_updates": 1, "max_kl": 0.002}
        built = ccil_rllib.config_for(written(tmp_path, text)).environment(DELIVERY)
        built.imitation(demonstrations=DELIVERY_LOG, recipe=recipe, skip_checks=True)
        with trained(
            built.training(**own | {"lambda_init": 0.5, "lambda_p": 0, "cost_limit": 5, "batch_size": 400}), 10
        ) as run:
            throttle = run.networks.policy_of(run.networks.actor).act(run.problem.inputs.observations, True)
            return {"throttle": throttle.mean(), **run.latest}

    usual, found = outcome("pass"), {name: outcome(member) for name, member in SEAMS.items()}
    assert all(found[name]["throttle"] > usual["throttle"] + 0.01 for name in ("cost", "policy_loss"))
    assert way * (found["reward"]["throttle"] - usual["throttle"]) > 0.01
    assert found["statistic"]["lambda"] < 0.5 < usual["lambda"]
    assert found["discriminator_loss"]["discriminator_accuracy"] < usual["discriminator_accuracy"]


WHOLE = """
from ccil_rllib import AdversarialAlgorithm, LagrangianRule

class Mine(AdversarialAlgorithm):
    rule = LagrangianRule

    class Settings:
        easing: float = 0.0

    def improve(self):
        decisions = self.collect()
        self.networks.actor.network.linears[-1].bias.data -= self.settings.easing
        return {"decisions": decisions.size}
"""


def test_a_whole_algorithm_gets_the_same_run_and_the_same_judge(tmp_path):
    asked = {"env": DELIVERY, "demos": DELIVERY_LOG, "method": written(tmp_path, WHOLE), "out": tmp_path / "run"}
    summary = ccil_rllib.train(**asked, settings=BRIEF["CCIL"] | {"easing": 0.03})
    assert (summary["passed"], summary["policy_origin"]) == (True, "trained")
    assert summary["cost"] < summary["expert_cost"]  # which the clone's is not
    assert ccil_rllib.runs.folder.run_folder.read_curve(tmp_path / "run")[0]["decisions"] == 400


@pytest.mark.slow
def test_the_example_keeps_the_van_to_its_limit():
    built = ccil_rllib.config_for(f"{ROOT}/examples/barrier.py").environment(DELIVERY)
    with trained(built.imitation(demonstrations=DELIVERY_LOG).training(evaluation_episodes=400)) as algorithm:
        result = algorithm.evaluate()
    assert result["cost"] < 1.01 * result["expert_cost"] and result["r_pen"] > 0.85
