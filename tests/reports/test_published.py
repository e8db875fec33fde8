"""The results in docs/results, and the pages that show them."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import RESULTS
from benchmarks.publish import pages
from benchmarks.publish.pages import PAGES, refreshed
from benchmarks.publish.record import record
from ccil_rllib.sweeps.planned_runs import Plan
from tests.support import ROOT

NOT_SCORED = {"experts.csv", "cases.csv", "plants.csv"}  # the plants' returns are negative, so they have no r_pen


@pytest.mark.parametrize("page", [page for page in PAGES if "<!-- end -->" in page.read_text()], ids=lambda p: p.name)
def test_a_pages_tables_are_those_of_the_recorded_runs(page):
    assert page.read_text() == refreshed(page), "run python -m benchmarks.publish.pages"


@pytest.mark.parametrize("file", sorted({path.name for path in RESULTS.glob("*.csv")} - NOT_SCORED))
def test_each_recorded_method_has_every_seed_and_scores_that_follow_from_the_formula(file):
    rows = pd.read_csv(RESULTS / file)
    (config,) = set(rows["config"])
    (path,) = (path for folder in ("tune_configs", "examples") for path in (ROOT / folder).glob(config))
    cells = rows.groupby(["env", "method"])["commit"].nunique()
    planned = [name for name, run in Plan(path).runs.items() if (run.source.label, run.method.name) in cells]
    assert sorted(rows["run"]) == sorted(planned)
    assert (cells == 1).all()
    for _, own in rows.groupby("env"):
        names = [name for name in own.dropna(axis=1, how="all") if name.startswith("cost/")]
        pairs = [(name, name.replace("cost/", "limit/")) for name in names] or [("cost", "expert_cost")]
        excess = sum(np.maximum(own[cost] / own[limit] - 1, 0) for cost, limit in pairs)
        assert np.allclose(own["r_pen"], own["return"] / own["expert_return"] - 1.2 * excess)


def test_a_page_is_written_while_a_methods_rows_span_two_recipe_versions(tmp_path, monkeypatch):
    rows = [
        ("Hopper", "bc", "1", 0.1),
        ("Ant", "bc", "1", 0.3),
        ("Hopper", "ccil", "3", 0.5),
        ("Ant", "ccil", "4", 0.9),
    ]
    header = "env,method,recipe_version,r_pen,recipe,seed,return,cost,r_rec,cost_violation\n"
    (tmp_path / "grid.csv").write_text(header + "".join(f"{','.join(map(str, row))},fast,0,1,1,1,0\n" for row in rows))
    (tmp_path / "page.md").write_text("<!-- grid aggregate -->\n<!-- end -->")
    monkeypatch.setattr(pages, "RESULTS", tmp_path)
    assert "| CCIL v3, v4 | 0.70 |" in refreshed(tmp_path / "page.md")


@pytest.mark.parametrize(
    ("key", "figure", "cell"),
    [("certified", "", "90% at 1.05 (1)"), ("certified", 4, "3.00 at 1.05 (1)"), ("within", "", "0.72 (1)")],
)
def test_a_cell_sums_up_a_methods_runs_of_a_task(tmp_path, monkeypatch, key, figure, cell):
    (tmp_path / "hard.csv").write_text(
        "env,method,seed,return,expert_return,cost,expert_cost,r_pen,r_rec,cost_violation,certified,metric_lost\n"
        f"van,ccil,0,8,10,8,10,0.8,80,0,True,{figure}\n"
        f"van,ccil,1,10,10,13,10,0.64,100,3,False,{figure and 2}\n"
    )
    (tmp_path / "page.md").write_text(f"<!-- hard {key} -->\n<!-- end -->")
    monkeypatch.setattr(pages, "RESULTS", tmp_path)
    assert f"| van | {cell} |" in refreshed(tmp_path / "page.md")


def test_a_method_is_recorded_with_all_its_seeds_and_replaces_only_itself(tmp_path):
    config, target = tmp_path / "grid.yaml", tmp_path / "out/grid.csv"
    config.write_text("envs: [Hopper]\nmethods: [bc, gail]\nseeds: [0, 1]\n")

    def add(commit, *runs):
        rows = "env,method,run,r_pen,status\n"
        for method, seed, score in runs:
            name = f"Hopper-{method}-seed{seed}"
            rows += f"Hopper,{method},{name},{score},{'finished' if score else 'failed'}\n"
            (folder := tmp_path / "runs" / name).mkdir(parents=True, exist_ok=True)
            (folder / "summary.json").write_text(json.dumps({"version": 1, "processor": f"chip {score}"}))
        (tmp_path / "results.csv").write_text(rows)
        return record(tmp_path, config, target, commit)

    assert add("a", ("gail", 0, 1), ("gail", 1, 2), ("bc", 0, 3)) == 2
    assert add("b", ("bc", 0, 4), ("bc", 1, 5)) == 2
    assert add("c", ("gail", 0, 6), ("gail", 1, 0), ("gail", 100, 8)) == 2
    recorded = pd.read_csv(target, keep_default_na=False)[["r_pen", "commit", "processor"]]
    assert recorded.to_numpy().tolist() == [[4, "b", "chip 4"], [5, "b", "chip 5"], [6, "c", "chip 6"], [0, "c", ""]]
