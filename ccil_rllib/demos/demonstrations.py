"""The one type that every reader returns and every method consumes."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError

ARRAYS: dict[str, type] = {
    "observations": np.float32,
    "actions": np.float32,
    "costs": np.float64,
    "lengths": np.int64,
    "terminated": bool,
    "returns": np.float64,
    "rewards": np.float64,
    "final_observations": np.float32,
    "action_masks": np.float32,
}
PER_STEP = ("observations", "actions", "costs", "rewards", "action_masks")


def _needs_float64(observations: np.ndarray) -> bool:
    """Some column varies by more than float64's noise, but too little for float32 at its size, as a latitude does."""
    if observations.dtype.kind not in "iuf" or observations.dtype == np.float32 or not observations.size:
        return False
    with np.errstate(all="ignore"):
        low, high = observations.min(axis=0).astype(float), observations.max(axis=0).astype(float)
        spread = (high - low) / np.abs(high)
        faint = observations[..., (spread > 1e-13) & (spread < 1e-3)]
        return bool((faint.astype(np.float32) != faint).any())


@dataclass(frozen=True, eq=False, repr=False)
class Demonstrations:
    """E whole episodes of N steps in all, laid end to end."""

    observations: np.ndarray
    """(N, O): the observation in which each action was taken. float32, unless that would lose a column's signal."""
    actions: np.ndarray
    """(N, A) float32, in the environment's units. A discrete action is one column of whole numbers."""
    costs: np.ndarray | None
    """float64: (N,) for one cost, (N, K) for several, None for a log without costs."""
    lengths: np.ndarray
    """(E,) int64."""
    terminated: np.ndarray | None = None
    """(E,) bool: the episode reached a terminal state, not a time limit. None if the source does not say."""
    returns: np.ndarray | None = None
    """(E,) float64, for reporting only. None if the source has no rewards."""
    rewards: np.ndarray | None = None
    """(N,) float64, kept so that converting a file loses nothing."""
    final_observations: np.ndarray | None = None
    """(E, O): the observation after each episode's last action, if the source has it."""
    name: str = "the demonstrations"
    episode_names: np.ndarray | None = None
    """What error messages call the source and its episodes."""
    cost_names: tuple[str, ...] = ("cost",)
    """One for each cost, so empty without costs."""
    observation_names: tuple[str, ...] | None = None
    action_names: tuple[str, ...] | None = None
    """The file's name for each column. None if it only numbers them."""
    action_form: str | None = None
    """Either "unit" or "clip" where the file's format stores actions before they were scaled or clipped."""
    precise: bool = False
    """Observations are kept in float64. Set where they need it, and then kept by every part of them."""
    action_masks: np.ndarray | None = None
    """(N, the values of all choices): 1 for each that the environment allowed, if the source says."""
    cost_titles: tuple[tuple[str, str], ...] = ()
    """Each cost's name with the title of its column in the log."""
    is_cut: bool = False
    """The episodes were cut from a longer log, so they need not begin as the environment's do."""
    extras: tuple[tuple[str, np.ndarray], ...] = ()
    """Further columns that were asked for, such as a metric's: each one's name with its (N,) values."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "precise", self.precise or _needs_float64(np.asarray(self.observations)))
        for field, dtype in ARRAYS.items():
            if (value := getattr(self, field)) is not None:
                wide = self.precise and field.endswith("observations")
                with np.errstate(over="ignore"):  # too large a value becomes infinite, which is reported
                    array: np.ndarray = np.asarray(value, dtype=np.float64 if wide else dtype)
                if dtype is np.float32 and array.ndim == 1:
                    array = array[:, None]
                if field == "costs" and array.shape[1:] == (1,):
                    array = array[:, 0]
                object.__setattr__(self, field, np.ascontiguousarray(array))
        object.__setattr__(self, "cost_names", () if self.costs is None else tuple(self.cost_names) or ("cost",))
        if self.costs is not None and self.cost_table.shape[1:] != (len(self.cost_names),):
            raise UserError(f"{self.name}: costs of the shape {self.costs.shape} do not fit {self.cost_names}.")
        if self.returns is None and self.rewards is not None and len(self.rewards) == self.lengths.sum():
            object.__setattr__(self, "returns", self._per_episode(self.rewards))

    def _per_episode(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.episode_numbers, values, len(self.lengths))

    def __repr__(self) -> str:
        return f"Demonstrations({len(self.lengths)} episodes, {len(self.actions)} steps, hash {self.digest})"

    def __deepcopy__(self, memo: dict) -> "Demonstrations":
        return self  # never changed, and RLlib copies a config many times

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def last_steps(self) -> np.ndarray:
        return np.cumsum(self.lengths) - 1

    @property
    def episode_numbers(self) -> np.ndarray:
        """(N,): the number of each step's episode, from 0."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def step_numbers(self) -> np.ndarray:
        """(N,): each step's number within its episode, from 0."""
        return np.arange(self.lengths.sum()) - np.repeat(self.starts, self.lengths)

    @property
    def cost_table(self) -> np.ndarray:
        """(N, K), whatever K is."""
        if self.costs is None:
            return np.zeros((len(self.actions), 0))
        return self.costs[:, None] if self.costs.ndim == 1 else self.costs

    @property
    def episode_cost_table(self) -> np.ndarray:
        """(E, K)."""
        return np.reshape([*self.cost_totals.values()], (-1, len(self.lengths))).T

    @property
    def cost_columns(self) -> dict[str, np.ndarray]:
        """Each cost's (N,) values, by its name."""
        return dict(zip(self.cost_names, self.cost_table.T, strict=True))

    @property
    def cost_totals(self) -> dict[str, np.ndarray]:
        """Each cost's (E,) sums over the episodes, by its name."""
        return {name: self._per_episode(costs) for name, costs in self.cost_columns.items()}

    @property
    def mean_costs(self) -> dict[str, float]:
        """J_E of each cost, the limits that the learner keeps to."""
        return {name: float(totals.mean()) for name, totals in self.cost_totals.items()}

    @property
    def episode_costs(self) -> np.ndarray:
        """(E,), of the only cost."""
        if len(self.cost_names) != 1:
            raise UserError(f"{self.name} has {len(self.cost_names)} costs, not one. Use mean_costs or cost_table.")
        return self.episode_cost_table[:, 0]

    @property
    def mean_cost(self) -> float:
        return float(self.episode_costs.mean())

    @property
    def mean_return(self) -> float | None:
        return None if self.returns is None else float(self.returns.mean())

    @cached_property
    def digest(self) -> str:
        """A hash of what every format holds, so that the same episodes hash alike from any file."""
        sha = hashlib.sha256()
        for array in (self.lengths, self.observations, self.actions, self.cost_table):
            sha.update(np.ascontiguousarray(array, dtype="<f4").tobytes())
        return sha.hexdigest()[:16]

    def with_costs(self, costs: Mapping[str, np.ndarray]) -> "Demonstrations":
        """With these per-step costs, in this order, in place of all that it has."""
        return replace(self, costs=np.column_stack(list(costs.values())) if costs else None, cost_names=tuple(costs))

    def observing(self, rows: np.ndarray, final: Callable[[Any], Any], names: Any = None) -> "Demonstrations":
        """With these observations and their names. `final` makes the new final observations from the old, if any."""
        last = None if self.final_observations is None else final(self.final_observations)
        return replace(self, observations=rows, final_observations=last, observation_names=names)

    def first_columns(self, count: int) -> "Demonstrations":
        """With only the first `count` columns of each observation."""
        names = self.observation_names and self.observation_names[:count]
        return self.observing(self.observations[:, :count], lambda final: final[:, :count], names)

    def by_episode(self, values: np.ndarray) -> list[np.ndarray]:
        """Split values that have a row for each step."""
        return np.split(values, self.starts[1:])

    def select(self, episodes: np.ndarray) -> "Demonstrations":
        """These episodes, in this order."""
        starts = self.starts
        steps = np.concatenate([starts[e] + np.arange(self.lengths[e]) for e in episodes])
        chosen = {
            field: value[steps if field in PER_STEP else episodes]
            for field in [*ARRAYS, "episode_names"]
            if (value := getattr(self, field)) is not None
        }
        return replace(self, **chosen, extras=tuple((key, values[steps]) for key, values in self.extras))

    def at_last_steps(self, values: np.ndarray) -> np.ndarray:
        """One value per episode, spread to one per step: on the episode's last step, and zero elsewhere."""
        result = np.zeros(self.lengths.sum(), dtype=values.dtype)
        result[self.last_steps] = values
        return result

    def end_flags(self) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each step terminates, and whether it is truncated. An end of unknown kind is truncated."""
        terminated = np.zeros(len(self.lengths), dtype=bool) if self.terminated is None else self.terminated
        return self.at_last_steps(terminated), self.at_last_steps(~terminated)

    def next_observations(self) -> np.ndarray:
        """Where the source lacks an episode's final observation, its last one is repeated."""
        result, last = np.roll(self.observations, -1, axis=0), self.last_steps
        result[last] = self.observations[last] if self.final_observations is None else self.final_observations
        return result

    def step_rewards(self) -> np.ndarray | None:
        """Where only returns are known, each is given to its episode's last step."""
        return self.at_last_steps(self.returns) if self.rewards is None and self.returns is not None else self.rewards
