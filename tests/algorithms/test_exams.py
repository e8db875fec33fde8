"""What the fast recipe's exams choose."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from ccil_rllib import Demonstrations
from ccil_rllib.algorithms.exam_record import ExamRecord
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.evaluation.exams import Exam
from tests.algorithms.support import delivery, trained
from tests.support import DELIVERY, TOYS

SMALL = {"hidden_sizes": (32, 32), "warm_start_updates": 300, "batch_size": 800}


class Follower(gymnasium.Env):
    """Keep up with a lead car. The gap's sensor is noisy, and the speedometer echoes the last action exactly."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), dtype=np.float64)
    action_space = gymnasium.spaces.Box(-3, 3, (1,), dtype=np.float64)
    steps = 0

    def _observe(self, speed):
        return np.array([self.gap + self.np_random.normal(0, 0.25), speed])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.lead, self.gap, self.time = self.np_random.uniform(-1, 1), self.np_random.uniform(-1, 1), 0
        return self._observe(self.gap), {}

    def step(self, action):
        Follower.steps += 1
        self.gap, self.time = self.gap + 0.05 * (self.lead - action[0]), self.time + 1
        lost = abs(self.gap) > 1.7
        return self._observe(action[0]), float(not lost), False, self.time == 100, {"cost": float(lost)}


def drivers_log():
    env, rows = Follower(), []
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        for _ in range(100):
            following, reward, *_, info = env.step(action := np.array([env.gap]))
            rows.append((observation, action, info["cost"], reward))
            observation = following
    observations, actions, costs, rewards = map(np.array, zip(*rows, strict=True))
    return Demonstrations(observations, actions, costs, np.full(20, 100), rewards=rewards)


def test_where_an_input_echoes_the_last_action_plain_cloning_fails_and_the_recipe_does_not():
    log = drivers_log()
    assert log.mean_return == 100
    with trained(delivery("BC", 0, Follower, log, max_updates=1500)) as plain:
        assert plain.evaluate()["return"] < 80
    with trained(delivery("CCIL", 0, Follower, log, steps=40_000, **SMALL), 0) as recipe:
        Follower.steps = 0
        recipe.train()
        assert recipe.tracker.env_steps == Follower.steps > 5000  # the contest's steps count
        assert recipe.evaluate()["return"] > 95


def test_training_that_wrecks_the_policy_returns_the_clone():
    wrecking = {"max_kl": 50, "anchor_weight": 0, "gamma": 0, "discriminator_lr": 1e-9}
    with trained(delivery("GAIL", steps=20_000, **SMALL, **wrecking)) as algorithm:
        assert algorithm.record.exams[-1].resemblance < 0.6
        assert algorithm.evaluate()["resemblance"] > 0.85
        assert 20_000 <= algorithm.tracker.env_steps < 20_100


def test_the_reward_chooses_nothing():
    van = EnvSource.parse(DELIVERY)

    def upside_down():
        return gymnasium.wrappers.TransformReward(van.make(), lambda reward: -reward)

    policies = []
    for env in (DELIVERY, upside_down):
        with trained(delivery("CCIL", env=env, steps=12_000, **SMALL)) as algorithm:
            policies.append(algorithm.trained_policy().act(np.eye(3), deterministic=True).tolist())
            assert len(algorithm.record.exams) > 2
    assert policies[0] == policies[1]


@pytest.mark.parametrize(("resemblance", "cost", "exams"), [(0.9, 5, 4), (0.9, 20, 7), (0.4, 5, 7)])
def test_a_run_waits_twice_as_long_for_a_policy_that_keeps_the_limit_and_does_the_job(resemblance, cost, exams):
    record, nothing = ExamRecord(), np.zeros(1)
    while not record.has_stalled(np.array([10.0]), patience=3):
        record.enter(Exam(resemblance, 0.0, nothing + cost, nothing, nothing, 10), {}, 0)
    assert len(record.exams) == exams


def test_without_steps_a_run_stops_when_it_stalls_and_goes_on_for_a_lower_aim():
    with trained(delivery("CCIL", patience=2, **SMALL)) as algorithm:
        assert algorithm.tracker.env_steps < 100_000
        snapshot = algorithm.snapshot()
        algorithm.aim_at({"cost": 5})
        assert algorithm.progress < 0.1
    with trained(delivery("CCIL", patience=2, steps=500_000, **SMALL), 0) as longer:
        longer.load_snapshot(snapshot)
        assert longer.progress == pytest.approx(algorithm.tracker.env_steps / 500_000)
        assert len(longer.candidates()) == len(algorithm.candidates()) > 1


@pytest.mark.parametrize(("terminated", "worth"), [(True, 100), (False, 1)])
def test_an_end_goes_on_paying_only_where_the_expert_reaches_one(terminated, worth):
    count = np.tile(np.arange(4.0), 5)
    log = Demonstrations(count, np.zeros(20), np.ones(20), np.full(5, 4), np.full(5, terminated))
    config = delivery("CCIL", 0, f"{TOYS}:falls", log).imitation(skip_checks=True)
    with trained(config, 0) as algorithm:
        rollout = algorithm.sample(128)
        paid = algorithm.learner.rewards(rollout)
        plain = algorithm.learner.rewards(replace(rollout, terminated=np.zeros(rollout.shape, bool)))
        assert rollout.terminated.any()
        assert paid / plain == pytest.approx(np.where(rollout.terminated, worth, 1))


@pytest.mark.parametrize(
    ("terminated", "recipe", "worth"), [(True, "fast", 1), (False, "fast", 100), (False, "paper", 1)]
)
def test_an_end_goes_on_costing_only_where_the_expert_reaches_none(terminated, recipe, worth):
    count = np.tile(np.arange(4.0), 5)
    log = Demonstrations(count, np.zeros(20), np.ones(20), np.full(5, 4), np.full(5, terminated))
    config = delivery("CCIL", 0, f"{TOYS}:falls", log).imitation(skip_checks=True, recipe=recipe)
    with trained(config, 0) as algorithm:
        rollout = algorithm.sample(128)
        assert rollout.terminated.any()
        assert algorithm.learner.costs(rollout)[..., 0] == pytest.approx(np.where(rollout.terminated, worth, 1))


class Ledge(gymnasium.Env):
    """Twenty steps that cost 1 each, whatever one does. An action over 0.6 falls off."""

    observation_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,), dtype=np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.np_random.random(1), {}

    def step(self, action):
        self.time += 1
        return self.np_random.random(1), 1.0, bool(action[0] > 0.6), self.time == 20, {"cost": 1.0}


@pytest.mark.parametrize(("absorbing", "stays_on"), [(True, True), (False, False)])
def test_a_limit_does_not_teach_the_policy_to_fall(absorbing, stays_on):
    rng = np.random.default_rng(0)
    log = Demonstrations(
        rng.random(600), rng.uniform(-0.5, 0.5, 600), np.ones(600), np.full(30, 20), np.zeros(30, bool)
    )
    pressed = {"cost_limit": 2, "lambda_init": 5, "exam_share": 0, "steps": 16_000, "absorbing_ends": absorbing}
    with trained(delivery("CCIL", 0, Ledge, log, **pressed, **SMALL).imitation(skip_checks=True)) as algorithm:
        assert (algorithm.evaluate()["return"] > 10) == stays_on


@pytest.mark.parametrize(
    ("method", "limit", "haste"), [("CCIL", 80, 1), ("CCIL", 20, 2), ("CCIL", 0, 3), ("GAIL", 20, 1)]
)
def test_a_limit_under_the_experts_cost_quickens_the_multiplier_and_eases_the_anchor(method, limit, haste):
    steady = np.repeat([0.2, 0.8], 400)  # held for as long as is allowed
    log = Demonstrations(np.zeros((800, 3)), steady, np.full(800, 0.1), np.full(2, 400))
    config = delivery(method, 0, DELIVERY, log, cost_limit=limit, longest_hold=9, lambda_i=0.9)
    with trained(config.imitation(skip_checks=True), 0) as algorithm:
        assert algorithm.learner.rule.settings.lambda_i == pytest.approx(0.04 * haste)
        assert algorithm.learner.anchor_scale == pytest.approx(46.77 / haste**1.5, rel=1e-3)


class Meter(gymnasium.Env):
    """Forty steps that cost 1 each, whatever one does."""

    observation_space = action_space = gymnasium.spaces.Box(0, 1, (1,), dtype=np.float64)

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return np.zeros(1), {}

    def step(self, action):
        self.time += 1
        return np.zeros(1), 0.0, False, self.time == 40, {"cost": 1.0}


@pytest.mark.parametrize(("method", "spent", "haste"), [("MALM", 10, 3), ("MALM", 32, 1), ("GAIL", 10, 1)])
def test_a_run_that_is_far_over_its_limit_halfway_hastens_and_resumes_so(method, spent, haste):
    log = Demonstrations(np.zeros(800), np.repeat([0.2, 0.8], 400), np.full(800, spent / 400), np.full(2, 400))
    settings = SMALL | {"longest_hold": 9, "lambda_i": 0.9, "lookahead": False, "steps": 40_000, "batch_size": 1600}
    config = delivery(method, 0, Meter, log, **settings).imitation(skip_checks=True)
    with trained(config, 0) as algorithm, trained(config, 0) as resumed:
        while algorithm.progress < 1:
            assert algorithm.learner.haste == 1 or algorithm.progress >= 0.5
            algorithm.train()
        resumed.load_snapshot(algorithm.snapshot())
        assert resumed.learner.anchor_scale == pytest.approx(46.77 / haste**1.5, rel=1e-3)
        if method == "MALM":
            rule = resumed.learner.rule
            rates = rule.multipliers[0].integral_gain, rule.meta_adams[0].lr
            assert rates == pytest.approx((0.04 * haste, 0.002 * 0.4 / 9 * haste))


@pytest.mark.parametrize(
    ("costly", "hold", "ends", "used"),
    [(1, 9, False, True), (5, 9, False, False), (1, 1, False, False), (1, 9, True, False)],
)
def test_the_lookahead_is_only_for_rare_costs_in_a_slow_system_that_runs_to_its_time_limit(costly, hold, ends, used):
    costs = (np.arange(800) % 10 < costly) * 1.0
    log = Demonstrations(np.zeros((800, 3)), np.repeat([0.2, 0.8], 400), costs, np.full(2, 400), np.full(2, ends))
    config = delivery("CCIL", 0, DELIVERY, log, longest_hold=hold)
    with trained(config.imitation(skip_checks=True), 0) as algorithm:
        assert (algorithm.learner.lookahead is not None) == used


def test_held_noise_slows_both_of_malms_steps_alike():
    """Otherwise the outer step, which ignores the limit, would hold the cost well over it."""
    log = Demonstrations(np.zeros((800, 3)), np.repeat([0.2, 0.8], 400), np.full(800, 0.1), np.full(2, 400))
    config = delivery("MALM", 0, DELIVERY, log, longest_hold=8, lambda_i=0.4, meta_lr=0.002)
    with trained(config.imitation(skip_checks=True), 0) as algorithm:
        rule = algorithm.learner.rule
        assert (rule.multipliers[0].integral_gain, rule.meta_adams[0].lr) == pytest.approx((0.02, 0.0001))
