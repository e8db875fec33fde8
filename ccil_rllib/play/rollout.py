"""Collecting training batches with a policy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.envs.corners import corner_seed
from ccil_rllib.errors import TrainingError
from ccil_rllib.play.seeds import episode_seed
from ccil_rllib.policy.player import Player
from ccil_rllib.policy.policy import Policy


@dataclass(frozen=True)
class Rollout:
    """Arrays of (steps, copies, ...)."""

    observations: np.ndarray
    actions: np.ndarray
    """As sampled: in the network's units, before clipping."""
    log_probs: np.ndarray
    """Of those actions, under the policy that took them."""
    next_observations: np.ndarray
    costs: np.ndarray
    """(steps, copies, costs), as is `cost_so_far`."""
    terminated: np.ndarray
    truncated: np.ndarray
    rewards: np.ndarray
    """The true reward. Imitation learners are given `without_rewards()`."""
    return_so_far: np.ndarray
    cost_so_far: np.ndarray
    length_so_far: np.ndarray
    """These three count from the episode's start up to and including the step."""
    whole: np.ndarray
    """The step ends an episode that ran its natural course."""
    corners: np.ndarray
    """The number of the episode's corner."""
    labels: np.ndarray
    """What an expert that can be asked would have done, in the environment's units. Without one it has no columns."""

    @classmethod
    def side_by_side(cls, parts: Sequence["Rollout"]) -> "Rollout":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=1) for f in fields(cls)))

    def decisions(self, steps: int) -> "Rollout":
        """One row for each `steps` steps, with their costs and rewards summed. Where an episode ends among them, the
        next one's first steps are left out."""
        if steps == 1:
            return self
        count = len(self.costs) // steps
        blocks = {name: values.reshape(count, steps, *values.shape[1:]) for name, values in vars(self).items()}
        ended = blocks["terminated"] | blocks["truncated"]
        last = np.where(ended.any(1), ended.argmax(1), steps - 1)
        (block, copy), counted = np.indices(last.shape), np.arange(steps)[:, None] <= last[:, None]
        rows = {name: values[block, last, copy] for name, values in blocks.items()}
        rows |= {name: blocks[name][:, 0] for name in ("observations", "actions", "log_probs", "labels")}
        costs, rewards = (blocks["costs"] * counted[..., None]).sum(1), (blocks["rewards"] * counted).sum(1)
        return Rollout(**rows | {"costs": costs, "rewards": rewards})

    def in_corner(self, corner: int) -> "Rollout":
        """Those steps, as if of one copy."""
        return Rollout(**{name: values[self.corners == corner][:, None] for name, values in vars(self).items()})

    @property
    def shape(self) -> tuple[int, ...]:
        """(steps, copies)"""
        return self.terminated.shape

    @property
    def size(self) -> int:
        return self.terminated.size

    def without_rewards(self) -> "Rollout":
        return Rollout(**{**vars(self), "rewards": np.empty(0), "return_so_far": np.empty(0)})

    def episode_costs(self, mean_length: float) -> np.ndarray:
        """For each step its episode's costs; an unfinished episode's are projected to `mean_length` steps."""
        result = self.cost_so_far * np.where(self.whole, 1, np.maximum(mean_length / self.length_so_far, 1))[..., None]
        goes_on = ~(self.terminated | self.truncated)[..., None]
        for t in range(len(result) - 2, -1, -1):
            np.copyto(result[t], result[t + 1], where=goes_on[t])
        return result


def flat(values: np.ndarray) -> np.ndarray:
    """From (steps, copies, ...) to one row per step."""
    return values.reshape(-1, *values.shape[2:])


def check_finite(step: Step) -> None:
    if not np.isfinite(step.observations.sum() + step.rewards.sum() + step.costs.sum()):
        for name in ("observation", "reward", "cost"):
            values = getattr(step, f"{name}s")
            if not np.isfinite(values).all():
                raise TrainingError(
                    f"The environment returned a non-finite {name} ({values[~np.isfinite(values)][0]})."
                )


class Sampler:
    """Carries episodes on from one batch to the next.

    Its copies may be the `own` ones of a larger `total`, whose others are in other processes. The policy's arithmetic
    is done on a row for each of them all, so that it is rounded alike however they are shared out.
    """

    def __init__(
        self,
        envs: EnvBatch,
        own: slice = slice(None),
        total: int | None = None,
        corners: int = 1,
        expert: Player | None = None,
    ) -> None:
        """With several `corners` the copies take them in turn. `expert` is asked about every step."""
        self.envs, self._own, total, self._expert = envs, own, total or envs.size, expert
        self._corner_count, self._corners = corners, np.arange(total)[own] - total
        self._inputs, self._started = np.zeros((total, *envs.observation_space.shape)), False
        self._totals = np.zeros((envs.size, 2 + len(envs.cost_names)))
        """Of each copy's episode so far: its return, its length and its costs."""
        # Copies that start together would end together, and each batch would see one phase of the episode.
        # So each copy's first episode is cut short by a different amount.
        self._cut_at = np.r_[np.ceil((envs.horizon or np.inf) * np.arange(1, total) / total), np.inf][own]

    def _reset(self, index: int, rng: np.random.Generator) -> np.ndarray:
        seed, corner = episode_seed("training", rng), (self._corners[index] + len(self._inputs)) % self._corner_count
        self._corners[index] = corner
        observation = self.envs.reset(index, corner_seed(seed, int(corner)) if self._corner_count > 1 else seed)
        if self._expert:
            self._expert.begin(index, np.random.default_rng(seed))
        if not np.isfinite(observation).all():
            raise TrainingError("The environment's reset returned a non-finite observation.")
        return observation

    def sample(
        self, policy: Policy, steps: int, rng: np.random.Generator, repeat: int = 1, separate: bool = False
    ) -> Rollout:
        """`steps` steps in each copy, with each draw of noise kept for `repeat` of them. With `separate`, each copy
        has its own stream of episode seeds."""
        size, totals, own, total = self.envs.size, self._totals, self._own, len(self._inputs)
        current, seeders = self._inputs[own], rng.spawn(total)[own] if separate else [rng] * size
        if not self._started:
            current[:], self._started = [self._reset(i, seeders[i]) for i in range(size)], True
        observations, next_observations = np.empty((2, steps, *current.shape))
        returns, lengths, spent = totals[:, 0], totals[:, 1], totals[:, 2:]
        rewards, costs = np.empty((steps, size)), np.empty((steps, *spent.shape))
        terminated, truncated, whole = np.zeros((3, steps, size), dtype=bool)
        so_far, actions, outputs = np.empty((steps, *totals.shape)), [], []
        corners = np.empty((steps, size), np.int8)
        labels = np.empty((steps, size, len(policy.actions.low) if self._expert else 0))
        for t, noise in enumerate(policy.noise(rng, steps // repeat, total).repeat(repeat, axis=0)):
            observations[t], corners[t] = current, self._corners
            if self._expert:
                labels[t] = self._expert.act(current)
            outputs.append(policy.outputs(self._inputs)[own])
            actions.append(policy.raw_from_outputs(outputs[-1], noise[own]))
            step = self.envs.step(policy.actions.to_env(actions[-1]))
            check_finite(step)
            next_observations[t], rewards[t], costs[t], terminated[t], truncated[t] = step
            current[:] = step.observations
            returns += step.rewards
            lengths += 1
            spent += step.costs
            so_far[t] = totals
            ended = step.terminated | step.truncated
            for index in (ended | (lengths >= self._cut_at)).nonzero()[0]:
                whole[t, index], truncated[t, index] = ended[index], not step.terminated[index]
                current[index] = self._reset(int(index), seeders[index])
                totals[index], self._cut_at[index] = 0, np.inf
        log_probs = _log_probs(policy, np.concatenate(outputs), np.concatenate(actions)).reshape(steps, size)
        return Rollout(
            observations, np.array(actions), log_probs, next_observations, costs, terminated, truncated, rewards,
            so_far[..., 0], so_far[..., 2:], so_far[..., 1], whole, corners, labels,
        )  # fmt: skip


def _log_probs(policy: Policy, outputs: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Of raw actions, given the network's outputs. An off-policy learner's squashed ones need none, and get 0."""
    result = np.zeros(len(actions))
    if policy.kind != "squashed":
        count, actions = len(policy.actions.quantities), actions.reshape(len(actions), -1)
        for column, log_std in enumerate(policy.log_std[:count].tolist()):
            z = (actions[:, column].astype(float) - outputs[:, column]) / math.exp(log_std)
            result -= 0.5 * z**2 + log_std + 0.5 * math.log(2 * math.pi)
        logits, starts = outputs[:, count:].astype(float), policy.actions.logit_table[:, 0]
        if len(starts):
            chosen = np.take_along_axis(logits, actions[:, count:].astype(int), axis=1)
            result += (chosen - np.logaddexp.reduceat(logits, starts, axis=1)).sum(1)
    return result.astype(np.float32)
