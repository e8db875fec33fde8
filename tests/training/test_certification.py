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
from ccil_rllib.evaluation.episodes import run_episodes
from ccil_rllib.evaluation.resemblance import Yardstick
from ccil_rllib.learning.recipes import METHODS
from ccil_rllib.learning.settings import AdversarialSettings
from ccil_rllib.problems.problem import Problem
from ccil_rllib.training import certification, margins
from ccil_rllib.training.certification import Certification, certify
from tests.evaluation.test_endings import landings
from tests.support import ROOT, box, random_policy

POLICY = random_policy(1, box(1))
STUCK = dataclasses.replace(POLICY, biases=[POLICY.biases[0], POLICY.biases[1] + 100])


class Idle:
    """An algorithm that spends its steps and learns nothing."""

    policies = (POLICY,)

    def __init__(self, chance, limit, bound=1.0, seed=0, size=1.0, state=None, steps_taken=0, **settings):
        source = EnvSource.parse(str(ROOT / "tests/evaluation/lotteries.py"))
        shown = run_episodes(POLICY, source, 40, 0, "demonstration")
        source = source.with_env_args({"chance": chance, "size": size})
        self.problem = Problem(source, shown, {"cost": limit}, {"cost": bound}, False)
        self.settings = AdversarialSettings(**{"steps": 1000, "max_episode_cost": bound, **settings})
        self.config, self.tracker = (
            SimpleNamespace(seed=seed, method=METHODS["ccil"]),
            SimpleNamespace(env_steps=steps_taken),
        )
        self.certification, self.targets, self.aimed, self.train_seconds = state or {}, {}, [], 0.0

    @property
    def progress(self):
        return min(self.tracker.env_steps / self.settings.steps, 1)

    def train(self):
        self.count_steps(10)

    def count_steps(self, steps):
        self.tracker.env_steps += steps

    def aim_at(self, targets):
        self.targets = dict(targets)
        self.aimed.append(targets["cost"])

    def candidates(self):
        return self.policies


def test_the_attempts_shares_never_exceed_the_whole():
    assert sum(map(margins.share_of, range(1, 10_000))) <= 1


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


def test_a_policy_that_does_not_do_the_job_is_the_last_resort_and_is_flagged(tmp_path):
    algorithm = Idle(0.05, 0.5)
    algorithm.policies = (STUCK,)
    result = certify(algorithm, tmp_path)
    assert result.certified and algorithm.tracker.env_steps > 900
    assert any("not doing the expert's job" in note for note in result.assessment["notes"])
    assert "by not doing the job" in result.facts["flags"][0] in (tmp_path / "certificate.html").read_text()


def test_strange_endings_are_flagged_on_the_certificate():
    result = certify(Idle(0.05, 0.5))
    terms = dataclasses.replace(result.terms, yardstick=Yardstick.of(landings(0)))
    (flag,) = dataclasses.replace(result, terms=terms, sample=landings(1, crashes=8)).facts["flags"]
    assert flag.startswith("8 of 50 episodes end")


def extended(algorithm, *arguments, **settings):
    stored = archive.unpack("state", 1, archive.pack("state", 1, algorithm.certification), "state")
    return Idle(*arguments, state=stored, steps_taken=algorithm.tracker.env_steps, **settings)


def test_an_extension_has_new_episodes_and_a_smaller_share_but_asking_again_has_none():
    first = certify(algorithm := Idle(0.05, 0.2))
    assert certify(extended(algorithm, 0.05, 0.2)).facts == first.facts
    second = certify(extended(algorithm, 0.05, 0.2, steps=2000))
    assert second.certified and second.facts["error_allowed"] == pytest.approx(0.05 / 6)
    assert not np.isin(second.outcomes.starts, first.outcomes.starts).any()


def test_a_certified_policy_outlasts_an_extension_that_fails():
    first = certify(algorithm := Idle(0.05, 0.2))
    kept = certify(extended(algorithm, 0.6, 0.2, steps=2000))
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
    result = certify(algorithm := Idle(0.1, 0.9, bound=2, size=3))
    assert not result.certified and result.assessment["void"]
    with pytest.raises(UserError, match="has a cost of 3"):
        certify(extended(algorithm, 0.1, 0.9, bound=2, size=3, steps=2000))
    assert certify(extended(algorithm, 0.1, 0.9, bound=3, size=3)).certified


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
    monkeypatch.setattr("ccil_rllib.training.selection.affordable", lambda length: 50)

    def ever_certified(seed):
        algorithm = Idle(0.0201, 0.02, seed=seed, confidence=0.6, steps=100)
        for steps in range(200, 600, 100):
            if certify(algorithm).certified:
                return True
            algorithm.settings = algorithm.settings.model_copy(update={"steps": steps})
        return False

    assert 0.1 < np.mean([ever_certified(seed) for seed in range(80)]) <= 0.4
