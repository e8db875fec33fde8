"""Several costs and episode limits, on the rover example."""

import importlib

import numpy as np
import pytest
from ray.rllib.algorithms.algorithm import Algorithm

from ccil_rllib import load_demonstrations
from ccil_rllib.play.episodes import run_episodes
from tests.methods.support import delivery, learned, trained
from tests.support import ROOT

ROVER, BOTH = str(ROOT / "examples/rover.py"), ["battery", "heat"]
LOG = load_demonstrations(ROOT / "examples/rover.csv", costs=BOTH)


def rover(name, costs=BOTH, log=LOG, **settings):
    return delivery(name, 0, ROVER, log, **settings).environment(cost=costs)


def briefly(name, costs=BOTH, log=LOG, **settings):
    return rover(name, costs, log, batch_size=400, policy_updates=1, **settings).imitation(recipe="paper")


def test_curves_show_each_cost_and_the_old_keys_show_the_worst():
    with trained(briefly("CCIL", cost_limit={"heat": 10}), 2) as algorithm:
        figures = algorithm.latest
    assert (figures["limit/battery"], figures["limit/heat"]) == (LOG.mean_costs["battery"], 10)
    assert figures["cost/battery"] > figures["cost/heat"] > 100
    for key in ("cost", "limit", "lambda", "cost_rate"):
        assert figures[key] == figures[f"{key}/heat"] != figures[f"{key}/battery"]


@pytest.mark.parametrize("name", ["CCIL", "MALM", "CVAG"])
def test_a_costs_unit_does_not_change_what_is_learned(name):
    def heat(observation, action, next_observation, info):
        return info["heat"] / 1000

    scaled = LOG.with_costs({"battery": LOG.cost_table[:, 0], "heat": LOG.cost_table[:, 1] / 1000})
    with (
        trained(briefly(name, lambda_init=1), 4) as plain,
        trained(briefly(name, ["battery", heat], scaled, lambda_init=1), 4) as other,
    ):
        assert other.latest["cost/heat"] == pytest.approx(plain.latest["cost/heat"] / 1000, rel=1e-3)
        actions = [run.trained_policy().act(LOG.observations[:9], True) for run in (plain, other)]
    assert actions[0] == pytest.approx(actions[1], abs=1e-3)


def test_lgail_tightens_only_the_limits_that_come_from_the_demonstrations():
    with trained(briefly("LGAIL", cost_limit={"heat": 400}, episode_limit={"battery": 72_000}), 0) as algorithm:
        cheapest = LOG.episode_cost_table[:, 0].min()
        assert algorithm.targets == {"battery": 0.9 * cheapest, "heat": 400, "battery_over": 0.05}


@pytest.mark.slow
def test_a_checkpoint_keeps_every_cost_and_the_episode_limit(tmp_path):
    with trained(briefly("MALM", episode_limit={"battery": 72_000}), 2) as original:
        restored = Algorithm.from_checkpoint(original.save_to_path(tmp_path))
        assert learned(restored) == learned(original)
    assert restored.trained_policy().episode_limits == {"battery": 72_000}
    assert list(restored.evaluate()["costs"]) == [*BOTH, "battery_over"]
    assert restored.train()["limit/battery_over"] == 0.05


def test_gail_needs_no_costs_in_its_log():
    with trained(briefly("GAIL", log=LOG.with_costs({})), 1) as algorithm:
        assert algorithm.latest["cost/heat"] > 0
        assert not [key for key in algorithm.latest if key.startswith(("limit", "r_pen"))]


@pytest.fixture
def best_return(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("rover_optimum").best_return


def test_the_rovers_optimum_with_a_battery_alone_is_as_worked_by_hand(best_return):
    """With no fan, the throttle is k / (1 + slope). The mean of 1 / grip is ln 3."""
    ease = np.mean([1, 1 / 1.5, 1 / 2])
    k = np.sqrt(50_000 / (40 * 6000 * np.log(3) * ease))
    assert best_return(50_000, 1e9) == pytest.approx(40 * 10 * k * ease, rel=1e-3)


def outcome(name, costs):
    """The mean return, and both costs as shares of their limits."""
    with trained(rover(name, costs, keep_clone=False)) as algorithm:
        source = algorithm.problem.source.with_cost(BOTH)
        episodes = run_episodes(algorithm.trained_policy(), source, 500, 0, "evaluation")
    return episodes.mean_return, episodes.episode_cost_table.mean(0) / LOG.episode_cost_table.mean(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "costs", "broken"),
    [("GAIL", BOTH, [True, True]), ("CCIL", "battery", [False, True]), ("CCIL", "heat", [True, False])],
)
def test_a_limit_that_is_not_kept_to_is_broken(name, costs, broken):
    assert (outcome(name, costs)[1] > 1).tolist() == broken


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CCIL", "MALM", "CVAG"])
def test_both_limits_are_kept_with_most_of_the_best_return(name, best_return):
    earned, spent = outcome(name, BOTH)
    assert (spent <= 1).all()
    assert earned > 0.85 * best_return(**LOG.mean_costs)
