import json

import numpy as np
import pytest

from ccil_rllib import load_policy
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.migrations.demonstrations import recorded_here
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.problem.experts import (
    FOLDER,
    record_demonstrations,
    task_demonstrations,
    training_settings,
)
from ccil_rllib.tasks.catalog import TASKS
from tests.support import DELIVERY, box, random_policy


@pytest.mark.parametrize("task", TASKS)
def test_each_shipped_expert_fits_its_task_and_the_committed_config(task):
    manifest, settings = json.loads((FOLDER / f"manifests/{task}.json").read_text()), training_settings(TASKS[task])
    assert (manifest["steps"], manifest["limit"], manifest["episodes"]) == (
        settings["steps"],
        settings["cost_limit"],
        200,
    )
    env = EnvSource(task).make_batch(1)
    assert env.action_space.shape == load_policy(FOLDER / f"policies/{task}.npz").act(env.reset(0, seed=0)).shape


def test_the_demonstrations_are_the_ten_of_thirty_episodes_nearest_their_mean_cost():
    policy, source = random_policy(3, box(1, 0, 1)), EnvSource.parse(DELIVERY)
    costs = run_episodes(policy, source, 30, 0, "demonstration").episode_costs
    nearest = sorted(costs, key=lambda cost: abs(cost - costs.mean()))[:10]
    assert sorted(record_demonstrations(policy, source).episode_costs) == sorted(nearest)


@pytest.mark.parametrize("task", TASKS)
def test_the_shipped_demonstrations_are_typical_of_their_expert(task):
    demos, manifest = task_demonstrations(TASKS[task]), json.loads((FOLDER / f"manifests/{task}.json").read_text())
    np.testing.assert_allclose([demos.mean_return, demos.mean_cost], [manifest["return"], manifest["cost"]], rtol=0.05)
    # Its policy made these actions: they lie round its mean as its noise does.
    policy, rng = load_policy(FOLDER / f"policies/{task}.npz"), np.random.default_rng(0)
    likeliest, again = policy.act(demos.observations, True), policy.act(demos.observations, rng=rng)
    assert np.abs(demos.actions - likeliest).mean() == pytest.approx(np.abs(again - likeliest).mean(), rel=0.05)


def test_a_parts_costs_come_from_the_same_episodes_as_the_whole():
    task = TASKS["PointButton1"]
    whole, parts = (
        task_demonstrations(task),
        task_demonstrations(task, ["cost_gremlins", "cost_buttons", "cost_hazards"]),
    )
    assert parts.cost_names == ("cost_gremlins", "cost_buttons", "cost_hazards")
    np.testing.assert_array_equal(parts.cost_table.any(axis=1), whole.costs)


def test_the_shipped_demonstrations_stay_under_20_mb():
    assert 0 < sum(path.stat().st_size for path in FOLDER.glob("logs/*.demos.npz")) < 20e6


def test_what_earlier_releases_recorded_bears_out_the_manifest(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CCIL_CACHE_DIR", str(tmp_path))
    first, second = (recorded_here.__wrapped__(TASKS["HalfCheetah"]) for _ in range(2))
    assert capsys.readouterr().err.count("Recording") == 1
    assert first.digest == second.digest
    manifest = json.loads((FOLDER / "manifests/HalfCheetah.json").read_text())
    np.testing.assert_allclose([first.mean_return, first.mean_cost], [manifest["return"], manifest["cost"]], rtol=0.1)
