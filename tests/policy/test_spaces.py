"""A saved policy in the environment's own terms: its spaces, its budgets and its large offsets."""

import json
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array
from scipy.special import softmax

from ccil_rllib import Policy, UserError
from ccil_rllib.policy.onnx_export import to_onnx
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from tests.support import box, random_policy
from tests.toys import ACTION_SPACES

ROWS = 4 * np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
OBSERVATION_SPACES = {
    "scalar": spaces.Box(-1, 1, ()),
    "matrix": spaces.Box(-1, 1, (2, 3)),
    "image": spaces.Box(0, 3, (2, 2, 1), dtype=np.uint8),
    "discrete": spaces.Discrete(4, start=2),
    "multi-discrete": spaces.MultiDiscrete([3, 2]),
    "tuple of choices": spaces.Tuple([spaces.Discrete(2), spaces.Discrete(2)]),
    "tuple of boxes": spaces.Tuple([spaces.Box(-1, 1, (4,))] * 4),
    "dict": spaces.Dict(
        [("z", spaces.Box(0, 1, (1,))), ("a", spaces.Tuple([spaces.Discrete(3), spaces.MultiBinary(2)]))]
    ),
}


def saved(policy, **changes):
    return Policy.from_bytes(replace(policy, **changes).to_bytes())


def run_onnx(policy, sampled=False, **inputs):
    return onnxruntime.InferenceSession(to_onnx(policy, sampled)).run(["actions"], inputs)[0]


@pytest.mark.parametrize("name", ACTION_SPACES)
def test_the_space_contains_each_action_and_onnx_gives_the_same(name):
    space = ACTION_SPACES[name]
    policy = saved(random_policy(3, Actions.of(space)))
    assert all(space.contains(policy.act(row)) for row in ROWS[:30])
    assert batch_space(space, len(ROWS)).contains(policy.act(ROWS))
    if space.shape is not None:
        assert (policy.act(ROWS[0]).dtype, policy.act(ROWS[0]).shape) == (space.dtype, space.shape)
    noise = policy.noise(np.random.default_rng(1), len(ROWS)).astype(np.float32)
    for sampled, inputs in ((False, {}), (True, {"noise": noise})):
        exported = run_onnx(policy, sampled, observations=ROWS, **inputs).reshape(len(ROWS), -1)
        expected = policy.act_on_rows(ROWS, not sampled, np.random.default_rng(1))
        assert exported.dtype == (np.int64 if policy.actions.whole.all() else np.float32)
        assert ((policy.actions.low <= exported) & (exported <= policy.actions.high)).all()
        np.testing.assert_allclose(exported, expected, atol=2e-4, rtol=1e-4 * (name == "wide multi-discrete"))


def test_samples_follow_the_networks_distribution():
    policy = random_policy(1, Actions.of(spaces.Tuple([spaces.MultiDiscrete([2, 3]), spaces.Box(-np.inf, np.inf, ())])))
    outputs = np.float32([0.5, 0, 1, 1, -1, 0])
    policy = replace(policy, weights=[np.zeros((1, 6), np.float32)], biases=[outputs], log_std=np.log(np.float32([2])))
    chosen, quantity = policy.act(np.zeros((20_000, 1)), rng=np.random.default_rng(0))
    assert (quantity.mean(), quantity.std()) == pytest.approx((0.5, 2), abs=0.05)
    joint = np.bincount(3 * chosen[:, 0] + chosen[:, 1]) / 20_000
    assert joint == pytest.approx(np.outer(softmax(outputs[1:3]), softmax(outputs[3:])).ravel(), abs=0.01)


@pytest.mark.parametrize("name", OBSERVATION_SPACES)
def test_own_observations_act_as_gymnasiums_flat_rows(name):
    space = OBSERVATION_SPACES[name]
    space.seed(0)
    flat = random_policy(spaces.flatdim(space), box(2, -50, 50))
    policy, seen = saved(flat, observation_space=Observations(space)), [space.sample() for _ in range(4)]
    rows = np.array([spaces.flatten(space, one) for one in seen])
    expected = flat.act(rows, deterministic=True)
    for batch in (seen, rows, concatenate(space, seen, create_empty_array(space, 4))):
        np.testing.assert_array_equal(policy.act(batch, deterministic=True), expected)
    for one in (seen[0], rows[0]):
        np.testing.assert_array_equal(policy.act(one, deterministic=True), flat.act(rows[0], deterministic=True))
    assert len(set(policy.observations.names)) == rows.shape[1]


@pytest.mark.parametrize(
    ("name", "observation"),
    [
        ("discrete", 1),
        ("discrete", 2.5),
        ("matrix", np.zeros((3, 2))),
        ("dict", {"z": 0.5}),
        ("tuple of choices", (0, 2)),
    ],
)
def test_an_observation_of_another_space_is_refused(name, observation):
    space = Observations(OBSERVATION_SPACES[name])
    with pytest.raises(UserError, match="takes an observation of"):
        saved(random_policy(space.own_size, box(1)), observation_space=space).act(observation)


def test_a_large_offset_survives_a_float32_space_a_file_and_onnx():
    plain, origin = random_policy(3, box(2)), np.array([48.0, 1.7e9, 0])
    scale = np.float32([1e-7, 1, 1])
    policy = saved(
        plain,
        observation_origin=origin,
        observation_mean=plain.observation_mean * scale,
        observation_std=plain.observation_std * scale,
        observation_space=Observations(spaces.Box(-np.inf, np.inf, (3,))),
    )
    moved, expected = origin + ROWS * scale, plain.act(ROWS, deterministic=True)
    np.testing.assert_allclose([policy.act(row, deterministic=True) for row in moved], expected, atol=1e-4)
    np.testing.assert_allclose(run_onnx(policy, observations=moved), expected, atol=1e-4)


def test_the_budget_left_is_an_input_of_its_own():
    plain, limits = random_policy(3, box(2)), {"wear": 3.0, "power": 9.0}
    policy = saved(plain, observation_space=Observations(spaces.Box(-1, 1, (1,)), limits))
    expected, left = plain.act(ROWS, deterministic=True), {"power": ROWS[:, 2], "wear": ROWS[:, 1]}
    np.testing.assert_array_equal(policy.act(ROWS[:, :1], deterministic=True, budget_left=left), expected)
    np.testing.assert_allclose(run_onnx(policy, observations=ROWS[:, :1], budget_left=ROWS[:, 1:]), expected, atol=2e-4)
    metadata = onnxruntime.InferenceSession(to_onnx(policy, metadata={"a": "b"})).get_modelmeta().custom_metadata_map
    assert (json.loads(metadata["episode_limits"]), metadata["a"]) == (limits, "b")
    for wrong in (None, 2.0, {"wear": 1}, {"wear": 1, "power": np.nan}, {"wear": [1, 2], "power": 1}):
        with pytest.raises(UserError, match="needs budget_left"):
            policy.act([0.0], budget_left=wrong)


def test_one_budget_is_a_number_and_other_policies_take_none():
    plain = random_policy(3, box(2))
    policy = saved(plain, observation_space=Observations(spaces.Box(-1, 1, (2,)), {"cost": 4.0}))
    np.testing.assert_array_equal(policy.act([0, 1], True, budget_left=2), plain.act([0, 1, 2], True))
    with pytest.raises(UserError, match="takes no budget_left"):
        plain.act([0, 1, 2], budget_left=2)
