"""Logs for simulators as they come: with masks, stacked frames, running statistics or pictures."""

import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import onnx
import onnxruntime
import pytest
from gymnasium import spaces, wrappers

from ccil_rllib.demos.formats import load_demonstrations, save_demonstrations
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.policy.policy import Policy
from ccil_rllib.problem.demo_options import DemoOptions
from ccil_rllib.problem.problem import pose_problem
from ccil_rllib.problem.recording import record
from ccil_rllib.settings.recipes import METHODS, resolve_settings
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from tests.envs import simulators
from tests.envs.simulators import Cart, Gears
from tests.support import random_policy

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
PUSHER, HIGHEST = f"{simulators.__file__}:pusher", f"{simulators.__file__}:highest_gear"


def source(factory):
    return EnvSource.from_factory("make_env", factory)


def pose(factory, demos, **options):
    settings = resolve_settings(METHODS["bc"], "fast", {})
    return pose_problem(METHODS["bc"], settings, source(factory), demos, DemoOptions(**options))


@pytest.mark.parametrize("suffix", ["csv", "npz", "hdf5"])
@pytest.mark.parametrize("place", ["info", "method", "observation"])
def test_a_recording_keeps_its_masks(place, suffix, tmp_path):
    save_demonstrations(record(source(lambda: Gears(place)), HIGHEST, range(12)), path := tmp_path / f"log.{suffix}")
    demos = pose(lambda: Gears(place), load_demonstrations(path)).demonstrations
    low = demos.actions == 2
    np.testing.assert_array_equal(demos.observations[:, 2:], np.hstack([low, low, ~low, ~low]))


def test_a_log_without_masks_allows_everything():
    demos = replace(record(source(Gears), HIGHEST, range(12)), action_masks=None)
    assert (pose(Gears, demos).demonstrations.observations[:, 2:] == 1).all()


def test_a_mask_that_forbids_the_logged_action_is_named():
    demos = record(source(Gears), HIGHEST, range(12))
    with pytest.warns(DataWarning, match="mask forbids"):
        pose(Gears, replace(demos, action_masks=1 - demos.action_masks))


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize(
    "space", [spaces.Discrete(5, start=2), spaces.Tuple([spaces.MultiDiscrete([2, 3]), spaces.Box(0, 1, (1,))])]
)
def test_a_deployed_policy_and_its_onnx_file_keep_to_the_mask(space, inside, tmp_path):
    actions, rng, box = Actions.of(space), np.random.default_rng(0), spaces.Box(-9, 9, (3,))
    own = spaces.Dict({"a": box, "action_mask": spaces.MultiBinary(5)}) if inside else box
    policy = replace(random_policy(9, actions), observation_space=Observations(own, {"cost": 2.0}, mask_size=5))
    policy = Policy.from_bytes(policy.to_bytes())
    seen, budgets = rng.normal(size=(300, 3)).astype(np.float32), rng.random((300, 1), np.float32)
    masks = rng.random((300, 5)) < 0.3
    masks[np.arange(300)[:, None], np.c_[rng.integers(2, size=300), rng.integers(2, 5, size=300)]] = True
    given = {"observations": np.hstack([seen, masks])} if inside else {"observations": seen, "action_mask": masks}
    own_mask = {"action_mask": given.get("action_mask")}
    chosen = policy.act(given["observations"], rng=np.random.default_rng(1), budget_left=budgets[:, 0], **own_mask)
    places = chosen[:, None] - 2 if isinstance(space, spaces.Discrete) else chosen[0] + [0, 2]
    assert np.take_along_axis(masks, places, axis=1).all()

    policy.export_onnx(tmp_path / "policy.onnx", sampled=True)
    given |= {"budget_left": budgets, "noise": policy.noise(np.random.default_rng(1), 300)}
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    (exported,) = session.run(None, {name: values.astype(np.float32) for name, values in given.items()})
    np.testing.assert_allclose(exported, chosen if isinstance(space, spaces.Discrete) else np.hstack(chosen), atol=1e-5)
    if not inside:
        with pytest.raises(UserError, match="needs action_mask"):
            policy.act(seen[0], budget_left=1)


def as_dict(env):
    space = spaces.Dict({key: spaces.Box(-np.inf, np.inf, (1,), np.float64) for key in "ab"})
    return wrappers.TransformObservation(env, lambda o: {"a": o[:1], "b": o[1:]}, space)


def rearranged(change):
    space = spaces.Box(-np.inf, np.inf, (6,), np.float64)
    return wrappers.TransformObservation(wrappers.FrameStackObservation(Cart(), 3), lambda o: change(o).ravel(), space)


@pytest.mark.parametrize(
    "factory",
    [
        lambda: wrappers.FrameStackObservation(Cart(), 4),
        lambda: wrappers.FrameStackObservation(Cart(), 3, padding_type="zero"),
        lambda: wrappers.FrameStackObservation(Cart(), 2, padding_type=np.array([5.0, 6.0])),
        lambda: wrappers.FlattenObservation(wrappers.FrameStackObservation(as_dict(Cart()), 3)),
        lambda: rearranged(lambda frames: frames[::-1]),
        lambda: rearranged(lambda frames: frames.T),
    ],
)
def test_single_frames_are_stacked_as_the_simulator_stacks_them(factory):
    single, truth = (record(source(make), PUSHER, range(20)) for make in (Cart, factory))
    problem = pose(factory, single)
    np.testing.assert_array_equal(problem.demonstrations.observations, truth.observations)
    np.testing.assert_array_equal(problem.demonstrations.final_observations, truth.final_observations)
    assert "stacks" in problem.notes[0]


def test_a_log_with_half_the_columns_is_not_taken_for_frames():
    demos = record(source(Cart), PUSHER, range(3))
    with pytest.raises(UserError, match="1 observation columns"):
        pose(Cart, replace(demos, observations=demos.observations[:, :1], final_observations=None))


class Centred(gymnasium.ObservationWrapper):
    level = 0.0

    def observation(self, observation):
        self.level += 0.1 * (observation - self.level)
        return observation - self.level


class Noisy(gymnasium.ObservationWrapper):
    def __init__(self, env, seed):
        super().__init__(env)
        self.rng = np.random.default_rng(seed)

    def observation(self, observation):
        return observation + self.rng.normal(0, 1e-3, 2)


@pytest.mark.parametrize("wrapper", [wrappers.NormalizeObservation, Centred])
def test_running_statistics_are_refused_by_name_even_without_checks(wrapper):
    demos = record(source(Cart), PUSHER, range(3))
    with pytest.raises(UserError, match=f"uses {wrapper.__name__}"):
        pose(lambda: wrappers.TimeLimit(wrapper(wrappers.OrderEnforcing(Cart())), 8), demos, skip_checks=True)


def frozen():
    env = wrappers.NormalizeObservation(Cart())
    env.update_running_mean = False
    return env


@pytest.mark.parametrize(
    "factory",
    [frozen, lambda: Noisy(Cart(), None), lambda: Noisy(Cart(), 0), lambda: wrappers.RecordEpisodeStatistics(Cart())],
)
def test_other_wrappers_with_a_state_pass(factory):
    assert probe(source(factory)).size == 1


def test_scaled_rewards_are_named():
    with pytest.warns(DataWarning, match="NormalizeReward"):
        probe(source(lambda: wrappers.NormalizeReward(Cart())))


def wide(*shape):
    space = spaces.Box(-np.inf, np.inf, shape, np.float64)
    return lambda: wrappers.TransformObservation(Cart(), lambda o: np.resize(o, shape), space)


def test_pictures_are_refused_and_other_wide_observations_are_not_compared():
    demos = record(source(wide(48, 48, 3)), PUSHER, range(3))
    with pytest.raises(UserError, match="picture of 48 x 48 x 3"):
        pose(wide(48, 48, 3), demos)
    assert pose(wide(48, 48, 3), demos, skip_checks=True).demonstrations.observations.shape == (24, 6912)
    assert "not checked" in pose(wide(6912), demos).notes[0]


def test_an_onnx_expert_that_is_clipped_says_so_and_can_be_stretched(tmp_path):
    make, path = onnx.helper, str(tmp_path / "actor.onnx")
    ends = [
        [make.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, size])] for name, size in (("o", 2), ("a", 1))
    ]
    weights = onnx.numpy_helper.from_array(np.float32([[-1], [0]]), "w")
    nodes = [make.make_node("MatMul", ["o", "w"], ["z"]), make.make_node("Tanh", ["z"], ["a"])]
    graph = make.make_graph(nodes, "actor", *ends, [weights])
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 17)], ir_version=8), path)
    with pytest.raises(UserError, match=r"is a tanh.*--demo-actions unit"):
        record(source(Cart), path, range(2))
    nodes[1] = make.make_node("Identity", ["z"], ["a"])
    graph, linear = make.make_graph(nodes, "actor", *ends, [weights]), str(tmp_path / "linear.onnx")
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 17)], ir_version=8), linear)
    with pytest.warns(DataWarning, match="100% of these were clipped.*--demo-actions unit"):
        record(source(Cart), linear, range(2))
    with warnings.catch_warnings(action="error"):
        assert not record(source(Cart), path, range(2), action_form="clip").actions.any()
        demos = record(source(Cart), path, range(2), action_form="unit")
    np.testing.assert_allclose(demos.actions[:, 0], (1 - np.tanh(demos.observations[:, 0])) / 2, atol=1e-6)
