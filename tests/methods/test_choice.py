"""Which policy a whole run of the `fast` recipe returns, and when it ends."""

import pytest
from ray.rllib.core.rl_module.rl_module import RLModule

from ccil_rllib.errors import DataWarning
from tests.methods.support import BRIEF, delivery, learned, trained


def weights(policy):
    return [values.tolist() for values in (*policy.weights, *policy.biases, policy.log_std)]


def test_a_run_too_short_for_evidence_returns_the_very_clone_that_bc_makes(tmp_path):
    with (
        trained(delivery("BC", 3, max_updates=100)) as bc,
        trained(delivery("CCIL", 3, **BRIEF["CCIL"] | {"steps": 800, "baseline_updates": 100})) as ccil,
    ):
        assert weights(ccil.trained_policy()) == weights(bc.trained_policy())
        assert ccil.origin_of(ccil.trained_policy()) == "clone"
        module = RLModule.from_checkpoint(ccil.get_module().save_to_path(tmp_path))
        assert weights(module.policy()) == weights(bc.trained_policy())


def test_without_validation_the_last_policy_is_returned():
    with trained(delivery("CCIL", **BRIEF["CCIL"] | {"steps": 1200, "validation_share": 0})) as algorithm:
        assert weights(algorithm.trained_policy()) == weights(algorithm.networks.latest_policy())
        assert (algorithm.tracker.env_steps, algorithm.tracker.other_steps) == (1200, 0)


def test_a_run_whose_clone_is_already_right_stops_at_once_unless_it_was_given_steps():
    settings = {"cost_limit": 20, "baseline_updates": 1500, "validation_episodes": 30, "progress_updates": 1}
    with trained(delivery("CCIL", **settings), 1) as algorithm:
        assert algorithm.progress == 1
        with trained(delivery("CCIL", **settings, steps=50_000), 0) as longer:
            longer.load_snapshot(algorithm.snapshot())
            assert longer.progress < 0.2
        algorithm.aim_at({"cost": 5})
        assert algorithm.progress < 0.2


def test_validations_are_evenly_spaced_and_the_last_ends_the_run():
    with trained(delivery("CCIL", **BRIEF["CCIL"]), 0) as algorithm:
        results = []
        while algorithm.progress < 1:
            results.append(algorithm.train())
    steps = [result["env_steps"] for result in results if result["env_steps"] and "resemblance" in result]
    assert algorithm.pool.count == 2 + 4
    assert 8000 <= steps[-1] == results[-1]["env_steps"] < 8200
    assert algorithm.tracker.other_steps == 0.15 * 8000


@pytest.mark.parametrize("copies", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_seed_gives_the_same_policy_with_any_number_of_workers(copies, local_ray):
    config = delivery("CCIL", **BRIEF["CCIL"] | {"steps": 4000, "total_envs": copies, "lookahead_weight": 0.5})
    with trained(config) as alone, trained(config.copy().env_runners(num_env_runners=2)) as shared:
        assert learned(alone) == learned(shared)
        assert [c.estimate for c in alone.pool.ranked] == [c.estimate for c in shared.pool.ranked]
        assert alone.evaluate() == shared.evaluate()


def test_former_settings_map_to_todays_with_one_notice_for_those_that_do_nothing():
    former = {"exam_share": 0.25, "longest_hold": 3, "anchor_weight": 0.06, "lookahead": False}
    config = delivery("CCIL", **former, least_noise=0.1, warm_start_decays=[0, 2])
    expected = {"validation_share": 0.2, "max_noise_repeat": 3, "cloning_weight": 2, "lookahead_weight": 0}
    assert config.settings.model_dump(include=set(expected)) == pytest.approx(expected)
    with pytest.warns(DataWarning, match="no longer act: least_noise, warm_start_decays") as notices:
        config.validate()
    assert len(notices) == 1
