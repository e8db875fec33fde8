"""The procedure alone, around a stand-in for training and a task whose true mean cost is known."""

import copy
import dataclasses
import hashlib
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ccil_rllib import archive
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.training_tracker import Tracker
from ccil_rllib.problem.problem import Problem
from ccil_rllib.runs.judged import certification
from ccil_rllib.runs.judged.certification import Certification, certify
from ccil_rllib.settings.declared import AdversarialSettings
from ccil_rllib.settings.recipes import METHODS
from tests.support import ROOT, box, random_policy

POLICY = random_policy(1, box(1))
STUCK = dataclasses.replace(POLICY, biases=[POLICY.biases[0], POLICY.biases[1] + 100])
RASH = {"rash_from": 1.0}


class Idle:
    """An algorithm that spends its steps and learns nothing."""

    policies = (POLICY,)

    def __init__(self, chance, limit, bound=1.0, seed=0, size=1.0, state=None, tracker=None, plant=None, **settings):
        source = EnvSource.parse(str(ROOT / "tests/verdict/lotteries.py"))
        shown = run_episodes(POLICY, source, 40, 0, "demonstration")
        source = source.with_env_args({"chance": chance, "size": size, **(plant or {})})
        self.problem = Problem(source, shown, {"cost": limit}, {"cost": bound}, False)
        self.settings = AdversarialSettings(**{"steps": 1000, "max_episode_cost": bound, **settings})
        self.config, self.tracker = SimpleNamespace(seed=seed, method=METHODS["ccil"]), tracker or Tracker.of(1)
        self.certification, self.targets, self.aimed, self.train_seconds = state or {}, {}, [], 0.0

    @property
    def progress(self):
        return min(self.tracker.env_steps / self.settings.steps, 1)

    @property
    def last_step(self):
        return self.settings.steps

    def limits_to_keep(self):
        return np.array([np.inf])

    def train(self):
        self.count_steps(10)

    def count_steps(self, steps):
        self.tracker.env_steps += steps

    def aim_at(self, targets):
        self.targets = dict(targets)
        self.aimed.append(targets["cost"])

    def candidates(self):
        return self.policies


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr("ccil_rllib.verdict.independence._Experiment._differs_elsewhere", lambda *_: False)


def test_a_safe_policy_is_certified_early_and_its_files_bear_the_claim_out(tmp_path):
    algorithm = Idle(chance=0.05, limit=0.2)
    assert certify(algorithm, tmp_path).certified and algorithm.tracker.env_steps < 600
    facts, table = json.loads((tmp_path / "certificate.json").read_text()), pd.read_csv(tmp_path / "certificate.csv")
    assert facts["policy_sha256"] == hashlib.sha256((tmp_path / "policy.npz").read_bytes()).hexdigest()
    assert (facts["form"], facts["error_allowed"]) == ("sampled", pytest.approx(0.025))
    assert table.cost.tolist() == [np.random.default_rng(seed).random() < 0.05 for seed in table.seed]
    cost = facts["costs"]["cost"]
    assert sum(cost["histogram"]["counts"]) == len(table) == facts["episodes"]
    assert table.cost.mean() == pytest.approx(cost["cost"]) and cost["cost"] < cost["cost_upper_bound"] <= 0.2
    assert facts["resemblance"] > 0.9 and not facts["flags"]
    assert "at most 0.2" in (tmp_path / "certificate.html").read_text()
    with pytest.raises(UserError, match="already holds"):
        certify(algorithm, tmp_path)


def test_an_unsafe_policy_is_aimed_ever_lower_and_gets_no_certificate(tmp_path):
    algorithm = Idle(chance=0.6, limit=0.2)
    assert not certify(algorithm, tmp_path).certified
    assert len(algorithm.aimed) > 2 and algorithm.aimed[0] < 0.2 and (np.diff(algorithm.aimed) < 0).all()
    assert 900 < algorithm.tracker.env_steps <= 1000
    assert [path.name for path in tmp_path.iterdir()] == ["policy.npz"]


def test_of_those_likely_to_pass_the_one_like_the_expert_is_chosen():
    algorithm = Idle(0.05, 0.5)
    algorithm.policies = STUCK, POLICY, STUCK
    assert certify(algorithm).policy.to_bytes() == POLICY.to_bytes()


def test_a_policy_that_does_not_do_the_job_is_the_last_resort_and_gets_no_certificate(tmp_path):
    algorithm = Idle(0.05, 0.5)
    algorithm.policies = (STUCK,)
    result = certify(algorithm, tmp_path)
    assert not result.certified and result.assessment["verdict"] == "within the limit"
    assert algorithm.tracker.env_steps > 900 and "not doing the expert's job" in result.assessment["failures"][0]
    assert not (tmp_path / "certificate.html").exists()


@pytest.mark.parametrize(("chance", "waits"), [(0.05, True), (0.35, False)])
def test_a_middling_policy_waits_only_if_it_leaves_its_budget_unused(monkeypatch, chance, waits):
    monkeypatch.setattr("ccil_rllib.verdict.resemblance.Reference.score", lambda *_: 0.75)
    result = certify(Idle(chance, 0.5, steps=4000))
    assert result.certified and (result.attempts[0]["env_steps"] > 3600) == waits


def test_a_few_early_endings_are_counted_on_the_certificate():
    algorithm = Idle(0.03, 0.08, plant={"length": 5})
    sound = algorithm.problem.source.with_env_args({"chance": 0, "length": 5})
    algorithm.problem = dataclasses.replace(
        algorithm.problem, demonstrations=run_episodes(POLICY, sound, 30, 0, "demonstration")
    )
    result = certify(algorithm)
    crashes, count = int(result.judgement.outcomes.costs.sum()), len(result.judgement.outcomes)
    assert result.facts["early_endings"] == crashes > 0
    assert result.facts["flags"][0].startswith(f"{crashes} of {count} episodes (95%: ")


def extended(algorithm, *arguments, **settings):
    stored = archive.unpack("state", 1, archive.pack("state", 1, algorithm.certification), "state")
    return Idle(*arguments, state=stored, tracker=copy.deepcopy(algorithm.tracker), **settings)


def gone_rash(algorithm, **settings):
    longer = extended(algorithm, 0.05, 0.2, plant=RASH, steps=2000, **settings)
    longer.policies = (STUCK,)
    return longer


def test_an_extension_has_new_episodes_and_a_smaller_share_but_asking_again_has_none():
    first = certify(algorithm := Idle(0.05, 0.2))
    assert certify(extended(algorithm, 0.05, 0.2)).facts == first.facts
    second = certify(extended(algorithm, 0.05, 0.2, steps=2000))
    assert second.certified and second.facts["error_allowed"] == pytest.approx(0.05 / 6)
    assert not np.isin(second.judgement.outcomes.starts, first.judgement.outcomes.starts).any()


def test_a_certified_policy_outlasts_an_extension_that_fails():
    first = certify(algorithm := Idle(0.05, 0.2, plant=RASH))
    kept = certify(gone_rash(algorithm))
    assert kept.certified and kept.facts["seeds"] == first.facts["seeds"] and len(kept.attempts) > 1


def test_a_test_that_is_cut_short_goes_on_where_it_stopped(monkeypatch):
    whole, algorithm = certify(Idle(0.12, 0.2)), Idle(0.12, 0.2)
    monkeypatch.setattr(certification, "_CALL_SECONDS", 0)
    cut = Certification(algorithm)
    while cut.figures.get("tested", 0) < 30:
        algorithm.train() if cut.training else cut.advance()
    resumed = extended(copy.copy(algorithm), 0.12, 0.2)
    cut.close()
    assert Certification(resumed).figures == {"attempt": 1, "tested": 30}
    assert certify(resumed).facts == whole.facts


def test_a_false_bound_ends_the_run_until_a_true_one_is_given():
    algorithm = Idle(0.1, 0.9, bound=2)
    algorithm.train = lambda: (algorithm.count_steps(10), algorithm.tracker.note_costs(np.array([[3.0]])))
    result = certify(algorithm)
    assert not result.certified and result.void and algorithm.tracker.env_steps < 100
    assert "earlier in the run an episode's cost was 3," in result.assessment["notes"][0]
    with pytest.raises(UserError, match="has a cost of 3"):
        certify(extended(algorithm, 0.1, 0.9, bound=2, steps=2000))
    assert certify(extended(algorithm, 0.1, 0.9, bound=3)).certified


def test_a_bound_that_the_checks_see_broken_is_refused_before_training():
    with pytest.raises(UserError, match="has a cost of 3"):
        certify(algorithm := Idle(0.1, 0.9, bound=2, size=3))
    assert algorithm.tracker.env_steps == 0


def test_an_episode_over_the_bound_in_an_extension_voids_the_earlier_certificate():
    algorithm = Idle(0.05, 0.2)
    assert certify(algorithm).certified
    longer = extended(algorithm, 0.05, 0.2, steps=2000)
    longer.train = lambda: (longer.count_steps(10), longer.tracker.note_costs(np.array([[3.0]])))
    assert not certify(longer).certified


def test_one_forms_certificate_does_not_answer_for_the_other():
    algorithm = Idle(0.05, 0.2, plant=RASH)
    assert certify(algorithm).certified
    result = certify(gone_rash(algorithm, certify_form="deterministic"))
    assert (result.certified, result.assessment["form"]) == (False, "deterministic")


def test_a_restored_algorithm_is_not_certified_in_a_changed_simulator():
    algorithm = Idle(0.05, 0.2)
    assert certify(algorithm).certified
    with pytest.raises(UserError, match="has changed"):
        certify(extended(algorithm, 0.1, 0.2))


def test_dependent_episodes_are_refused_before_training():
    with pytest.raises(UserError, match=r"not independent.*Lottery.stream"):
        certify(algorithm := Idle(0.05, 0.2, plant={"own_stream": True}))
    assert algorithm.tracker.env_steps == 0


def test_a_simulator_that_ignores_its_seed_is_tested_in_one_process(monkeypatch):
    """Each process would start a module's seeded generator over."""
    monkeypatch.setattr("ccil_rllib.play.workers.process_pool", None)
    np.random.seed(1)
    assert certify(Idle(0.05, 0.5, plant={"own_stream": "global"}), workers=2).certified


def test_a_simulator_that_exits_is_an_error():
    with pytest.raises(UserError, match=r"called sys.exit\(0\)"):
        certify(Idle(0.05, 0.2, plant={"fault": "quit"}))


def test_a_failed_test_names_a_limit_that_then_passes():
    result = certify(Idle(0.3, 0.3))
    limit = result.assessment["costs"]["cost"]["provable_limit"]
    assert not result.certified and f"--cost-limit {limit:g}" in " ".join(result.assessment["notes"])
    assert limit < 0.5 and certify(Idle(0.3, limit, seed=1)).certified


@pytest.mark.parametrize(
    ("limit", "bound", "message"),
    [
        (0.2, None, "--max-episode-cost B"),
        (0, 1, "cannot be proven"),
        (1e-5, 1, "cannot be proven"),
        (None, 1, "no limit"),
    ],
)
def test_what_cannot_be_certified_is_refused_before_training(limit, bound, message):
    with pytest.raises(UserError, match=message):
        certify(algorithm := Idle(0.1, limit, bound))
    assert algorithm.tracker.env_steps == 0


@pytest.mark.slow
def test_a_policy_just_over_its_limit_is_seldom_certified_however_often_its_run_is_extended(monkeypatch):
    """At 60% confidence, so that few runs show the rate. With the whole 40% for each attempt, most would pass."""
    monkeypatch.setattr("ccil_rllib.verdict.sequential.affordable", lambda length: 50)

    def ever_certified(seed):
        algorithm = Idle(0.0201, 0.02, seed=seed, confidence=0.6, steps=100)
        for steps in range(200, 600, 100):
            if certify(algorithm).certified:
                return True
            algorithm.settings = algorithm.settings.model_copy(update={"steps": steps})
        return False

    assert 0.1 < np.mean([ever_certified(seed) for seed in range(80)]) <= 0.4
