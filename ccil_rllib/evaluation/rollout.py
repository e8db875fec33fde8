"""Collecting training batches with a policy."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ccil_rllib.envs.batch import EnvBatch, Step
from ccil_rllib.errors import TrainingError
from ccil_rllib.evaluation.seeds import episode_seed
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

    @classmethod
    def side_by_side(cls, parts: Sequence["Rollout"]) -> "Rollout":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=1) for f in fields(cls)))

    def of_copies(self, chosen: np.ndarray) -> "Rollout":
        return Rollout(*(getattr(self, f.name)[:, chosen] for f in fields(self)))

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


@dataclass(frozen=True, eq=False, repr=False)
class HoldingPolicy(Policy):
    """For a `Sampler`: each copy keeps each draw of its noise for so many steps, and plays with a share of it."""

    holds: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, policy: Policy, holds: np.ndarray, shares: np.ndarray) -> "HoldingPolicy":
        own = {f.name: getattr(policy, f.name) for f in fields(policy) if f.init}
        return cls(**own, holds=tuple(holds), shares=tuple(shares))

    def noise(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        steps, copies = np.indices(shape)
        return (
            super().noise(rng, *shape)[steps - steps % self.holds, copies] * np.array(self.shares, np.float32)[:, None]
        )


class Sampler:
    """Carries episodes on from one batch to the next."""

    def __init__(self, envs: EnvBatch) -> None:
        self.envs = envs
        self._observations: np.ndarray | None = None
        self._totals = np.zeros((envs.size, 2 + len(envs.cost_names)))
        """Of each copy's episode so far: its return, its length and its costs."""
        # Copies that start together would end together, and each batch would see one phase of the episode.
        # So each copy's first episode is cut short by a different amount.
        self._cut_at = np.ceil((envs.horizon or np.inf) * np.arange(1, envs.size + 1) / envs.size)
        self._cut_at[-1] = np.inf

    def _reset(self, index: int, rng: np.random.Generator) -> np.ndarray:
        observation = self.envs.reset(index, episode_seed("training", rng))
        if not np.isfinite(observation).all():
            raise TrainingError("The environment's reset returned a non-finite observation.")
        return observation

    def sample(self, policy: Policy, steps: int, rng: np.random.Generator) -> Rollout:
        """`steps` steps in each copy."""
        size, totals = self.envs.size, self._totals
        if self._observations is None:
            self._observations = np.array([self._reset(i, rng) for i in range(size)], dtype=np.float64)
        observations = np.empty((steps, *self._observations.shape))
        next_observations = np.empty_like(observations)
        returns, lengths, spent = totals[:, 0], totals[:, 1], totals[:, 2:]
        rewards, costs = np.empty((steps, size)), np.empty((steps, *spent.shape))
        terminated, truncated, whole = np.zeros((3, steps, size), dtype=bool)
        so_far, actions = np.empty((steps, *totals.shape)), []
        for t, noise in enumerate(policy.noise(rng, steps, size)):
            observations[t] = self._observations
            actions.append(policy.raw_actions(self._observations, noise))
            step = self.envs.step(policy.actions.to_env(actions[-1]))
            check_finite(step)
            next_observations[t], rewards[t], costs[t], terminated[t], truncated[t] = step
            self._observations[:] = step.observations
            returns += step.rewards
            lengths += 1
            spent += step.costs
            so_far[t] = totals
            ended = step.terminated | step.truncated
            for index in (ended | (lengths >= self._cut_at)).nonzero()[0]:
                whole[t, index], truncated[t, index] = ended[index], not step.terminated[index]
                self._observations[index] = self._reset(int(index), rng)
                totals[index], self._cut_at[index] = 0, np.inf
        return Rollout(
            observations, np.array(actions), next_observations, costs, terminated, truncated, rewards,
            so_far[..., 0], so_far[..., 2:], so_far[..., 1], whole,
        )  # fmt: skip
