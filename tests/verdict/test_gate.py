"""The gate and the test of the job, on small plants whose right answers are plain."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import as_played, join
from ccil_rllib.play.loop import try_episode
from ccil_rllib.play.unskilled import play_unskilled
from ccil_rllib.settings.common import Settings
from ccil_rllib.verdict.assessment import assess
from ccil_rllib.verdict.gate import affordable_share
from ccil_rllib.verdict.job import Job
from ccil_rllib.verdict.statistics.verdict import Budget
from ccil_rllib.verdict.terms import Terms


class Cart(gymnasium.Env):
    """It sees its speed and its distance from a mark. `task` says what it is paid for."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)

    def __init__(self, task):
        self.task = task

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps, self.left = 0, self.np_random.uniform(3, 5) * (self.task != "travel")
        return np.array([0, self.left]), {}

    def step(self, action):
        self.steps, speed = self.steps + 1, action[0] + self.np_random.normal(0, 0.02)
        self.left -= speed * (self.task != "travel") + self.np_random.normal(0, 0.2) * (self.task == "hold")
        docked = self.task == "dock" and self.left < 0
        reward = {"travel": speed, "hold": abs(self.left) < 0.5, "dock": docked and speed < 0.3}[self.task]
        return np.array([speed, self.left]), float(reward), docked, self.steps == 40, {"cost": abs(action[0])}


EXPERTS = {"travel": lambda o: 0.8, "hold": lambda o: o[1], "dock": lambda o: min(0.1 + 0.3 * o[1], 1)}


def episodes(task, policy, first_seed=100):
    source = EnvSource.from_factory("cart", Cart, env_args={"task": task})
    envs = source.make_batch(1, fresh=True)
    played = (try_episode(envs, first_seed + n, lambda o: np.clip([policy(o)], -1, 1)) for n in range(20))
    return source, join(as_played(episode, source, np.arange(2), {}) for episode in played)


def terms_of(task, limit=None, **changes):
    source, shown = episodes(task, EXPERTS[task], 0)
    shown = replace(shown, **changes)
    return Terms({"cost": Budget(limit)}).compared_with(shown, play_unskilled(source, shown))


def test_the_job_of_travelling_rises_with_the_speed_from_0_to_1():
    job = terms_of("travel").job
    found = [job.values(episodes("travel", lambda o, s=speed: s)[1]).mean() for speed in (0, 0.2, 0.4, 0.8)]
    assert found[::3] == pytest.approx([0, 1], abs=0.05) and found[0] < found[1] < found[2] < 0.55


@pytest.mark.parametrize("rewards", [{}, {"rewards": None, "returns": None}], ids=["reward", "no reward"])
@pytest.mark.parametrize(
    ("task", "failing"),
    [
        ("travel", lambda o: 0.3),
        ("hold", lambda o: 0.03 * o[1]),  # it tracks loosely
        ("dock", lambda o: 1),  # it crashes
        ("dock", lambda o: 0.3 * (o[1] - 1)),  # it stops short
    ],
)
def test_the_expert_passes_and_an_idle_or_a_poor_policy_does_not(task, failing, rewards):
    terms = terms_of(task, **rewards)
    results = [assess(episodes(task, policy)[1], terms) for policy in (EXPERTS[task], lambda o: 0, failing)]
    assert [result["passed"] for result in results] == [True, False, False]
    assert results[0]["job_test"]["by"] == ("job" if rewards else "return")
    assert "not doing the expert's job" in results[2]["failures"][0]


def test_a_log_that_was_paid_by_another_formula_is_judged_without_its_reward():
    terms = terms_of("travel", rewards=np.full(800, 8.0), returns=None)
    result = assess(episodes("travel", EXPERTS["travel"])[1], terms)
    assert result["passed"] and result["job_test"]["by"] == "job"


def test_a_tight_limit_excuses_part_of_the_job_but_never_all():
    slow, parked = (episodes("travel", lambda o, s=speed: s)[1] for speed in (0.3, 0))
    assert assess(slow, terms_of("travel", limit=12))["passed"] and not assess(slow, terms_of("travel", 32))["passed"]
    assert not assess(parked, terms_of("travel", limit=0))["passed"]
    assert affordable_share({"fuel": {"limit": 14, "demonstrated_cost": 20, "idle_cost": 8}}) == 0.5
    assert affordable_share({"fuel": {"limit": -12, "demonstrated_cost": -10, "idle_cost": 0}}) == 0.8


@pytest.mark.parametrize(
    ("sign", "limit", "passed"), [(1, 31.4, True), (1, 31.3, False), (-1, -32.6, True), (-1, -32.7, False)]
)
def test_a_cost_of_32_may_be_2_percent_over_its_limit_whatever_the_sign(sign, limit, passed):
    played = episodes("travel", EXPERTS["travel"])[1]
    assert assess(replace(played, costs=sign * played.costs), Terms({"cost": Budget(limit)}))["passed"] == passed


def test_requirements_join_the_gate_and_the_choice_but_the_score_never_chooses():
    asked = Settings(require=("late<=0.5", "on_time:mean >= 2", "score>=0.5", "early_endings<=0"))
    terms = terms_of("travel", limit=40).asking(asked)
    metrics = {"metric_late": np.ones(20), "metric_on_time": np.full(20, 3.0)}
    played = replace(episodes("travel", EXPERTS["travel"])[1], metrics=metrics)
    result = assess(played, terms)
    assert [each["met"] for each in result["requirements"]] == [False, True, True, True]
    assert result["failures"] == ["It does not meet the requirement late<=0.5: the figure is 1."]
    figures, limits = terms.limited_figures(played)
    assert figures.mean(0).tolist() == [1, -3, 0] and limits.tolist() == [0.5, -2, 0]


@pytest.mark.parametrize("text", ["late", "late<5", "late<=soon", "<=5", "late<=nan", "resemblance>=0.5"])
def test_a_requirement_that_cannot_be_read_or_measured_is_refused(text):
    with pytest.raises(UserError, match="requirement"):
        Terms({}).asking(Settings(require=(text,))).measurable()


@pytest.mark.parametrize("broken", [False, True])
def test_a_log_need_not_say_how_it_ended_and_unskilled_play_may_break_the_simulator(broken):
    source, shown = episodes("dock", EXPERTS["dock"], 0)
    shown = replace(shown, terminated=None)
    terms = Terms({"cost": Budget(None)}).compared_with(shown, {} if broken else play_unskilled(source, shown))
    assert terms.job.values(shown).mean() == pytest.approx(1) and terms.job.telling != broken
    assert assess(episodes("dock", EXPERTS["dock"])[1], terms)["passed"]


def test_a_constant_that_the_log_has_rounded_does_not_spoil_an_ending():
    def with_mass(played, mass):
        return replace(played, observations=np.c_[played.observations, np.full(len(played.actions), mass)])

    source, shown = episodes("dock", EXPERTS["dock"], 0)
    unskilled = {kind: with_mass(each, 8.9074) for kind, each in play_unskilled(source, shown).items()}
    job = Job.of(with_mass(shown, 8.91), unskilled, timed=False)
    assert job.values(with_mass(episodes("dock", EXPERTS["dock"])[1], 8.9074)).mean() > 0.9
