"""The policy that a new run starts from, fitted to that run's inputs."""

from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.policy.player import Copies, input_columns
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_UNSEEN_LOGIT = 3.0
"""How far a choice that the log never shows starts below the least likely one that it does."""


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
        fits = all(
            np.array_equal(getattr(actions, key), getattr(policy.actions, key)) for key in ("low", "high", "chosen")
        )
        if not (fits or policy.untested):
            raise UserError(
                f"The policy's actions are in {policy.actions.own}, but the environment's in {actions.own}."
            )
    size, rows = layout.shape[0], inputs.observations.astype(float)
    columns = np.r_[columns, np.arange(size - policy.observations.memory_width, size)]
    mean, std, origin = rows.mean(0), np.where(np.ptp(rows, axis=0) > 0, rows.std(0), 1), np.zeros(size)
    first = np.zeros((size, policy.weights[0].shape[1]), np.float32)
    mean[columns], std[columns], first[columns] = policy.observation_mean, policy.observation_std, policy.weights[0]
    origin[columns] = 0 if policy.observation_origin is None else policy.observation_origin
    widened = replace(
        policy,
        observation_mean=mean.astype(np.float32),
        observation_std=std.astype(np.float32),
        observation_origin=origin if origin.any() else None,
        weights=[first, *policy.weights[1:]],
        observation_space=layout,
        untested=False,
    )
    return (
        replace(widened, actions=actions) if fits else _with_actions(widened, actions, rows[:: 1 + len(rows) // 20_000])
    )


def _with_actions(policy: Policy, actions: Actions, rows: np.ndarray) -> Policy:
    """Give an untested policy the simulator's action space: its last layer is fitted to act as before in `rows`."""
    old, width = policy.actions, len(policy.weights[-1])
    layers: dict = {"weights": [*policy.weights[:-1], np.eye(width)], "biases": [*policy.biases[:-1], np.zeros(width)]}
    hidden = np.c_[replace(policy, **layers, observation_space=None).outputs(rows), np.ones(len(rows))]
    taken = policy.act_on_rows(rows, deterministic=True)
    logits = (hidden[:, :-1] @ policy.weights[-1] + policy.biases[-1])[:, len(old.quantities) :]
    wanted = [((taken - actions.centre) / actions.radius)[:, actions.quantities]]
    for column, count in zip(actions.chosen, actions.counts, strict=True):
        own = logits[:, np.unique(old.logit_table[list(old.chosen).index(column)])]
        before = int(old.low[column] - actions.low[column])
        wanted.append(
            np.pad(own, [(0, 0), (before, count - before - own.shape[1])], constant_values=own.min() - _UNSEEN_LOGIT)
        )
    last = np.linalg.lstsq(hidden, np.hstack(wanted), rcond=1e-4)[0].astype(np.float32)
    log_std = np.full(len(old.low), -3.0)
    log_std[old.quantities] = policy.log_std + np.log(old.radius / actions.radius)[old.quantities]
    return replace(
        policy,
        kind=actions.kind,
        weights=[*policy.weights[:-1], last[:-1]],
        biases=[*policy.biases[:-1], last[-1]],
        log_std=log_std[actions.quantities].astype(np.float32),
        actions=actions,
    )
