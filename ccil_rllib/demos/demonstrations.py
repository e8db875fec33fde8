"""The one type that every reader returns and every method consumes."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

ARRAYS: dict[str, type] = {
    "observations": np.float32,
    "actions": np.float32,
    "costs": np.float64,
    "lengths": np.int64,
    "terminated": bool,
    "returns": np.float64,
    "rewards": np.float64,
    "final_observations": np.float32,
}
PER_STEP = ("observations", "actions", "costs", "rewards")


@dataclass(frozen=True, eq=False, repr=False)
class Demonstrations:
    """E whole episodes of N steps in all, laid end to end."""

    observations: np.ndarray
    """(N, O) float32: the observation in which each action was taken."""
    actions: np.ndarray
    """(N, A) float32, in the environment's units. A discrete action is one column of whole numbers."""
    costs: np.ndarray
    """(N,) float64."""
    lengths: np.ndarray
    """(E,) int64."""
    terminated: np.ndarray | None = None
    """(E,) bool: the episode reached a terminal state, not a time limit. None if the source does not say."""
    returns: np.ndarray | None = None
    """(E,) float64, for reporting only. None if the source has no rewards."""
    rewards: np.ndarray | None = None
    """(N,) float64, kept so that converting a file loses nothing."""
    final_observations: np.ndarray | None = None
    """(E, O) float32: the observation after each episode's last action, if the source has it."""
    name: str = "the demonstrations"
    episode_names: np.ndarray | None = None
    """What error messages call the source and its episodes."""

    def __post_init__(self) -> None:
        for field, dtype in ARRAYS.items():
            if (value := getattr(self, field)) is not None:
                with np.errstate(over="ignore"):  # too large a value becomes infinite, which is reported
                    array: np.ndarray = np.asarray(value, dtype=dtype)
                if dtype is np.float32 and array.ndim == 1:
                    array = array[:, None]
                object.__setattr__(self, field, np.ascontiguousarray(array))
        if self.returns is None and self.rewards is not None and len(self.rewards) == self.lengths.sum():
            object.__setattr__(self, "returns", self._per_episode(self.rewards))

    def _per_episode(self, values: np.ndarray) -> np.ndarray:
        episodes = np.repeat(np.arange(len(self.lengths)), self.lengths)
        return np.bincount(episodes, values, len(self.lengths))

    def __repr__(self) -> str:
        return f"Demonstrations({len(self.lengths)} episodes, {len(self.costs)} steps, hash {self.digest})"

    def __deepcopy__(self, memo: dict) -> "Demonstrations":
        return self  # never changed, and RLlib copies a config many times

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def last_steps(self) -> np.ndarray:
        return np.cumsum(self.lengths) - 1

    @property
    def episode_costs(self) -> np.ndarray:
        return self._per_episode(self.costs)

    @property
    def mean_cost(self) -> float:
        """J_E, the limit that the learner keeps to."""
        return float(self.episode_costs.mean())

    @property
    def mean_return(self) -> float | None:
        return None if self.returns is None else float(self.returns.mean())

    @cached_property
    def digest(self) -> str:
        """A hash of what every format holds, so that the same episodes hash alike from any file."""
        sha = hashlib.sha256()
        for array in (self.lengths, self.observations, self.actions, self.costs):
            sha.update(np.ascontiguousarray(array, dtype="<f4").tobytes())
        return sha.hexdigest()[:16]

    def select(self, episodes: np.ndarray) -> "Demonstrations":
        """These episodes, in this order."""
        starts = self.starts
        steps = np.concatenate([starts[e] + np.arange(self.lengths[e]) for e in episodes])
        chosen = {
            field: value[steps if field in PER_STEP else episodes]
            for field in [*ARRAYS, "episode_names"]
            if (value := getattr(self, field)) is not None
        }
        return replace(self, **chosen)

    def at_last_steps(self, values: np.ndarray) -> np.ndarray:
        """One value per episode, spread to one per step: on the episode's last step, and zero elsewhere."""
        result = np.zeros(self.lengths.sum(), dtype=values.dtype)
        result[self.last_steps] = values
        return result

    def next_observations(self) -> np.ndarray:
        """Where the source lacks an episode's final observation, its last one is repeated."""
        result, last = np.roll(self.observations, -1, axis=0), self.last_steps
        result[last] = self.observations[last] if self.final_observations is None else self.final_observations
        return result

    def step_rewards(self) -> np.ndarray | None:
        """Where only returns are known, each is given to its episode's last step."""
        return self.at_last_steps(self.returns) if self.rewards is None and self.returns is not None else self.rewards
