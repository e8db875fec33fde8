"""The policy that a new run starts from, fitted to that run's inputs."""

from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.policy.player import Copies, input_columns
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations


def adapted(policy: Policy, layout: Observations, actions: Actions, inputs: Demonstrations, squashed: bool) -> Policy:
    """It acts as before. Columns that it lacks, such as a new budget's or a new memory's, get weights of zero."""
    with prefixed("--from"):
        if squashed != (policy.kind == "squashed"):
            raise UserError(
                "IQ-Learn's network is of another kind. Its policy can start a run of IQ-Learn, and only that."
            )
        if missing := [name for name in policy.episode_limits if name not in layout.episode_limits]:
            raise UserError(f"The policy reads what is left of its {missing[0]} budget. Give --episode-limit too.")
        columns = input_columns(policy, Copies(layout, actions, 1, ()))
        if not (np.array_equal(actions.low, policy.actions.low) and np.array_equal(actions.high, policy.actions.high)):
            raise UserError(
                f"The policy's actions are in {policy.actions.own}, but the environment's in {actions.own}."
            )
    size, rows = layout.shape[0], inputs.observations.astype(float)
    columns = np.r_[columns, np.arange(size - policy.observations.memory_width, size)]
    mean, std, origin = rows.mean(0), np.where(np.ptp(rows, axis=0) > 0, rows.std(0), 1), np.zeros(size)
    first = np.zeros((size, policy.weights[0].shape[1]), np.float32)
    mean[columns], std[columns], first[columns] = policy.observation_mean, policy.observation_std, policy.weights[0]
    origin[columns] = 0 if policy.observation_origin is None else policy.observation_origin
    return replace(
        policy,
        observation_mean=mean.astype(np.float32),
        observation_std=std.astype(np.float32),
        observation_origin=origin if origin.any() else None,
        weights=[first, *policy.weights[1:]],
        observation_space=layout,
        actions=actions,
    )
