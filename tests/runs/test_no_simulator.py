"""Cloning a log alone, and taking that policy to a simulator later."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gymnasium import spaces

from benchmarks.no_simulator import TASKS, played
from ccil_rllib import Demonstrations, UserError, load_policy
from ccil_rllib.demos.native import write_native
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.problem.cheap_episodes import adjusted_costs, cheap_episodes
from ccil_rllib.problem.log_only import logged_spaces
from ccil_rllib.problem.start import adapted
from ccil_rllib.runs.local_run import prepare
from ccil_rllib.settings.methods import METHODS
from ccil_rllib.spaces.actions import Actions
from tests.support import DELIVERY, DELIVERY_LOG, command, evaluated, random_policy


def log_of(starts, costs, lengths=None, actions=None, **more):
    """Each episode stays at its start, and spreads its cost over its steps."""
    lengths = np.full(len(costs), 2) if lengths is None else np.array(lengths)
    observations = np.repeat(np.reshape(starts, (len(costs), -1)), lengths, axis=0)
    actions = np.zeros((lengths.sum(), 1)) if actions is None else np.array(actions)
    return Demonstrations(observations, actions, np.repeat(costs / lengths, lengths), lengths, **more)


def test_a_careless_driver_with_an_easy_start_is_not_preferred_to_a_careful_one_with_a_hard_start():
    distances, careless = np.linspace(2, 10, 40), np.arange(40) % 2
    log = log_of(distances, distances * (1 + careless / 2))
    assert careless[np.argsort(log.episode_costs)[:20]].sum() >= 6
    assert cheap_episodes(log, {"cost": 7}).tolist() == list(range(0, 40, 2))
    assert adjusted_costs(log)[::2, 0] == pytest.approx(6, rel=0.25)  # the mean distance


def test_a_start_that_says_nothing_leaves_the_costs_as_they_are():
    rng = np.random.default_rng(0)
    costs = rng.normal(0, 1, 200)
    assert adjusted_costs(log_of(rng.normal(size=(200, 3)), costs))[:, 0] == pytest.approx(costs)


def test_an_episode_that_was_cut_short_is_not_cheap_and_a_log_within_its_limit_is_kept_whole():
    log = log_of(np.zeros(8), np.array([5.0, 5, 5, 9, 9, 9, 9, 1]), lengths=[10] * 7 + [1])
    assert cheap_episodes(log, {"cost": 6}).tolist() == [0, 1, 2]
    assert len(cheap_episodes(log, {"cost": 6.6})) == 8


@pytest.mark.parametrize(
    ("actions", "masks", "space"),
    [
        ([[0.25], [0.5]], None, spaces.Box(0.25, 0.5, (1,))),
        ([[1], [3]], None, spaces.Discrete(3, start=1)),
        ([[0], [1]], np.ones((2, 4)), spaces.Discrete(4)),
        ([[0, 0.25], [1, 0.5]], None, spaces.Tuple([spaces.Discrete(2), spaces.Box(0.25, 0.5, ())])),
    ],
)
def test_the_action_space_is_the_narrowest_that_holds_the_log(actions, masks, space):
    assert logged_spaces(log_of([0.0], np.ones(1), actions=actions, action_masks=masks))[1].own == space


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method=ccil"], "CCIL needs a simulator"),
        (["--method=bc", "--certify"], "--certify needs a simulator"),
        (["--method=bc", f"--env={DELIVERY}"], "or else --no-simulator"),
    ],
)
def test_what_needs_a_simulator_says_so(flags, message, tmp_path):
    with pytest.raises(UserError, match=message):
        command("train", "--no-simulator", "--demos", DELIVERY_LOG, *flags, "--out", tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("space", [spaces.Discrete(5, start=-1), spaces.Box(-1, 3, (1,))])
def test_a_policy_of_two_logged_choices_acts_the_same_in_a_space_that_has_more(space):
    policy = replace(random_policy(3, Actions.of(spaces.Discrete(2, start=1))), untested=True)
    policy.biases[-1][:] = 0
    log = log_of(np.random.default_rng(0).normal(size=(300, 3)), np.ones(300))
    start = adapted(policy, policy.observations, Actions.of(space), log, False)
    before, after = (each.act_on_rows(log.observations, True) for each in (policy, start))
    assert start.actions.own == space and set(before.flat) == {1, 2}
    assert (after.round() == before).mean() > (0.99 if start.actions.discrete else 0.9)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A third of the van's drivers are careful, and spend 8. The others spend 18."""
    folder, (van, careful, careless) = tmp_path_factory.mktemp("mixed"), TASKS["Van"]
    write_native(played(van, [careful, careless, careless] * 8, 0), folder / "log.npz")
    flags = "--method=bc", "--cost-limit=10", "--set=max_updates=600", "--out", folder / "run"
    assert command("train", "--no-simulator", "--demos", folder / "log.npz", *flags)[0] == 0
    return folder / "run"


def test_it_learns_from_the_careful_drivers_and_gets_no_verdict(run):
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["untested"], summary["passed"], summary["verdict"]) == (True, None, None)
    assert "The policy is untested" in summary["notes"][-1]
    assert set(summary["episodes_kept"]) <= set(range(0, 24, 3)) and len(summary["episodes_kept"]) > 5
    assert load_policy(run).untested and load_policy(run).act([3.0, 0.45, 0]) == pytest.approx([0.45], abs=0.02)


def test_a_simulator_judges_it_later(run):
    result = evaluated(run, "--env", DELIVERY, "--episodes=20")
    assert result["costs"]["cost"]["limit"] == 10 and result["cost"] == pytest.approx(7.9, rel=0.1)


def test_a_run_in_a_simulator_starts_from_it_though_its_actions_are_wider(run):
    spec = prepare(
        EnvSource.parse(DELIVERY), METHODS["ccil"], {}, None, demos=str(run.parent / "log.npz"), start_from=run
    )
    start, rows = spec.problem.start, spec.problem.demonstrations.observations[:40]
    assert start.actions.own == spaces.Box(0, 1, (1,), np.float64) and not start.untested
    assert start.act(rows, True) == pytest.approx(load_policy(run).act(rows), abs=0.03)


def test_it_clones_on_one_thread_since_more_would_wait_for_any_busy_core(tmp_path):
    program = (
        "import sys, ccil_rllib, threadpoolctl\n"
        "ccil_rllib.train(None, 'bc', demos=sys.argv[1], out=sys.argv[2], settings={'max_updates': 10})\n"
        "print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})"
    )
    command = [sys.executable, "-c", program, DELIVERY_LOG, tmp_path / "run"]
    assert subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "2"}, text=True).split()[-1] == "{1}"
