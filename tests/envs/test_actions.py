import numpy as np
import pytest
from gymnasium import spaces

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.spaces.actions import Actions
from tests.toys import ACTION_SPACES, Dials


@pytest.mark.parametrize("name", ACTION_SPACES)
def test_an_action_reaches_the_environment_as_it_was_demonstrated(name):
    space = ACTION_SPACES[name]
    space.seed(0)
    actions, batch = Actions.of(space), EnvSource.from_factory("dials", lambda: Dials(space)).make_batch(1)
    batch.reset(0, 0)
    for _ in range(20):
        sample = np.arange(2, dtype=space.dtype) if name in ("largest float", "any integer") else space.sample()
        batch.step(actions.to_env(actions.from_env(actions.flatten(sample)[None])))
        received = batch.envs[0].unwrapped.action
        np.testing.assert_allclose(spaces.flatten(space, received), spaces.flatten(space, sample), atol=1e-6)


def test_actions_stretch_over_finite_ranges_only():
    largest = np.finfo(np.float32).max
    actions = Actions.of(spaces.Box(np.array([0, -np.inf, 0]), np.array([10, np.inf, largest]), dtype=np.float64))
    assert actions.to_env(np.array([[0.5, 7, 2], [3, -7, -2]])).tolist() == [[7.5, 7, 2], [10, -7, 0]]
    assert actions.features(np.array([[3.0, -7, 2]])).tolist() == [[1, -7, 2]]


@pytest.mark.parametrize(
    ("dtype", "high", "radius"),
    [(np.int32, 2**31 - 1, 1), (np.int64, np.inf, 1), (np.int64, 10**10, 5e9), (np.uint8, 255, 127.5)],
)
def test_a_wide_integer_range_is_stretched_unless_it_is_the_types_own(dtype, high, radius):
    assert Actions.of(spaces.Box(0, high, (1,), dtype=dtype)).radius.tolist() == [radius]


def test_mixed_actions_by_hand():
    parts = {"a": spaces.Discrete(3, start=5), "b": spaces.Box(0, 100, (), dtype=int), "c": spaces.MultiBinary(2)}
    actions = Actions.of(spaces.Dict(parts))
    assert (actions.names, actions.outputs) == (["a", "b", "c[0]", "c[1]"], 1 + 3 + 2 + 2)
    raw = np.float32([[0.495, 2, 4, 5]])
    assert actions.to_env(raw).tolist() == [[7, 75, 1, 0]]
    assert actions.features(raw).tolist() == [[0.5, 0, 0, 1, 0, 1, 1, 0]]


@pytest.mark.parametrize("space", [spaces.Text(4), spaces.Dict({"plan": spaces.Sequence(spaces.Discrete(2))})])
def test_a_space_of_no_fixed_form_is_refused(space):
    with pytest.raises(UserError, match="not supported"):
        Actions.of(space)


@pytest.mark.parametrize("action", [{"throttle": 0.5}, {"throttle": [1, 2], "gear": 1}, (0.5, 1), None])
def test_an_action_of_another_form_is_refused(action):
    with pytest.raises(UserError, match="does not have the form"):
        Actions.of(ACTION_SPACES["dict"]).flatten(action)
