"""A search: its suggestions, its resumption and the sweep file that it ends with."""

import json
import os
import shutil

import pandas as pd
import pytest
import yaml

from ccil_rllib.envs.secrets import revealed
from ccil_rllib.errors import UserError
from ccil_rllib.files import write_json
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.search import Search
from tests.methods.test_own_method import MINE
from tests.support import DELIVERY, DELIVERY_LOG, ccil
from tests.sweeps.support import BRIEF, assert_mlflow_agrees, mlflow_runs, results, write_sweep

SPACE = {"limit_margin": {"uniform": [0.01, 0.9]}, "hidden_sizes": {"choice": [[8], [16, 16]]}}


def search(folder, samples=3, block=None, **keys):
    block = {"samples": samples, "metric": "r_pen", "space": SPACE} | (block or {})
    write_sweep(folder, **{"skip_checks": True, "seeds": [0, 4], "search": block} | keys)
    plan = Plan(folder / "sweep.yaml")
    plan.specs(False)
    return Search(plan, folder / "out", Folder.at(folder / "out"))


def run_to_the_end(job, summaries):
    """The best margin is 0.3."""
    while runs := job.suggest(summaries):
        summaries |= {name: {"r_pen": -abs(run.overrides["limit_margin"] - 0.3)} for name, run in runs.items()}


def test_it_closes_in_on_the_best_value_and_writes_a_plain_sweep_with_fresh_seeds(tmp_path):
    job, summaries = (
        search(tmp_path, 30, methods=["bc", "ccil"], block={"space": {"limit_margin": SPACE["limit_margin"]}}),
        {},
    )
    run_to_the_end(job, summaries)
    job.conclude(summaries, {0, 4})
    table, best = pd.read_csv(tmp_path / "out/search.csv"), yaml.safe_load((tmp_path / "out/best.yaml").read_text())
    assert len(summaries) == 60 and table.r_pen[-10:].median() > table.r_pen[:10].median()
    assert best["settings"]["limit_margin"] == table.limit_margin[table.r_pen.idxmax()] == pytest.approx(0.3, abs=0.03)
    assert "search" not in best and best["seeds"] == [5, 6, 7]
    assert [run.method.name for run in Plan(tmp_path / "out/best.yaml").runs.values()] == ["bc"] * 3 + ["ccil"] * 3


def test_it_moves_away_from_values_that_fail_and_never_picks_one(tmp_path):
    job, summaries = search(tmp_path, 30, block={"space": {"limit_margin": SPACE["limit_margin"]}}), {}
    while runs := job.suggest(summaries):
        for name, run in runs.items():  # one of the two seeds fails on two thirds of the range
            margin = run.overrides["limit_margin"]
            summaries[name] = (
                None if margin > 0.3 and run.seed else {"r_pen": 1 if margin > 0.3 else -abs(margin - 0.15)}
            )
    job.conclude(summaries, {0, 4})
    table, best = pd.read_csv(tmp_path / "out/search.csv"), yaml.safe_load((tmp_path / "out/best.yaml").read_text())
    assert table.r_pen.isna().tolist() == (table.limit_margin > 0.3).tolist()
    assert table.r_pen[10:].isna().mean() < 0.4 and 0.1 < best["settings"]["limit_margin"] < 0.2


def test_by_default_an_idle_policy_cannot_win_even_if_the_others_are_far_over_the_limit(tmp_path):
    job, summaries = search(tmp_path, 6, {"metric": ""}), {}
    while runs := job.suggest(summaries):
        for name, run in runs.items():
            is_idle = run.overrides["hidden_sizes"] == [8]
            summaries[name] = {"job": 0.02, "penalized_job": 0.02} if is_idle else {"job": 0.9, "penalized_job": -0.5}
    assert "penalized_job -0.5" in job.conclude(summaries, {0, 4})[0]
    assert 0.02 in set(pd.read_csv(tmp_path / "out/search.csv").penalized_job)


def test_a_search_from_before_the_test_of_the_job_keeps_its_metric(tmp_path):
    write_json(tmp_path / "out/search.json", {"version": 1, "space": SPACE, "suggestions": []})
    summaries = {name: {"penalized_resemblance": 0.7} for name in search(tmp_path, 1, {"metric": ""}).suggest({})}
    assert "penalized_resemblance 0.7" in search(tmp_path, 1, {"metric": ""}).conclude(summaries, {0})[0]


def test_a_secret_of_the_simulator_is_not_in_the_best_file(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    write_sweep(tmp_path, env_args={"api_token": "hush-hush"}, search={"samples": 1, "metric": "r_pen", "space": SPACE})
    job, summaries = Search(Plan(tmp_path / "sweep.yaml"), tmp_path / "out", Folder.at(tmp_path / "out")), {}
    run_to_the_end(job, summaries)
    job.conclude(summaries, {0})
    assert "hush" not in (tmp_path / "out/best.yaml").read_text()
    assert revealed(Plan(tmp_path / "out/best.yaml").file.env_args) == {"api_token": "hush-hush"}


def test_a_suggestion_is_stored_before_it_runs_and_is_never_made_again(tmp_path):
    first = search(tmp_path).suggest({})
    resumed = search(tmp_path, 4)
    assert resumed.runs.keys() == first.keys() and resumed.to_come == 6
    run_to_the_end(resumed, {})
    assert len({run.overrides["limit_margin"] for run in resumed.runs.values()}) == 4
    with pytest.raises(UserError, match="has another space"):
        search(tmp_path, block={"space": {"gamma": {"uniform": [0.9, 0.99]}}})


def test_each_method_is_searched_by_itself_and_the_best_file_finds_every_path(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    shutil.copy(DELIVERY_LOG, tmp_path / "log.csv")
    space = {"limit_margin": SPACE["limit_margin"], "weight": {"loguniform": [0.1, 10]}}
    keys = {"methods": ["ccil", "mine.py:Mine"], "demos": "log.csv", "per_method": {"Mine": {"gamma": 0.9}}}
    job, summaries = search(tmp_path, 2, {"space": space}, **keys), {}
    run_to_the_end(job, summaries)
    job.conclude(summaries, {0, 4})
    specs = {spec.method.title: spec for spec in Plan(tmp_path / "out/best.yaml").specs(False).values()}
    assert specs["Mine"].overrides.keys() - specs["CCIL"].overrides.keys() == {"weight", "gamma"}


@pytest.mark.parametrize(
    ("block", "keys", "message"),
    [
        ({"space": {"limit_margin": {"uniform": [0, 1]}}}, {}, "limit_margin cannot be 1"),
        ({"space": {"num_envs": {"uniform": [1, 8]}}}, {}, "num_envs cannot be"),
        ({"space": {"lambda_i": {"loguniform": [0, 1]}}}, {}, "above 0"),
        ({"space": {"lamda_i": {"uniform": [0, 1]}}}, {}, "Did you mean 'lambda_i'"),
        ({"space": {"cost_limit": {"uniform": [5, 50]}}}, {}, "cannot be searched"),
        ({"space": {"gamma": {"unifrom": [0, 1]}}}, {}, "Did you mean 'uniform'"),
        ({"metric": "rpen"}, {}, "Did you mean 'r_pen'"),
        ({"metric": "metric_cost", "mode": "min"}, {}, "Add it to 'metrics'"),
        ({"sample": 3}, {}, "Did you mean 'samples'"),
        ({}, {"grid": {"gamma": [0.9]}}, "chooses the variants itself"),
    ],
)
def test_a_faulty_search_is_refused_before_it_starts(tmp_path, block, keys, message):
    with pytest.raises(UserError, match=message):
        search(tmp_path, block=block, **keys)


@pytest.mark.slow
def test_an_own_method_is_searched_on_ray_and_reported_beside_a_baseline(tmp_path):
    (tmp_path / "mine.py").write_text(f"{MINE}\ndef steady(observation): return [0.4]")
    keys = {"methods": ["mine.py:Mine"], "baselines": ["mine.py:steady"], "metrics": ["cost"], "workers": 1}
    block, out = {"samples": 2, "space": {"weight": {"loguniform": [0.1, 10]}}}, tmp_path / "out"
    ccil(*write_sweep(tmp_path, search=block, **keys))
    before = results(out)
    ccil(*write_sweep(tmp_path, search=block | {"samples": 3}, **keys))
    pd.testing.assert_frame_equal(results(out)[:2], before)
    assert_mlflow_agrees(out)
    stored = [str(each["values"]["weight"]) for each in json.loads((out / "search.json").read_text())["suggestions"]]
    assert sorted(run.data.params["weight"] for run in mlflow_runs(out)[1]) == sorted(stored) and len(stored) == 3

    ccil("sweep", out / "best.yaml", "--out", tmp_path / "best")
    rows = results(tmp_path / "best")
    assert_mlflow_agrees(tmp_path / "best", name="test-best")
    assert rows.metric_cost.tolist() == pytest.approx(rows.cost.tolist()) and set(rows.seed) == {1, 2, 3}
    played = ccil(
        "evaluate",
        f"{tmp_path}/mine.py:steady",
        "--env",
        DELIVERY,
        "--seed=1",
        f"--episodes={BRIEF['evaluation_episodes']}",
        "--json",
    )
    assert rows.query("method == 'mine.py:steady' and seed == 1").cost.item() == pytest.approx(
        json.loads(played.stdout)["cost"]
    )
    ccil("report", out, tmp_path / "best")
    assert pd.read_csv(out / "report/table_results.csv")[["Method", "Seeds"]].to_numpy().tolist() == [
        ["Mine", 3],
        ["steady", 3],
    ]
    assert len(pd.read_csv(out / "report/table_tuning.csv")) == 3
