"""A `VectorEnv` in each autoreset mode gives the episodes that single copies would."""

import contextlib
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import run_episodes
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.play.rollout import Sampler
from tests.envs.simulators import Cart
from tests.support import DELIVERY, ROOT, box, random_policy

MODES = list(AutoresetMode)


class Fuses(VectorEnv):
    """Each burns for 2 or 9 steps, and observes (steps so far, its length). A step costs its action."""

    single_observation_space, single_action_space = spaces.Box(0, 9, (2,), float), spaces.Box(0, 1, (1,), float)

    def __init__(self, num_envs, mode=AutoresetMode.NEXT_STEP, declared=True):
        self.num_envs, self.mode, self.metadata = num_envs, mode, {"autoreset_mode": mode} if declared else {}
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.state, self.ended, self.calls = np.zeros((num_envs, 2)), np.zeros(num_envs, bool), 0

    def light(self, which):
        self.state[which, 0], self.state[which, 1] = 0, self.np_random.choice([2, 9], which.sum())

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        which = options["reset_mask"] if options and self.mode is AutoresetMode.DISABLED else np.ones(self.num_envs) > 0
        self.light(which)
        self.ended[which] = False
        return self.state, {}

    def step(self, actions):
        self.calls += 1
        self.state[:, 0] += 1
        info = {"cost": actions[:, 0].copy(), "wear": {"tip": 2 * actions[:, 0]}}
        if self.mode is AutoresetMode.NEXT_STEP:
            self.light(self.ended)
            info["cost"][self.ended] = 100
        assert self.mode is not AutoresetMode.DISABLED or not self.ended.any()
        self.ended = self.state[:, 0] == self.state[:, 1]
        if self.mode is AutoresetMode.SAME_STEP and self.ended.any():
            final = {"final_obs": self.state.copy(), "final_info": info, "_final_info": self.ended}
            info = {**info, "cost": np.where(self.ended, 100, info["cost"]), **final, "_final_obs": self.ended}
            self.light(self.ended)
        return self.state, np.ones(self.num_envs), self.ended.copy(), np.zeros(self.num_envs, bool), info


def episodes(batch, steps):
    """Each as its rows of (observation, costs), played by the rule that `waits` asks for."""
    running, whole = [None] * batch.size, []
    for step in range(steps):
        for copy in range(batch.size):
            if running[copy] is None and batch.ready(copy):
                running[copy] = [(batch.reset(copy, step * batch.size + copy).tolist(), None)]
        result = batch.step(np.full((batch.size, 1), 0.5))
        for copy, rows in enumerate(running):
            if rows is None:
                assert not (result.costs[copy].any() or result.terminated[copy] or result.rewards[copy])
                continue
            rows.append((result.observations[copy].tolist(), result.costs[copy].tolist()))
            if result.terminated[copy] or result.truncated[copy]:
                whole.append(rows)
                running[copy] = None
    return whole


def change(observation, action, following, info):
    return following[0] - observation[0] + action[0]


@pytest.mark.parametrize(("cost", "each"), [(None, 0.5), ("wear[tip]", 1), (change, 1.5)])
@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_every_episode_is_whole_and_holds_no_step_of_a_reset(mode, waits, cost, each):
    probe(source := EnvSource.from_factory("Fuses", Fuses, cost, {"mode": mode}))
    with contextlib.closing(source.make_batch(5, waits=waits)) as batch:
        played = episodes(batch, 40)
        assert batch.envs[0].unwrapped.num_envs == (5 if waits else 1)
        assert not waits or batch.envs[0].unwrapped.calls == 40
    assert len(played) > 20 and {len(rows) for rows in played} == {3, 10}
    for rows in played:
        length = len(rows) - 1
        assert rows == [([step, length], [each] if step else None) for step in range(length + 1)]


@pytest.mark.parametrize("mode", MODES)
def test_judging_does_not_favour_short_episodes(mode):
    source = EnvSource.from_factory("Fuses", Fuses, env_args={"mode": mode})
    played = run_episodes(random_policy(2, box(1, 0, 1)), source, 400, 0, "evaluation")
    assert played.lengths.mean() == pytest.approx(5.5, abs=0.5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_gymnasiums_own_give_a_single_environments_episodes(kind, mode):
    def make(num_envs):
        return gymnasium.wrappers.vector.RecordEpisodeStatistics(kind([Cart] * num_envs, autoreset_mode=mode))

    sources = EnvSource.from_factory("make", make), EnvSource.from_factory("Cart", Cart)
    with contextlib.closing(sources[0].make_batch(2, waits=True)) as batch:
        assert episodes(batch, 20) == episodes(sources[1].make_batch(2), 20)


def test_the_batched_van_has_the_single_vans_figures():
    policy, batched = random_policy(3, box(1, 0, 1)), EnvSource.parse(str(ROOT / "examples/delivery_batched.py"))
    ours, theirs = (run_episodes(policy, each, 12, 0, "evaluation") for each in (batched, EnvSource.parse(DELIVERY)))
    np.testing.assert_allclose(ours.costs, theirs.costs)
    np.testing.assert_allclose(ours.rewards, theirs.rewards)
    assert probe(batched).horizon == 40


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (lambda: Fuses(4), "take an argument num_envs"),
        (partial(Fuses, mode=AutoresetMode.SAME_STEP, declared=False), "autoreset_mode"),
        (lambda num_envs: gymnasium.wrappers.vector.NormalizeObservation(Fuses(num_envs)), "running statistics"),
    ],
)
def test_a_faulty_one_is_named(factory, message):
    with pytest.raises(UserError, match=message):
        probe(EnvSource.from_factory("make_env", factory))


@pytest.mark.parametrize("mode", MODES)
def test_training_samples_only_real_steps(mode):
    source = EnvSource.from_factory("Fuses", Fuses, env_args={"mode": mode})
    with contextlib.closing(source.make_batch(6, waits=True)) as batch:
        rollout = Sampler(batch).sample(random_policy(2, box(1, 0, 1)), 60, np.random.default_rng(0))
    live, whole = rollout.live, rollout.whole
    assert live.all() == (mode is not AutoresetMode.NEXT_STEP) and rollout.costs.max() <= 1
    np.testing.assert_array_equal(rollout.next_observations[live], rollout.observations[live] + [1, 0])
    np.testing.assert_array_equal(rollout.length_so_far[whole], rollout.observations[whole][:, 1])
