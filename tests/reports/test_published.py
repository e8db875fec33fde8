"""The results in docs/results, and the pages that show them."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import RESULTS
from benchmarks.pages import PAGES, refreshed
from benchmarks.record import record
from ccil_rllib.sweeps.planned_runs import Plan
from tests.support import ROOT


@pytest.mark.parametrize("page", [page for page in PAGES if "<!-- end -->" in page.read_text()], ids=lambda p: p.name)
def test_a_pages_tables_are_those_of_the_recorded_runs(page):
    assert page.read_text() == refreshed(page), "run python -m benchmarks.pages"


def test_each_recorded_task_has_every_run_of_its_config_and_scores_that_follow_from_the_formula():
    sources = pd.read_csv(RESULTS / "sources.csv")
    assert {*sources["file"], "sources.csv", "experts.csv", "cases.csv"} >= {
        path.name for path in RESULTS.glob("*.csv")
    }
    for (file, config), tasks in sources.groupby(["file", "config"])["env"]:
        rows = pd.read_csv(RESULTS / file)
        if file == "outside.csv":  # not a sweep
            assert rows.groupby(["env", "method"])["seed"].apply(list).tolist() == [[0, 1, 2]] * 9
        else:
            (path,) = (path for folder in ("tune_configs", "examples") for path in (ROOT / folder).glob(config))
            planned = [name for name, run in Plan(path).runs.items() if run.source.label in set(tasks)]
            assert sorted(rows["run"]) == sorted(planned)
        for _, own in rows.groupby("env"):
            names = [name for name in own.dropna(axis=1, how="all") if name.startswith("cost/")]
            pairs = [(name, name.replace("cost/", "limit/")) for name in names] or [("cost", "expert_cost")]
            excess = sum(np.maximum(own[cost] / own[limit] - 1, 0) for cost, limit in pairs)
            assert np.allclose(own["r_pen"], own["return"] / own["expert_return"] - 1.2 * excess)


def test_the_page_counts_the_certificates_of_the_recorded_runs():
    page = (RESULTS.parent / "results.md").read_text()
    for (task, method), won in pd.read_csv(RESULTS / "hard.csv").groupby(["env", "method"])["certified"]:
        (row,) = re.findall(rf"^\| {task} \| {method.upper()} \| [\d.]+ \| [\d.]+ \| (\d) of 3", page, re.MULTILINE)
        assert int(row) == won.sum()


def test_a_task_is_recorded_whole_and_replaces_only_itself(tmp_path):
    config, target = tmp_path / "grid.yaml", tmp_path / "out/grid.csv"
    config.write_text("envs: [Hopper, Ant]\nmethods: [bc]\nseeds: [0, 1]\n")

    def add(commit, *runs):
        rows = "".join(f"{env},{env}-bc-seed{seed},{score},finished\n" for env, seed, score in runs)
        (tmp_path / "results.csv").write_text(f"env,run,r_pen,status\n{rows}")
        for env, seed, score in runs:
            (folder := tmp_path / f"runs/{env}-bc-seed{seed}").mkdir(parents=True, exist_ok=True)
            chip = {} if score == 7 else {"processor": f"chip {score // 2}"}
            (folder / "summary.json").write_text(json.dumps({"version": 1, **chip}))
        return record(tmp_path, config, target, commit)

    assert add("a", ("Hopper", 0, 1), ("Hopper", 1, 2), ("Ant", 0, 3)) == ["Hopper"]
    assert add("b", ("Ant", 0, 4), ("Ant", 1, 5)) == ["Ant"]
    assert add("c", ("Hopper", 0, 6), ("Hopper", 1, 7), ("Hopper", 100, 8)) == ["Hopper"]
    assert pd.read_csv(target)["r_pen"].tolist() == [4, 5, 6, 7]
    sources = pd.read_csv(target.with_name("sources.csv"))
    assert sources[["commit", "processor"]].to_numpy().tolist() == [["b", "chip 2"], ["c", "chip 3; unknown"]]

    results = tmp_path / "results.csv"
    results.write_text(results.read_text().replace("7,finished", "7,failed"))
    assert record(tmp_path, config, target, "d") == ["Hopper"]
    assert pd.read_csv(target.with_name("sources.csv"))["processor"].tolist() == ["chip 2", "chip 3"]
