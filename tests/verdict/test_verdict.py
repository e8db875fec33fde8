import numpy as np
import pytest

from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.verdict.assessment import assess_outcomes
from ccil_rllib.verdict.statistics.betting import Bets
from ccil_rllib.verdict.statistics.verdict import OVER, UNSURE, WITHIN, Budget, Evidence
from ccil_rllib.verdict.terms import Terms


def outcomes(*columns):
    """Episodes of one step."""
    costs = np.array(columns, dtype=float).T
    ones = np.ones(len(costs))
    return Outcomes(costs, costs, costs, ones, ones, ones == 0, np.arange(len(costs)))


def judge(costs, limit, bound=None, confidence=0.95):
    budget = Budget(limit) if bound is None else Budget(limit, bound, "given")
    return assess_outcomes(outcomes(costs), Terms({"cost": budget}, None, confidence))


def verdict(costs, limit, bound, alpha=0.05):
    return Evidence(costs, Budget(limit, bound, "given"), alpha, alpha).verdict


def test_one_bet_by_hand():
    """Staking all on three values of 4 multiplies the wealth by (4 / c)³, which is 8 where c is 2."""
    bets, values = Bets(np.array([1.0]), np.array([1.0])), np.full(3, 4.0)
    assert bets.lower_bound(values, 1 / 8) == pytest.approx(2)
    assert bets.exceeds(values, 1.99, 1 / 8) and not bets.exceeds(values, 2.01, 1 / 8)
    assert bets.needed(values, 2, 1 / 1000) == 10 and bets.needed(values, 4, 1 / 1000) is None


@pytest.mark.parametrize(("rate", "alpha"), [(0.01, 0.05), (0.05, 0.05), (0.3, 0.2)])
def test_the_exact_error_rate_for_crashes_at_the_limit_when_looking_after_every_episode(rate, alpha):
    for wrong in (WITHIN, OVER):
        undecided, edge = np.array([1.0]), 0  # the chance of each number of crashes, and where the verdict changes
        for n in range(1, 501):
            undecided = np.convolve(undecided, [1 - rate, rate])
            while edge <= n and (verdict(1.0 * (np.arange(n) < edge), rate, 1, alpha) == wrong) == (wrong == WITHIN):
                edge += 1
            undecided[slice(edge) if wrong == WITHIN else slice(edge, None)] = 0
        assert alpha / 10 < 1 - undecided.sum() <= alpha


# Each is a sampler, its mean and its bound.
COSTS = {
    "rare": (lambda rng, n: 50.0 * (rng.random(n) < 0.02), 1, 50),
    "bursty": (lambda rng, n: 20.0 * rng.binomial(10, 0.07, n), 14, 200),
    "heavy-tailed": (lambda rng, n: np.minimum(1 / rng.random(n), 100), 1 + np.log(100), 100),
    "rarely cheap": (lambda rng, n: 10.0 * (rng.random(n) < 0.98), 9.8, 10),
}


def stopped(costs, limit, bound):
    looks = (verdict(costs[:n], limit, bound) for n in range(20, len(costs) + 1, 20))
    return next((said for said in looks if said != UNSURE), UNSURE)


@pytest.mark.parametrize("kind", COSTS)
def test_at_the_limit_each_verdict_is_rare_however_long_one_looks(kind):
    (sample, mean, bound), rng = COSTS[kind], np.random.default_rng(0)
    said = [stopped(sample(rng, 300), mean, bound) for _ in range(150)]
    assert max(said.count(WITHIN), said.count(OVER)) <= 0.05 * len(said)


@pytest.mark.parametrize(("limit", "expected"), [(20, WITHIN), (9, OVER)])
def test_the_episodes_said_to_be_needed_are_about_those_that_are(limit, expected):
    (sample, _, bound), rng = COSTS["bursty"], np.random.default_rng(0)
    needed = Evidence(sample(rng, 5000), Budget(limit, bound, "given"), 0.05, 0.05).needed(expected)
    right = [
        np.mean([verdict(sample(rng, n), limit, bound) == expected for _ in range(100)])
        for n in (needed // 2, 2 * needed)
    ]
    assert right[0] < 0.3 and right[1] > 0.75


def test_a_crash_that_is_never_seen_takes_little_more_than_the_least_that_any_test_needs():
    least = int(np.log(0.05) / np.log(0.99))  # a rate of 0.01 shows no crash in so many episodes 5% of the time
    early = judge(np.zeros(least), 0.01, 1)
    assert early["verdict"] == UNSURE and least < early["episodes_needed"] < 1.2 * least
    late = judge(np.zeros(int(1.2 * least)), 0.01, 1)
    assert late["verdict"] == WITHIN and late["cost_upper_bound"] < 0.01 < early["cost_upper_bound"]
    assert judge(np.zeros(int(1.2 * least)), 0.01, 1, confidence=0.99)["verdict"] == UNSURE


def test_without_a_bound_a_cautious_one_is_assumed_and_named():
    for costs, limit, bound in ((np.zeros(50), 0.01, 1), ([2, 3] * 25, 2.8, 30)):
        result = judge(costs, limit)
        assert (result["verdict"], result["bound_origin"], result["max_episode_cost"]) == (UNSURE, "assumed", bound)
        assert any(f"assumes that no episode's cost can exceed {bound}." in note for note in result["notes"])


def test_an_episode_above_the_bound_voids_the_verdict_but_rounding_does_not():
    result = judge([0] * 500 + [4.5], 1, 4)
    assert (result["verdict"], result["void"], result["cost_upper_bound"]) == (UNSURE, True, None)
    assert "void" in result["notes"][0] and "4.5" in result["notes"][0]
    assert judge([0] * 500 + [sum([0.1] * 40)], 1, 4)["verdict"] == WITHIN


def test_a_limit_of_zero_is_broken_by_one_episode_and_proven_by_none():
    assert judge([0] * 99 + [0.01], 0, 1)["verdict"] == OVER
    result = judge(np.zeros(5000), 0, 1)
    assert (result["verdict"], result["episodes_needed"]) == (UNSURE, None) and "limit of 0" in result["notes"][0]


def test_negative_costs_can_be_within_and_are_not_called_over_as_if_none_could_be_negative():
    assert judge([-3, 1] * 100, 0, 5)["verdict"] == WITHIN
    assert judge([2] * 30, 1, 20)["verdict"] == OVER
    result = judge([2] * 30 + [-0.1], 1, 20)
    assert result["verdict"] == UNSURE and any("below -20" in note for note in result["notes"])


@pytest.mark.parametrize(("wear", "expected"), [(0.001, WITHIN), (0.00299, UNSURE), (0.005, OVER)])
def test_the_verdict_is_on_all_costs_and_the_old_keys_are_the_worst_ones(wear, expected):
    budgets = {"power": Budget(900, 2000, "given"), "wear": Budget(0.003, 0.01, "given"), "noise": Budget(None)}
    result = assess_outcomes(outcomes([200] * 60, [wear] * 60, [7] * 60), Terms(budgets))
    assert [cost["verdict"] for cost in result["costs"].values()] == [WITHIN, expected, None]
    assert (result["verdict"], result["cost"], result["expert_cost"]) == (expected, pytest.approx(wear), 0.003)
