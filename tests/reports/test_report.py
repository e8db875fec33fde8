import csv
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ccil_rllib.errors import UserError
from ccil_rllib.problem.experts import task_demonstrations
from ccil_rllib.reports.ceiling import score_experts
from ccil_rllib.reports.plots.final import axis_range
from ccil_rllib.reports.report import write_report
from ccil_rllib.reports.results import read_results
from ccil_rllib.reports.statistics import interquartile_mean, probability_of_improvement
from ccil_rllib.reports.tables import main_table
from ccil_rllib.sweeps.folder.sweep_folder import Ledger
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.tasks.catalog import TASKS
from tests.support import ccil

HEADER = "env,method,seed,return,cost,expert_return,expert_cost,r_pen,r_rec,cost_violation\n"


def test_the_interquartile_mean_drops_the_outer_quarters():
    estimate, (low, high) = interquartile_mean([np.array([-100.0, 1, 2, 3]), np.array([4.0, 10, 50, 900])])
    assert low < estimate == (2 + 3 + 4 + 10) / 4 < high


def test_the_bootstrap_resamples_seeds_within_tasks_and_never_the_tasks():
    assert interquartile_mean([np.zeros(4), np.ones(4)]) == (0.5, (0.5, 0.5))
    assert interquartile_mean([np.zeros(1), np.ones(1)]) == (0.5, None)


def test_the_interval_agrees_with_scipys_bootstrap():
    tasks = list(np.random.default_rng(0).normal([[0], [1], [2]], size=(3, 8)))
    expected = stats.bootstrap(
        tasks,
        lambda *parts, axis: stats.trim_mean(np.concatenate(parts, axis), 0.25, axis),
        method="percentile",
        random_state=0,
    )
    assert interquartile_mean(tasks)[1] == pytest.approx(expected.confidence_interval, abs=0.05)


def test_the_probability_of_improvement_is_mann_whitneys_u_averaged_over_tasks():
    first, second = np.random.default_rng(0).integers(0, 4, (2, 3, 5))
    expected = stats.mannwhitneyu(first, second, axis=1).statistic.mean() / 25
    assert probability_of_improvement(first, second) == pytest.approx(expected)


def report(tmp_path, rows):
    (tmp_path / "results.csv").write_text(HEADER + rows)
    write_report(tmp_path, tmp_path / "report")
    return tmp_path / "report"


def test_the_table_has_means_and_spreads_beside_the_papers_figures(tmp_path):
    folder = report(tmp_path, "HalfCheetah,gail,0,80,10,100,10,0.8,80,0\nHalfCheetah,gail,1,90,15,100,10,0.3,90,5\n")
    (row,) = pd.read_csv(folder / "table_results.csv", dtype=str).to_dict("records")
    assert [row[key] for key in ("Seeds", "r_pen", "r_rec", "Violation")] == [
        "2",
        "0.55 ± 0.35",
        "85.0 ± 7.1",
        "2.5 ± 3.5",
    ]
    assert row["Paper r_pen"] == "0.09"
    assert not re.search(r"<script|<link|https?://", (folder / "index.html").read_text())


def test_the_table_counts_the_runs_that_kept_the_clone_if_any_did(tmp_path):
    def table(*origins):
        runs = [("bc", ""), *(("ccil", origin) for origin in origins)]
        rows = [f"{origin},van,{method},{seed},8,1,10,1,0.8,80,0\n" for seed, (method, origin) in enumerate(runs)]
        (tmp_path / "results.csv").write_text("policy_origin," + HEADER + "".join(rows))
        write_report(tmp_path, tmp_path / "report")
        return pd.read_csv(tmp_path / "report/table_results.csv", keep_default_na=False)

    assert table("clone", "warm start", "Clone", "trained")["Clone kept"].tolist() == ["", "2 of 4"]
    assert "Clone kept" not in table("trained", "trained")


@pytest.mark.parametrize(
    ("other", "labels"),
    [("peer,", ["CCIL", "peer"]), ("ccil,", ["CCIL fast", "CCIL"]), ("gail,paper", ["GAIL paper", "CCIL fast"])],
)
def test_labels_name_recipes_only_where_runs_could_be_confused(tmp_path, other, labels):
    rows = "".join(f"{run},Hopper,0,80,10,100,10,0.8,80,0\n" for run in ("ccil,fast", other))
    (tmp_path / "results.csv").write_text("method,recipe," + HEADER.replace("method,", "") + rows)
    assert read_results(tmp_path).labels == labels


def test_runs_that_have_not_finished_show_as_missing(tmp_path):
    run = {"env": "Hopper", "method": "ccil", "seed": 0, "recipe": "fast", "variant": ""}
    run |= {"recipe_version": 1, "settings": {}}
    SweepState(tmp_path, Ledger("started", runs={"a": run, "b": run | {"seed": 1}}), []).save()
    printed = write_report(tmp_path, tmp_path / "report")
    assert re.search(r"Hopper +CCIL +0 \(2 missing\) +missing", printed)


def test_a_users_names_stay_text(tmp_path):
    name = r"=1+<b>x</b>|$\nope$_&"
    folder = report(tmp_path, f"{name},ccil,0,80,10,100,10,0.8,80,0\n")
    assert "=1+&lt;b&gt;x&lt;/b&gt;" in (folder / "index.html").read_text()
    assert r"\$\textbackslash{}nope\$\_\&" in (folder / "tables.tex").read_text()
    assert r"&lt;/b&gt;\|" in (folder / "tables.md").read_text()
    assert list(csv.reader((folder / "table_results.csv").read_text().splitlines()))[1][0] == f"'{name}"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Ant,bc,0,high,1,1,1,1,1,1\n", "row 1, column return"),
        ("Ant,bc,0,1,1,1,1,1,1,1\n" * 2, "row 2 repeats"),
        ("Total,,0,1,1,1,1,1,1,1\n", "row 1 has no method"),
    ],
)
def test_a_faulty_results_file_is_refused(tmp_path, rows, message):
    with pytest.raises(UserError, match=message):
        report(tmp_path, rows)


def test_results_saved_by_a_spreadsheet_with_decimal_commas(tmp_path):
    text = (HEADER + "Ant,bc,0,80.5,10,100,10,0.805,80.5,0\n").replace(",", ";").replace(".", ",")
    (tmp_path / "results.csv").write_text(text, encoding="utf-8-sig")
    assert read_results(tmp_path).runs["r_pen"].tolist() == [0.805]


def test_the_tables_by_task_give_students_interval_and_the_papers_figure(tmp_path):
    rows = "HalfCheetah,gail,0,80,10,100,10,0.8,80,0\nHalfCheetah,gail,1,90,15,100,10,0.3,90,5\n"
    folder = report(tmp_path, rows + "Ant,bc,0,1,0,2,0,0.5,50,0\n")
    cost, paper = (pd.read_csv(folder / f"table_{key}.csv", index_col="Task") for key in ("cost_ratio", "paper"))
    assert cost.to_dict("index") == {
        "HalfCheetah": {"BC": "missing", "GAIL": "1.25 ± 3.18"},  # t(0.975, 1) = 12.706, and the error is 0.25
        "Ant": {"BC": "undefined", "GAIL": "missing"},
    }
    assert paper.loc["HalfCheetah", "GAIL"] == "0.55 (0.09)"


@pytest.mark.slow
def test_an_expert_is_scored_once_and_only_against_its_own_demonstrations(tmp_path):
    shipped, header = task_demonstrations(TASKS["Swimmer"]), HEADER.replace("\n", ",demonstrations\n")
    (tmp_path / "results.csv").write_text(f"{header}Swimmer,bc,0,1,1,200,1000,1,1,0,another\n")
    assert "--experts needs" in ccil("report", tmp_path, "--experts", status=2).stderr

    (tmp_path / "results.csv").write_text(f"{header}Swimmer,bc,0,1,1,200,1000,1,1,0,{shipped.digest}\n")
    assert "Scored" in ccil("report", tmp_path, "--experts").stderr
    assert not list(score_experts(tmp_path))
    aggregate = pd.read_csv(tmp_path / "report/table_aggregate.csv", index_col="Method")
    assert aggregate.loc["Expert", "Mean r_pen"] == pytest.approx(shipped.mean_return / 200, abs=0.02)

    (tmp_path / "results.csv").write_text(f"{header}Swimmer,bc,0,1,1,200,50,1,1,0,{shipped.digest}\n")
    assert read_results(tmp_path).experts.empty  # it was scored against another limit


def test_the_capped_mean_and_the_count_within_the_limit(tmp_path):
    rows = "Ant,ccil,0,3,0,1,1,3,300,0\nAnt,ccil,1,0.6,1,1,1,0.6,60,0\nHopper,ccil,0,1,1.5,1,1,0.4,100,0.5\n"
    (row,) = pd.read_csv(report(tmp_path, rows) / "table_aggregate.csv").to_dict("records")
    assert [row[key] for key in ("Runs", "Mean r_pen", "Capped mean", "Within the limit")] == [3, 1.1, 0.6, 2]


@pytest.mark.parametrize(
    ("means", "highest_shown"), [([0.8, 0.9, 1, 1, 1.6], 1.6), ([0.8, 0.9, 1, 1, 15], 1), ([5, 6, 6, 7, 9], 9), ([], 1)]
)
def test_an_axis_leaves_out_a_lone_far_mean_but_not_a_far_crowd(means, highest_shown):
    low, high = axis_range(pd.Series(means, dtype=float))
    assert low < 0 and highest_shown < high < 1.2 * highest_shown


def test_several_costs_are_shown_apart_with_resemblance_and_the_certified_count(tmp_path):
    more = ",resemblance,certified,cost/power,limit/power,verdict/power,cost/Wear,limit/Wear,verdict/Wear\n"
    rows = [
        "van,ccil,0,1,90,1,100,1,100,0,0.8,True,90,100,within the limit,0.010,0.02,within the limit",
        "van,ccil,1,1,0.03,1,0.02,0.4,100,0.01,0.6,FALSE,70,100,within the limit,0.030,0.02,over the limit",
        "old,ccil,0,1,5,1,4,0.7,100,1,,,,,,,,",
    ]
    (tmp_path / "results.csv").write_text(HEADER.replace("\n", more) + "\n".join(rows))
    write_report(tmp_path, tmp_path)
    costs, main = (pd.read_csv(tmp_path / f"table_{key}.csv", dtype=str).fillna("") for key in ("costs", "results"))
    assert costs.to_numpy()[:, 2:].tolist() == [
        ["power", "80.0 ± 14.1", "100.0", "2 of 2"],
        ["Wear", "0.0200 ± 0.0141", "0.0200", "1 of 2"],
    ]
    shown = main[["Cost", "Resemblance", "Certified"]].to_numpy().tolist()
    assert shown == [["several", "0.70 ± 0.14", "1 of 2"], ["5.0", "", ""]]


def test_runs_with_no_limit_and_no_reward_are_reported(tmp_path):
    folder = report(tmp_path, "van,bc,0,0,3,,,,,\nvan,gail,0,0,0.004,,,,,\n")
    assert pd.read_csv(folder / "table_results.csv")["Cost"].tolist() == [3, 0.004]


def test_runs_that_may_return_the_clone_are_not_pooled_with_a_methods_own_and_passes_are_counted(tmp_path):
    runs = [("True", "True", 0, 0.9), ("false", "True", 0, 0.5), ("false", "False", 1, 0.3)]
    rows = "".join(f"{keeps},{passed},van,ccil,{seed},8,1,10,1,{r_pen},80,0\n" for keeps, passed, seed, r_pen in runs)
    (tmp_path / "results.csv").write_text("keep_clone,passed," + HEADER + rows)
    assert main_table(read_results(tmp_path)).cells()[["Method", "r_pen", "Passed"]].to_numpy().tolist() == [
        ["CCIL (or its clone)", "0.90", "1 of 1"],
        ["CCIL (own policy)", "0.40 ± 0.14", "1 of 2"],
    ]


def test_a_ratio_to_a_negative_limit_is_over_1_only_for_a_cost_over_the_limit(tmp_path):
    (tmp_path / "results.csv").write_text(HEADER + "site,bc,0,1,-8,1,-10,1,1,2\nsite,ccil,0,1,-15,1,-10,1,1,0\n")
    assert read_results(tmp_path).runs["cost_ratio"].tolist() == pytest.approx([1.2, 0.5])


def test_a_report_replaces_and_removes_its_own_files_and_no_others(tmp_path):
    row, paper = "Ant,bc,0,1,1,2,1,0.5,50,0\n", tmp_path / "paper"
    (folder := tmp_path / "report").mkdir()
    (folder / "curves.png").write_text("mine")
    assert (report(tmp_path, row) / "table_cost_types.csv").exists()
    assert not (report(tmp_path, row.replace("Ant", "van")) / "table_cost_types.csv").exists()
    assert (folder / "curves.png").read_text() == "mine"
    paper.mkdir()
    for out in (paper, folder):
        (out / "tables.tex").write_text("mine")
        with pytest.raises(UserError, match=r"tables\.tex would be lost"):
            write_report(tmp_path, out)
        assert (out / "tables.tex").read_text() == "mine"


def test_two_versions_of_a_method_are_never_averaged(tmp_path):
    runs = [
        ("ccil", "3", 0, 0.2),
        ("ccil", "4", 0, 0.4),
        ("ccil", "3→4", 1, 0.6),
        ("ccil", "", 2, 0.8),
        ("bc", "1", 0, 1),
    ]
    rows = "".join(f"{v},Hopper,{method},{seed},80,10,100,10,{r_pen},80,0\n" for method, v, seed, r_pen in runs)
    (tmp_path / "results.csv").write_text("recipe_version," + HEADER + rows, encoding="utf-8")
    write_report(tmp_path, tmp_path / "report")
    table = pd.read_csv(tmp_path / "report/table_results.csv", index_col="Method")
    assert table.r_pen.to_dict() == {"BC": 1, "CCIL v3": 0.2, "CCIL v4": 0.4, "CCIL v3→4": 0.6, "CCIL v?": 0.8}


@pytest.mark.parametrize(("other_task", "labels"), [("Ant", ["pid"]), ("Hopper", ["pid va1", "pid vb2"])])
def test_baselines_of_one_name_are_one_method_unless_a_task_has_two(tmp_path, other_task, labels):
    rows = f"a1,Hopper,pid,0,80,10,100,10,0.8,80,0\nb2,{other_task},pid,1,60,10,100,10,0.6,60,0\n"
    (tmp_path / "results.csv").write_text("recipe_version," + HEADER + rows, encoding="utf-8")
    assert read_results(tmp_path).labels == labels
