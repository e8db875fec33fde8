"""The report's figures and aggregates, its fallback on the score, and joining sweeps."""

import importlib
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pypdf
import pytest
from matplotlib.figure import Figure
from rliable import metrics
from scipy import stats

from ccil_rllib.errors import UserError
from ccil_rllib.reports import plot_style, statistics
from ccil_rllib.reports.joining import read_joined
from ccil_rllib.reports.plots.final import by_task_plot
from ccil_rllib.reports.plots.swept import price_plot, setting_plots
from ccil_rllib.reports.report import write_report
from ccil_rllib.reports.results import read_results
from tests.sweeps.desk import Desk

ROW = {"env": "van", "method": "ccil", "seed": 0, "recipe": "fast", "variant": "", "return": 8, "cost": 9, "r_pen": 0.8}
ROW |= {"expert_return": 10, "expert_cost": 10, "r_rec": 80, "cost_violation": 0, "demonstrations": "abc"}
FIRST, SECOND = np.random.default_rng(0).normal([[[0.2]], [[0]]], size=(2, 6, 4)).round(1)
"""(seeds, tasks), with ties."""


def sweep(folder, *rows):
    folder.mkdir(exist_ok=True)
    pd.DataFrame([ROW | row for row in rows]).to_csv(folder / "results.csv", index=False)
    return folder


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved, once laid out."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, *a, **k: (save(figure, *a, **k), figures.append(figure)))
    return figures


def test_the_aggregates_are_rliables():
    with mock.patch.dict(
        sys.modules,
        {
            "arch": mock.Mock(bootstrap=(arch := mock.Mock(IIDBootstrap=object, IndependentSamplesBootstrap=object))),
            "arch.bootstrap": arch,
        },
    ):
        library = importlib.import_module("rliable.library")  # its bootstrap's package does not load under pandas 3
    first, second, levels = list(FIRST.T), list(SECOND.T), np.linspace(-2, 2, 41).round(1)
    assert statistics.interquartile_mean(first)[0] == pytest.approx(metrics.aggregate_iqm(FIRST))
    assert statistics.improvement(first, second)[0] == pytest.approx(metrics.probability_of_improvement(FIRST, SECOND))
    assert statistics.performance_profile(first, levels)[0] == pytest.approx(library.score_distributions(FIRST, levels))


def test_the_intervals_are_scipys_stratified_bootstrap():
    def improvement(*tasks, axis):
        return np.mean(
            [stats.mannwhitneyu(x, y, axis=axis).statistic / 36 for x, y in zip(tasks[:4], tasks[4:], strict=True)], 0
        )

    options = {"method": "percentile", "n_resamples": 2000, "random_state": 0}
    expected = stats.bootstrap([*FIRST.T, *SECOND.T], improvement, **options).confidence_interval
    assert statistics.improvement(list(FIRST.T), list(SECOND.T))[1] == pytest.approx(expected, abs=0.02)
    above = stats.bootstrap(list(FIRST.T), lambda *t, axis: (np.concatenate(t, axis) > 0).mean(axis), **options)
    band = statistics.performance_profile(list(FIRST.T), np.zeros(1))[1][:, 0]
    assert band == pytest.approx(above.confidence_interval, abs=0.05)


def test_every_plot_is_also_a_vector_pdf_of_one_columns_width(tmp_path):
    rows = [
        {"env": env, "method": m, "seed": s, "r_pen": s / 3} for env in "ab" for m in ("bc", "ccil") for s in (0, 1)
    ]
    write_report(sweep(tmp_path, *rows), tmp_path)
    plots = {path.stem for path in tmp_path.glob("*.png")}
    assert plots == {"by_task", "aggregate", "improvement", "profiles", "return_cost"}
    for name in plots:
        for page in pypdf.PdfReader(tmp_path / f"{name}.pdf").pages:
            assert page.mediabox.width / 72 == pytest.approx(3.3) and not page.images and "CCIL" in page.extract_text()


def test_methods_differ_in_more_than_colour():
    looks = plot_style.looks_of(["BC", "GAIL", "IQ-Learn", "LGAIL", "CCIL", "MALM", "CVAG", "Mine", "PI"]).values()
    assert len({look["marker"] for look in looks}) == 10 == len({look["linestyle"] for look in looks})


def test_long_task_names_neither_overlap_nor_leave_the_figure(tmp_path, drawn):
    names = [f"ev2gym.models.ev2gym_env:EV2Gym/V2GProfitPlusLoads_variant{n}-v1" for n in range(4)]
    plot = by_task_plot(read_results(sweep(tmp_path, *({"env": name} for name in names))))
    plot.png(), plot.pdf()
    for figure in drawn:
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
        assert len(boxes) == 4 and all(box.count_overlaps(boxes) == 1 and box.x0 >= 0 for box in boxes)


@pytest.mark.parametrize("variant", ["cost_limit={}", "under {}"])
def test_the_price_has_a_point_for_each_limit_and_marks_the_expert(tmp_path, drawn, variant):
    rows = [
        {
            "variant": variant.format(limit),
            "expert_cost": limit,
            "seed": seed,
            "cost": limit - seed,
            "return": 2 * limit,
        }
        for limit in (6, 3)
        for seed in (0, 1)
    ]
    price_plot(read_results(sweep(tmp_path, *(row | {"demonstrated_cost": 7} for row in rows)))).png()
    lines = {line.get_label(): line.get_xydata().tolist() for line in drawn[0].axes[0].lines}
    assert (lines["CCIL"], lines["Expert"]) == ([[2.5, 6], [5.5, 12]], [[7, 10]])
    across = drawn[0].axes[0].containers[0].lines[2][0].get_segments()[0][:, 0]
    assert across == pytest.approx(stats.t.interval(0.95, 1, 2.5, 0.5))


def test_each_swept_setting_has_a_figure_with_intervals_and_a_line_for_each_value_of_the_others(tmp_path, drawn):
    rows = [
        {
            "variant": f"hidden_sizes={sizes},num_demonstrations={count}",
            "seed": seed,
            "r_pen": count + seed + len(sizes),
        }
        for sizes in ("[8]", "[8,8]")
        for count in (10, 2)
        for seed in (0, 1)
    ]
    plots = {plot.key: plot for plot in setting_plots(read_results(sweep(tmp_path, *rows, {"method": "bc"})))}
    assert list(plots) == ["setting_hidden_sizes", "setting_num_demonstrations"]
    for plot in plots.values():
        plot.png()
    sizes, counts = (figure.axes[0] for figure in drawn)
    assert [label.get_text() for label in sizes.get_xticklabels()] == ["[8]", "[8,8]"]
    lines = {line.get_label(): line.get_xydata().tolist() for line in counts.lines if line.get_label()[0] != "_"}
    assert lines == {"CCIL hidden_sizes=[8]": [[2, 5.5], [10, 13.5]], "CCIL hidden_sizes=[8,8]": [[2, 7.5], [10, 15.5]]}
    assert counts.containers[0].lines[2][1].get_segments()[0][:, 1] == pytest.approx(
        stats.t.interval(0.95, 1, 5.5, 0.5)
    )


def test_the_score_stands_in_where_there_is_no_r_pen_and_the_report_says_so(tmp_path):
    negative = {"env": "motor", "return": -2, "expert_return": -1, "r_pen": None, "r_rec": None, "score": 0.6}
    printed = write_report(sweep(tmp_path, {"score": 0.1}, negative), tmp_path)
    assert "undefined on motor, so score stands in" in " ".join(printed.split())
    assert pd.read_csv(tmp_path / "table_aggregate.csv")["Mean r_pen or score"].item() == 0.7


def test_a_metric_has_its_interval_over_seeds_or_else_over_episodes(tmp_path):
    rows = [
        {"method": m, "seed": s, "metric_Ah": 10 + s, "metric_Ah_low": 9, "metric_Ah_high": 11}
        for m, s in [("bc", 0), ("a.py:PI", 0), ("a.py:PI", 1)]
    ]
    write_report(sweep(tmp_path, *rows), tmp_path)
    table = pd.read_csv(tmp_path / "table_results.csv", index_col="Method")
    assert table.Ah.to_dict() == {"BC": "10.0 (9.0 to 11.0)", "PI": "10.5 (4.1 to 16.9)"}


def test_joined_sweeps_pool_their_seeds_count_a_shared_run_once_and_keep_tuning_apart(tmp_path):
    tuning = {"seed": 9, "variant": "trial1", "purpose": "tuning", "r_pen": 5}
    first = sweep(tmp_path / "a", {}, {"seed": 1, "r_pen": 0.6}, tuning)
    joined = read_joined([first, sweep(tmp_path / "b", {}, {"seed": 2, "r_pen": 0.4}, {"method": "bc"})])
    assert joined.finished.groupby("label").r_pen.mean().to_dict() == pytest.approx({"BC": 0.8, "CCIL": 0.6})
    assert joined.tuning.r_pen.tolist() == [5] and "count once" in joined.notes[0]
    assert "also tuned" in read_joined([first, sweep(tmp_path / "c", {"seed": 9})]).notes[0]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"expert_cost": 12, "method": "bc"}, "the limit on van is 10 in one, and 12 in the other"),
        ({"demonstrations": "xyz", "method": "bc"}, "different demonstrations"),
        ({"recipe": "paper"}, "recipe fast in one, and paper in the other"),
    ],
)
def test_unlike_results_are_not_joined(tmp_path, other, message):
    with pytest.raises(UserError, match=message):
        read_joined([sweep(tmp_path / "a", {}), sweep(tmp_path / "b", {"seed": 1} | other)])


def test_nor_are_sweeps_with_other_settings_or_another_simulator(tmp_path):
    desk = Desk(tmp_path)
    with mock.patch("ccil_rllib.sweeps.sweep.Publisher"):
        desk.sweep("a"), desk.sweep("same", seeds=[1]), desk.sweep("longer", seeds=[1], steps=300)
        desk.set_gain(2)
        desk.sweep("edited", seeds=[1])
    assert len(read_joined([tmp_path / "a", tmp_path / "same"]).finished) == 2
    for name, message in (("longer", "steps was 300, and is now 200"), ("edited", "their simulators of belt differ")):
        with pytest.raises(UserError, match=message):
            read_joined([tmp_path / "a", tmp_path / name])
