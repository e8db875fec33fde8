"""The `fast` recipe's clone: BC's policy, and the one that the adversarial methods start from."""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.learning.action_units import ActionUnits
from ccil_rllib.learning.cloning import regression
from ccil_rllib.learning.models.actor import Actor, make_actor
from ccil_rllib.learning.models.conversion import as_policy
from ccil_rllib.policy.policy import Policy
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations

_KNEE_PER_ERROR = 2
"""Beyond the knee the loss is the absolute error, which follows a threshold closely, and takes one of an expert's two
ways where the squared error would take their mean. It stays at this multiple of the median held-out error, so that a
noisy expert's steps are averaged."""
_OVERFITTED, _MOST_DECAY = 1.2, 0.5
"""The weight decay is raised to the second once held-out error is the first multiple of the training error."""
_LEAST_NOISE = 1e-4
_FIRST_UPDATES, _RATE, _DECAY = 200, 0.02, 0.1
_FALLING = 0.95
"""Held-out error is still falling if twice the updates bring it under this share of itself."""
_HELD_OUT, _BLOCK = 0.15, 20


class Clone(NamedTuple):
    policy: Policy
    updates: int
    validation_loss: float


def clone(
    log: Demonstrations,
    observations: Observations,
    actions: Actions,
    settings: Any,
    updates: int,
    softness: float,
    seed: int,
) -> Clone:
    """`log` has the columns of `observations`, and `updates` is the most to take. `softness` is `ActionUnits`'."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        actor = make_actor(observations, actions, settings.hidden_sizes, activation=settings.activation)
    seen, raw = torch.tensor(log.observations).double(), actions.from_env(log.actions)
    units = ActionUnits(actions, raw, softness)
    actor.normaliser.update(seen)
    actor.offset[: units.count], actor.scale[: units.count] = map(torch.from_numpy, (units.centre, units.spread))
    fitted = fit_clone(actor, units, seen, units.of(raw), updates, np.random.default_rng([seed, 3]))
    return Clone(replace(as_policy(actor, observations, actions), deterministic=True), *fitted)


def fit_clone(
    actor: Actor,
    units: ActionUnits,
    observations: Tensor,
    actions: np.ndarray,
    most_updates: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Fit in stages, each twice as long as the last, until the error on held-out steps stops falling. A last stage
    then learns from all steps. `actions` are in `units`. The actor's noise becomes its own error.

    Returns the number of updates and the held-out error."""
    inputs = actor.normaliser(observations).numpy()
    varied = (inputs != inputs[0]).any(0)
    block = int(np.clip(len(inputs) * _HELD_OUT // 8, 1, _BLOCK))  # neighbouring steps would give each other away
    blocks = rng.permutation(math.ceil(len(inputs) / block)).repeat(block)[: len(inputs)]
    held = blocks < max(_HELD_OUT * len(inputs) / block, 1)

    def stage(rows: np.ndarray, updates: int, rate: float) -> None:
        seen, wanted = inputs[rows], actions[rows]

        def gradients(chosen: np.ndarray) -> list[np.ndarray]:
            forward = actor.by_hand(seen[chosen])
            return forward.gradients(units.errors(forward.outputs, wanted[chosen], knees) / len(chosen))

        regression.fit(actor.network, gradients, len(seen), updates, rng, rate * _RATE, decay)

    knees, decay = np.full(units.count, units.least_knee, np.float32), _DECAY
    done, best, length = 0, math.inf, min(_FIRST_UPDATES, most_updates // 2)
    kept, kept_length = copy.deepcopy(actor.state_dict()), most_updates
    while length and done + 1.5 * length <= most_updates and not held.all():
        stage(~held, length, 1.0)
        done += length
        errors = units.distances(actor.by_hand(inputs).outputs, actions)
        error = float(errors[held].mean())
        knees = np.maximum(_KNEE_PER_ERROR * np.median(errors[held, : units.count], axis=0), units.least_knee)
        falling = error < _FALLING * best
        if decay < _MOST_DECAY and error > _OVERFITTED * errors[~held].mean() > 0.02:
            decay, falling = _MOST_DECAY, True
        if error < best:
            best, kept, kept_length = error, copy.deepcopy(actor.state_dict()), length
        if not falling:
            break
        length *= 2
    actor.load_state_dict(kept)
    last = min(max(kept_length // 2, 1), most_updates - done)
    stage(np.ones_like(held), last, 0.5)
    with torch.no_grad():
        actor.network.linears[0].weight.mul_(
            torch.from_numpy(varied)
        )  # what never varied must not move the policy once it does
        if units.count:
            errors = (units.applied(actor.by_hand(inputs).outputs) - actions)[:, : units.count] * units.spread
            actor.log_std.copy_(torch.from_numpy(np.log(np.square(errors).mean(0) + _LEAST_NOISE**2) / 2))
    return done + last, best if math.isfinite(best) else float(
        units.distances(actor.by_hand(inputs).outputs, actions).mean()
    )
