"""The check before training: honest logs pass in silence, and each kind of fault is named."""

import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.experts import task_demonstrations
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.problem.recording import record
from ccil_rllib.settings.common import Settings
from ccil_rllib.settings.recipes import METHODS
from ccil_rllib.tasks.catalog import TASKS
from tests.problem import worlds
from tests.problem.worlds import WORLDS, Minefield, make, recorded

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning", "error::RuntimeWarning")


def pose(source, demos, options=DemoOptions(), **settings):  # noqa: B008
    return pose_problem(METHODS["ccil"], Settings(**settings), source, demos, options)


def as_a_table(demos):
    """Rounded, and without saying how its episodes ended."""
    rounded = {"observations": demos.observations.round(3), "costs": demos.costs.round(3)}
    return replace(demos, terminated=None, final_observations=None, **rounded)


def observed(change):
    return lambda demos: replace(demos, observations=change(demos.observations.astype(float)), final_observations=None)


def acted(change):
    return lambda demos: replace(demos, actions=change(demos.actions))


def each_episode(change):
    def apply(demos):
        return replace(
            demos, costs=np.concatenate([change(costs) for costs in np.split(demos.costs, demos.starts[1:])])
        )

    return apply


def cut(*lengths):
    def apply(demos):
        kept = np.minimum(np.resize(lengths, len(demos.lengths)), demos.lengths)
        steps = np.concatenate([start + np.arange(count) for start, count in zip(demos.starts, kept, strict=True)])
        arrays = {name: getattr(demos, name)[steps] for name in ("observations", "actions", "costs", "rewards")}
        return replace(demos, lengths=kept, terminated=None, final_observations=None, **arrays)

    return apply


def in_pairs(demos):
    per_episode = dict.fromkeys(("terminated", "returns", "final_observations"))
    return replace(demos, lengths=demos.lengths.reshape(-1, 2).sum(axis=1), **per_episode)


@pytest.mark.parametrize("world", WORLDS)
def test_an_honest_log_of_a_skilled_expert_passes_in_silence(world):
    source, demos = recorded(world)
    for log in (demos, as_a_table(demos.select(np.arange(3)))):
        assert list(pose(source, log).limits.values()) == pytest.approx([log.costs.sum() / len(log.lengths)])


def test_a_log_saved_in_half_precision_passes_in_silence():
    demos = task_demonstrations(TASKS["PointGoal1"])
    assert demos.observations[0, 2] == 9.8125  # gravity, which the environment gives as 9.81
    assert pose(EnvSource("PointGoal1"), demos).limits == demos.mean_costs


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_each_tasks_own_demonstrations_pass_in_silence(task):
    assert len(pose(EnvSource.parse(task), task).notes) == 1  # the limit's interval


FAULTS = {
    "swapped": ("delivery", observed(lambda o: o[:, [1, 0, 2]]), "--columns obs=obs_1,obs_0,obs_2"),
    "rotated": ("delivery", observed(lambda o: o[:, [2, 0, 1]]), "--columns obs=obs_1,obs_2,obs_0"),
    "swapped twins": ("pendulum", observed(lambda o: o[:, [1, 0, 2]]), "--columns obs=obs_1,obs_0,obs_2"),
    "reversed": ("cart", observed(lambda o: o[:, ::-1]), "--columns obs=obs_3,obs_2,obs_1,obs_0"),
    "swapped actions": ("puck", acted(lambda a: a[:, ::-1]), "--columns action=action_1,action_0"),
    "km/h": ("puck", observed(lambda o: o * [1, 1, 3.6, 3.6, 1, 1]), r"other units: obs_2 is about 3\.\d"),
    "kilometres": ("delivery", observed(lambda o: o / [1000, 1, 1]), r"other units: obs_0 is about 0\.00[01]"),
    "percent": ("delivery", observed(lambda o: o * [1, 1, 100]), "other units: obs_2 is about 100"),
    "Fahrenheit": ("kiln", observed(lambda o: 1.8 * o + 32), r"obs_0 is about 1\.8 times .*, plus 3[12]"),
    "kelvin": ("kiln", observed(lambda o: o + 273.15), r"obs_0 is about 1 times .*, plus 273"),
    "standardised": ("puck", observed(lambda o: (o - o.mean(0)) / o.std(0)), "saved normalised"),
    "from 0 to 1": ("pendulum", observed(lambda o: (o - o.min(0)) / np.ptp(o, axis=0)), "saved normalised"),
    "a sentinel": ("delivery", observed(lambda o: np.where(o == o[77, 0], -9999, o)), "step 37, column obs_0"),
    "one row late": ("delivery", lambda d: replace(d, observations=d.next_observations()), "after its action"),
    "unit actions": ("pendulum", acted(lambda a: a / 2), "--demo-actions unit"),
    "running total": ("delivery", each_episode(np.cumsum), "running total"),
    "running total of a rare cost": ("minefield", each_episode(np.cumsum), "running total"),
    "running total of a rising cost": ("flywheel", each_episode(np.cumsum), "running total|times the environment's"),
    "meter": ("ladder", lambda d: replace(d, costs=5000 + d.costs.cumsum()), "meter reading"),
    "gauge": ("delivery", each_episode(lambda c: 50 - c.cumsum()), "gauge"),
    "total on each row": ("delivery", each_episode(lambda c: 0 * c + c.sum()), "the episode's total"),
    "gallons": ("delivery", each_episode(lambda c: c / 3.785), r"about 0\.2\d* times"),
    "cents": ("minefield", each_episode(lambda c: 100 * c), "costs about 100, but 1 in play"),
    "units of a state's cost": ("flywheel", each_episode(lambda c: 3 * c), "the cost 'cost'"),
    "sign": ("puck", each_episode(np.negative), "about -1 times"),
    "another cost": ("puck", lambda d: replace(d, costs=np.abs(d.observations[:, 0])), "another cost"),
    "cut off": ("pendulum", cut(50), "cut off"),
    "cut off though it can fall": ("cart", cut(100), "cut off"),
    "cut off here and there": ("delivery", cut(9, 25, 17, 40), "cut off"),
    "cut off before its own clock": ("own clock", cut(13), "cut off"),
    "cut off before a terminal clock": ("terminal clock", cut(13), "cut off"),
    "run together": ("own clock", in_pairs, "too long.* the time limit is 40"),
    "run together under a terminal clock": ("terminal clock", in_pairs, "too long"),
}


@pytest.mark.parametrize(("world", "spoil", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_refused_with_its_cause(world, spoil, message):
    source, demos = recorded(world)
    with pytest.raises(UserError, match=f"{message}.*--skip-checks"):
        pose(source, spoil(demos))


def test_a_collision_in_one_of_two_episodes_is_no_fault():
    class Bumpy(Minefield):
        def move(self, state, action, rng):
            state[0] += rng.normal(0, 0.3) * (state[0] > 1)
            return super().move(state, action, rng)

    source = EnvSource.from_factory("bumpy", lambda: gymnasium.wrappers.TimeLimit(Bumpy(), 40))
    demos = record(source, f"{worlds.__file__}:minefield_expert", range(40))
    starts = demos.observations[demos.starts, 0]
    assert starts.max() > 1.5
    assert pose(source, demos.select(np.array([starts.argmax(), starts.argmin()]))).demonstrations


def test_a_timeout_that_only_failing_play_meets_is_not_the_time_limit():
    class Impatient(worlds.Ladder):
        def step(self, action):
            *rest, _, info = super().step(action)
            return *rest, self.count == 20 and self.state[0] < 15, info

    source = EnvSource.from_factory("impatient", lambda: gymnasium.wrappers.TimeLimit(Impatient(), 40))
    assert pose(source, recorded("ladder")[1]).limits == {"cost": 35 * 36 / 2}


def test_skip_checks_takes_the_log_as_it_is():
    source, demos = recorded("delivery")
    totals = each_episode(np.cumsum)(demos)
    assert pose(source, totals, DemoOptions(skip_checks=True)).limits == {
        "cost": pytest.approx(totals.costs.sum() / 20)
    }


def test_with_a_given_limit_neither_costs_nor_lengths_matter():
    source, demos = recorded("delivery")
    assert pose(source, each_episode(np.cumsum)(cut(13)(demos)), cost_limit=3).limits == {"cost": 3}


def test_a_log_that_starts_elsewhere_is_only_odd():
    source, demos = recorded("minefield")
    with pytest.warns(DataWarning, match="obs_0: its episodes start at"):
        pose(source, observed(lambda o: o + 10)(demos))


@pytest.mark.parametrize("change", [np.cumsum, lambda costs: 1000 * costs])
def test_a_few_episodes_with_costs_of_another_kind_are_refused(change):
    source, demos = recorded("delivery")
    costs = np.r_[demos.costs[:720], each_episode(change)(demos).costs[720:]]
    with pytest.raises(UserError, match=r"in 2 of the episodes.*episode 18.*--leave-out 18,19"):
        pose(source, replace(demos, costs=costs))


def test_a_last_episode_that_stops_early_is_only_odd():
    source, demos = recorded("own clock")
    with pytest.warns(DataWarning, match=r"episode 19: .*cut short.*--leave-out 19"):
        pose(source, cut(*[40] * 19, 7)(demos))


def test_ends_that_no_replay_reaches_are_said_to_be_taken_on_trust():
    source, demos = recorded("puck")
    assert "20 of the 20 demonstrations end before the time limit" in pose(source, as_a_table(demos)).notes[0]


def test_a_dicts_keys_give_away_columns_that_behave_alike():
    def keyed():
        space = gymnasium.spaces.Dict(dict.fromkeys("ab", gymnasium.spaces.Box(-9, 9, (1,), float)))
        return gymnasium.wrappers.TransformObservation(make("Minefield"), lambda o: {"a": o, "b": o}, space)

    source, demos = EnvSource.from_factory("keyed", keyed), observed(lambda o: o[:, [0, 0]])(recorded("minefield")[1])
    pose(source, replace(demos, observation_names=("A", "B")))
    with pytest.raises(UserError, match="--columns obs=A,B"):
        pose(source, replace(demos, observation_names=("B", "A")))


def test_an_environment_that_fails_later_is_left_for_training_to_report():
    class Fragile(Minefield):
        def move(self, state, action, rng):
            assert self.count < 15
            return super().move(state, action, rng)

    source = EnvSource.from_factory("fragile", lambda: gymnasium.wrappers.TimeLimit(Fragile(), 40))
    with warnings.catch_warnings(record=True) as caught:
        assert pose(source, recorded("minefield")[1]).limits["cost"] > 0
    assert not caught
