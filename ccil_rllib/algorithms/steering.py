"""What the lookahead adds to a policy step: modelled advantages, and steps imagined from remembered states."""

import dataclasses

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.constraint import Batch, Samples
from ccil_rllib.learning.lookahead import Lookahead
from ccil_rllib.policy.network import Network

_REWARD_WEIGHT = 2.0
"""Of the modelled A^r, beside GAE's at the same spread."""
_IMAGINED = 2
"""Steps for each real one."""


def steered(
    batch: Batch, lookahead: Lookahead, policy: Network, deployed_noise: float, rng: np.random.Generator
) -> Batch:
    """One batch visits few places, so a step fitted to it alone forgets the rest. The models answer for any."""
    size = policy.observation_size
    policy = dataclasses.replace(
        policy,
        observation_origin=None,
        observation_mean=np.zeros(size, np.float32),
        observation_std=np.ones(size, np.float32),
    )

    def modelled(inputs: Tensor, raw_actions: np.ndarray) -> np.ndarray:
        usual = policy.raw_actions(inputs.numpy(), None)
        taken, instead = (torch.from_numpy(policy.actions.features(raw)) for raw in (raw_actions, usual))
        return lookahead.advantages(inputs, taken, instead)

    samples, real = batch.samples, modelled(batch.inputs, batch.actions.numpy())
    centred = samples.reward_advantages - samples.reward_advantages.mean()
    weight = _REWARD_WEIGHT * centred.std() / (real[:, 0].std() + 1e-12)
    samples = Samples(centred + weight * real[:, 0], real[:, 1:], samples.costs, samples.episode_costs)

    inputs, signals = lookahead.recall(_IMAGINED * len(real), rng)
    noise = policy.noise(rng, len(inputs))
    # The slope that counts is the one within the deployed noise. A choice has no slope.
    reach = deployed_noise if policy.kind == "gaussian" else 1.0
    found = modelled(inputs, policy.raw_actions(inputs.numpy(), reach * noise)) / reach
    episode_costs = samples.episode_costs[rng.integers(len(real), size=len(inputs))]
    imagined = Samples(weight * found[:, 0], found[:, 1:], signals[:, 1:], episode_costs)
    actions = torch.from_numpy(policy.raw_actions(inputs.numpy(), noise)).to(batch.actions.dtype)
    return Batch(torch.cat([batch.inputs, inputs]), torch.cat([batch.actions, actions]), samples + imagined)
