import gymnasium
import numpy as np
import pytest

from ccil_rllib.envs.budget import logged_budget
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from tests.toys import Counter

# With a limit of 1: at the limit, over it, recharged to under it, and over again.
CHARGES, LEFT, OVER = [0.5, 0.5, 0.25, -1, 1], [1, 0.5, 0, -0.25, 0.75, -0.25], [0, 0, 1, 0, 0]


def charge(observation, action, next_observation, info):
    return action[0]


SOURCE = EnvSource.from_factory("counter", lambda: gymnasium.wrappers.TimeLimit(Counter(), 5), ["cost", charge])


def test_logged_steps_by_hand():
    before, over, after = logged_budget(np.array([*CHARGES, 2, 0]), np.array([5, 2]), 1)
    assert (before.tolist(), over.tolist(), after.tolist()) == ([*LEFT[:-1], 1, -1], [*OVER, 1, 0], [LEFT[-1], -1])


def test_each_copy_and_each_episode_has_its_own_budget():
    source = SOURCE.with_episode_limits({"charge": 1, "cost": 3.5})
    batch = source.make_batch(2)
    assert batch.cost_names == source.cost_names == ("cost", "charge", "cost_over", "charge_over")
    assert batch.observation_space.names == ["obs_0", "budget_left[cost]", "budget_left[charge]"]
    assert source.max_episode_costs == {"cost_over": 1, "charge_over": 1}
    batch.reset(1, 0)
    for _ in range(2):
        assert batch.reset(0, 0).tolist() == [0, 3.5, 1]
        steps = [batch.step(np.array([[value], [0.0]])) for value in CHARGES]
        assert [step.observations[0, 2] for step in steps] == LEFT[1:]
        assert [step.costs[0, 2:].tolist() for step in steps] == [[t == 3, over] for t, over in enumerate(OVER)]
    assert steps[-1].observations[1].tolist() == [10, -6.5, 1]


def test_a_single_environment_has_the_budget_too():
    env = SOURCE.with_episode_limits({"charge": 1}).make_batch(1, fresh=True)
    assert env.reset(0, 0).tolist() == [0, 1]
    steps = [env.step(np.array([[value]])) for value in CHARGES]
    assert [(step.observations[0, 1], step.costs[0, 2]) for step in steps] == list(zip(LEFT[1:], OVER, strict=True))


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"charg": 1}, "Did you mean 'charge'"), ({"cost": -1}, "at least 0"), ({"cost": np.nan}, "finite")],
)
def test_a_wrong_limit_is_refused(limits, message):
    with pytest.raises(UserError, match=message):
        SOURCE.with_episode_limits(limits)
