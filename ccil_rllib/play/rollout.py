"""Collecting training batches with a policy."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.corners import corner_seed
from ccil_rllib.errors import TrainingError
from ccil_rllib.play.loop import check_finite
from ccil_rllib.play.seeds import episode_seed
from ccil_rllib.policy.player import Player
from ccil_rllib.policy.policy import Policy


@dataclass(frozen=True)
class Rollout:
    """Arrays of (steps, copies, ...)."""

    observations: np.ndarray
    actions: np.ndarray
    """As sampled: in the network's units, before clipping."""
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
    calm: np.ndarray
    """The episode is played as the policy would be deployed, and so shows what that costs."""
    live: np.ndarray
    """False where a copy of a batched simulator waited for its next episode. Such a row means nothing."""
    labels: np.ndarray
    """What an expert that can be asked would have done, in the environment's units. Without one it has no columns."""

    @classmethod
    def side_by_side(cls, parts: Sequence["Rollout"]) -> "Rollout":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=1) for f in fields(cls)))

    def decisions(self, steps: int) -> "Rollout":
        """One row for each `steps` steps, with their costs summed. Where an episode ends among them, the
        next one's first steps are left out."""
        if steps == 1:
            return self
        count = len(self.costs) // steps
        blocks = {name: values.reshape(count, steps, *values.shape[1:]) for name, values in vars(self).items()}
        ended = blocks["terminated"] | blocks["truncated"]
        last = np.where(ended.any(1), ended.argmax(1), steps - 1)
        (block, copy), counted = np.indices(last.shape), np.arange(steps)[:, None] <= last[:, None]
        rows = {name: values[block, last, copy] for name, values in blocks.items()}
        rows |= {name: blocks[name][:, 0] for name in ("observations", "actions", "live", "labels")}
        return Rollout(**rows | {"costs": (blocks["costs"] * counted[..., None]).sum(1)})

    def where(self, chosen: np.ndarray) -> "Rollout":
        """The steps that a mask of (steps, copies) marks, as if of one copy."""
        return Rollout(**{name: values[chosen][:, None] for name, values in vars(self).items()})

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


class Exploration(NamedTuple):
    """How an off-policy learner departs from its policy."""

    noise: np.ndarray
    """For each output: a deviation for a quantity, or a temperature for a choice."""
    bounds: np.ndarray
    """(2, quantities): the lowest and the highest of each, in the network's units."""
    repeat: int
    """A decision lasts this many steps."""
    calm_every: int
    """One episode in so many is calm: it has the policy's own noise, and runs its whole course."""
    restart_chance: float
    """The others are cut off with this chance at each decision."""
    deterministic: bool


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
        self._corner_count, self._numbers = corners, np.arange(total)[own] - total
        """Of each copy's episode, counted over all copies. The corner follows from it, and whether it is calm."""
        self._calm, self._live = np.ones((2, envs.size), dtype=bool)
        self._inputs, self._started = np.zeros((total, *envs.observation_space.shape)), False
        self._totals = np.zeros((envs.size, 2 + len(envs.cost_names)))
        """Of each copy's episode so far: its return, its length and its costs."""
        # Copies that start together would end together, and each batch would see one phase of the episode.
        # So each copy's first episode is cut short by a different amount.
        self._cut_at = np.r_[np.ceil((envs.horizon or np.inf) * np.arange(1, total) / total), np.inf][own]

    def _reset(self, index: int, rng: np.random.Generator, calm_every: int) -> np.ndarray:
        self._numbers[index] += len(self._inputs)
        turn, corner = divmod(self._numbers[index], self._corner_count)
        self._calm[index] = turn % calm_every == 0
        seed = episode_seed("training", rng)
        observation = self.envs.reset(index, corner_seed(seed, int(corner)) if self._corner_count > 1 else seed)
        if self._expert:
            self._expert.begin(index, np.random.default_rng(seed))
        if not np.isfinite(observation).all():
            raise TrainingError("The environment's reset returned a non-finite observation.")
        return observation

    def _raw_actions(self, policy: Policy, noise: np.ndarray, exploration: Exploration | None, step: int) -> np.ndarray:
        outputs = policy.outputs(self._inputs)[self._own]
        if exploration is None:
            return policy.raw_from_outputs(outputs, noise)
        # A clone's mean may lie far beyond a bound, where noise would change nothing.
        count, calm = len(policy.log_std), self._calm[:, None]
        outputs[:, :count] = outputs[:, :count].clip(*exploration.bounds)
        # An exploring copy holds its quantities through a decision, or its own feedback would undo the noise.
        # It holds the noise too. A calm one draws that anew, as when it is deployed.
        if step % exploration.repeat:
            quantities, held_noise = self._held
            outputs[:, :count] = np.where(calm, outputs[:, :count], quantities)
            noise = np.where(calm, noise, held_noise)
        self._held: tuple[np.ndarray, np.ndarray] = outputs[:, :count], noise
        scales = np.where(calm, not exploration.deterministic, exploration.noise / policy.noise_scale)
        return policy.raw_from_outputs(outputs, (scales * noise).astype(np.float32))

    def sample(
        self,
        policy: Policy,
        steps: int,
        rng: np.random.Generator,
        exploration: Exploration | None = None,
        separate: bool = False,
    ) -> Rollout:
        """`steps` steps in each copy. With `separate`, each copy has its own stream of episode seeds."""
        repeat, calm_every = (exploration.repeat, exploration.calm_every) if exploration else (1, 1)
        size, totals, own, total = self.envs.size, self._totals, self._own, len(self._inputs)
        current, seeders = self._inputs[own], rng.spawn(total)[own] if separate else [rng] * size
        if not self._started:
            current[:], self._started = [self._reset(i, seeders[i], calm_every) for i in range(size)], True
        observations, next_observations = np.empty((2, steps, *current.shape))
        returns, lengths, spent = totals[:, 0], totals[:, 1], totals[:, 2:]
        rewards, costs = np.empty((steps, size)), np.empty((steps, *spent.shape))
        terminated, truncated, whole, calm, live, restarts = np.zeros((6, steps, size), dtype=bool)
        if exploration:
            restarts[repeat - 1 :: repeat] = rng.random((steps // repeat, total))[:, own] < exploration.restart_chance
        so_far, actions = np.empty((steps, *totals.shape)), []
        corners = np.empty((steps, size), np.int8)
        labels = np.empty((steps, size, len(policy.actions.low) if self._expert else 0))
        for t, noise in enumerate(policy.noise(rng, steps, total)[:, own]):
            observations[t], corners[t], calm[t] = current, self._numbers % self._corner_count, self._calm
            if self._expert:
                labels[t] = self._expert.act(current)
            actions.append(self._raw_actions(policy, noise, exploration, t))
            live[t] = self._live
            step = self.envs.step(policy.actions.to_env(actions[-1]))
            check_finite(step)
            next_observations[t], rewards[t], costs[t], terminated[t], truncated[t] = step
            current[:] = step.observations
            returns += step.rewards
            lengths += 1
            spent += step.costs
            so_far[t] = totals
            ended = step.terminated | step.truncated
            for index in (ended | ~self._live | (lengths >= self._cut_at) | (restarts[t] & ~self._calm)).nonzero()[0]:
                whole[t, index] = ended[index]
                if not self.envs.ready(int(index)):
                    self._live[index] &= not ended[index]
                    continue
                truncated[t, index], self._live[index] = not step.terminated[index], True
                current[index] = self._reset(int(index), seeders[index], calm_every)
                totals[index], self._cut_at[index] = 0, np.inf
        return Rollout(
            observations, np.array(actions), next_observations, costs, terminated, truncated, rewards,
            so_far[..., 0], so_far[..., 2:], so_far[..., 1], whole, corners, calm & live, live, labels,
        )  # fmt: skip
