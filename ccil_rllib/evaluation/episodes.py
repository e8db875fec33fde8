"""Whole, seeded episodes of a policy, for evaluation and for demonstrations."""

from dataclasses import dataclass, field

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.envs.actions import Actions
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.evaluation.rollout import check_finite
from ccil_rllib.evaluation.seeds import Purpose, episode_seed
from ccil_rllib.policy.policy import Policy

_COPIES = 10
MAX_EPISODE_STEPS = 100_000


@dataclass
class _Episode:
    rng: np.random.Generator
    steps: list[tuple] = field(default_factory=list)
    terminated: bool = False
    final_observation: np.ndarray | None = None


def check_fits(policy: Policy, envs: EnvBatch) -> None:
    sizes = envs.observation_space.shape[0], Actions.of(envs.action_space).outputs
    if sizes != (policy.observation_size, policy.actions.outputs):
        raise UserError(
            f"The policy maps {policy.observation_size} observation values to {policy.actions.outputs} "
            f"action values, but the environment has {sizes[0]} and {sizes[1]}."
        )


def run_episodes(
    policy: Policy, source: EnvSource, count: int, seed: int, purpose: Purpose, deterministic: bool = False
) -> Demonstrations:
    """Each episode has a random stream of its own, and all run to their end, so short ones are not favoured."""
    envs = source.make_batch(min(count, _COPIES))
    check_fits(policy, envs)
    episodes = [_Episode(np.random.default_rng([seed, i])) for i in range(count)]
    waiting, spare = iter(episodes), np.random.default_rng(seed)
    # A copy with no episode left to run idles on throwaway ones.
    running = [next(waiting) for _ in range(envs.size)]
    observations = np.array([envs.reset(i, episode_seed(purpose, e.rng)) for i, e in enumerate(running)])
    while any(episode.final_observation is None for episode in episodes):
        inputs = observations.astype(np.float32)
        noise = None if deterministic else np.array([policy.noise(episode.rng) for episode in running])
        actions = policy.actions.to_env(policy.raw_actions(inputs, noise))
        step = envs.step(actions)
        check_finite(step)
        observations = step.observations
        for i, episode in enumerate(running):
            episode.steps.append((inputs[i], actions[i], step.costs[i, 0], step.rewards[i]))
            if step.terminated[i] or step.truncated[i]:
                episode.terminated, episode.final_observation = step.terminated[i], observations[i].copy()
                running[i] = next(waiting, _Episode(spare))
                observations[i] = envs.reset(i, episode_seed(purpose, running[i].rng))
            elif len(episode.steps) >= MAX_EPISODE_STEPS:
                raise UserError(
                    f"An episode of {source.label} has not ended after {MAX_EPISODE_STEPS:,} steps. "
                    "Give the environment a time limit, such as gymnasium.wrappers.TimeLimit."
                )
    envs.close()
    seen, taken, costs, rewards = map(np.array, zip(*(s for e in episodes for s in e.steps), strict=True))
    return Demonstrations(
        observations=seen,
        actions=taken,
        costs=costs,
        lengths=np.array([len(episode.steps) for episode in episodes]),
        terminated=np.array([episode.terminated for episode in episodes]),
        rewards=rewards,
        final_observations=np.array([episode.final_observation for episode in episodes]),
    )
