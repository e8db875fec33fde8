import ast
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import ccil_rllib.verdict.statistics
from ccil_rllib.verdict.statistics.dependence import COPIES_DIFFER, DRIFT, SHARED, dependence
from ccil_rllib.verdict.statistics.intervals import interval, share_interval, skewed_interval
from ccil_rllib.verdict.statistics.planning import futile, share_of
from ccil_rllib.verdict.statistics.verdict import UNSURE, WITHIN, Budget, Evidence


def test_the_package_imports_only_numpy_and_scipy():
    allowed = ("numpy", "scipy", *sys.stdlib_module_names)
    for path in Path(ccil_rllib.verdict.statistics.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", None) or node.names[0].name
                assert name.split(".")[0] in allowed or name.startswith("ccil_rllib.verdict.statistics"), path


def test_the_attempts_shares_never_exceed_the_whole():
    assert sum(map(share_of, range(1, 10_000))) <= 1


def run_test(costs, limit, bound):
    for count in (*range(50, 1000, 50), *range(1000, len(costs), 250)):
        evidence = Evidence(costs[:count], Budget(limit, bound, "given"), 0.025, 0.025)
        if evidence.verdict != UNSURE or futile(evidence, WITHIN, 30_000, luck=2):
            return evidence.verdict, count
    return None, len(costs)


def test_a_mean_at_its_limit_is_given_up_early_and_one_just_under_it_is_not():
    rng = np.random.default_rng(0)
    hopeless = [run_test(rng.normal(17, 3, 8000), 17, 200)[1] for _ in range(20)]
    assert np.median(hopeless) < 2000 and max(hopeless) <= 5000
    assert sum(run_test(rng.normal(17, 3, 8000), 17.6, 200)[0] == WITHIN for _ in range(20)) >= 18


def test_a_clear_margin_under_a_large_bound_gets_the_long_test_that_it_needs():
    verdict, count = run_test(np.random.default_rng(0).normal(17, 3, 10_000), 20, 5200)
    assert verdict == WITHIN and count > 5000


def test_the_interval_for_a_mean_of_rare_costs_covers_it_where_students_does_not():
    samples = 20.0 * np.random.default_rng(0).negative_binomial(0.4, 0.5, (300, 25))  # their mean is 8
    covered = [[low <= 8 <= high for low, high in map(each, samples)] for each in (interval, skewed_interval)]
    assert np.mean(covered[0]) < 0.9 and np.mean(covered[1]) > 0.93


@pytest.mark.parametrize("hits", [0, 3, 40])
def test_a_shares_interval_is_the_exact_one(hits):
    assert share_interval(hits, 40) == pytest.approx(list(scipy.stats.binomtest(hits, 40).proportion_ci()))


def test_independent_tables_show_no_pattern_whatever_their_distribution():
    rng = np.random.default_rng(0)
    draws = rng.standard_normal, rng.standard_cauchy, lambda shape: rng.random(shape) < 0.02
    assert not any(dependence(draw((10, 12))) for draw in draws for _ in range(40))


def test_each_pattern_is_named():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(10, 30))
    assert dependence(noise + np.linspace(0, 2, 30)) == DRIFT
    assert dependence(noise + rng.normal(size=30)) == SHARED
    assert dependence(noise + rng.normal(size=(10, 1))) == COPIES_DIFFER
