"""Between an environment's own observations and the flat rows that networks and demonstrations hold."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from gymnasium.vector.utils import batch_space, iterate

from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.spaces.masks import KEY
from ccil_rllib.spaces.memory import Memory
from ccil_rllib.spaces.parts import bounds, element_names, paired, parts

_ONE_HOT = (spaces.Discrete, spaces.MultiDiscrete)


class Observations(spaces.Box):
    """The space of flat rows: `gymnasium.spaces.flatten` of `own`, then the action mask if `own` does not hold it,
    then the budget left for each episode limit, and then what a policy's memory adds.

    It is a Box so that it reaches the networks by RLlib's own road, as their observation space.
    """

    mask_size = added_mask = 0
    """How many flags the action mask has, and how many columns were added for them."""
    memory: Memory | None = None

    def __init__(
        self,
        own: Space,
        episode_limits: Mapping[str, float] | None = None,
        mask_size: int = 0,
        memory: Memory | None = None,
    ) -> None:
        if not own.is_np_flattenable:
            raise UserError(f"The observation space {own} cannot be flattened to a vector of fixed size.")
        self.own, self.episode_limits, self.memory = own, dict(episode_limits or {}), memory
        self._precise = _in_float64(own)
        low, high = map(np.concatenate, zip(*(bounds(spaces.flatten_space(p)) for _, p in parts(own)), strict=True))
        self.own_size = len(low)
        self.mask_size, self.added_mask = mask_size, 0 if len(_columns_of(own, KEY)) == mask_size else mask_size
        flags, rest = np.ones(self.added_mask), np.full(len(self.episode_limits) + self.memory_width, np.inf)
        super().__init__(np.r_[low, 0 * flags, -rest], np.r_[high, flags, rest], dtype=np.float64)

    def with_limits(self, episode_limits: Mapping[str, float]) -> "Observations":
        return Observations(self.own, episode_limits, self.mask_size)

    def with_memory(self, memory: Memory | None) -> "Observations":
        return Observations(self.own, self.episode_limits, self.mask_size, memory)

    @property
    def memory_width(self) -> int:
        return self.memory.width if self.memory else 0

    @cached_property
    def mask_columns(self) -> np.ndarray:
        """One for each of a policy's logits, 0 where that choice is forbidden. Empty without an action mask."""
        if self.added_mask or not self.mask_size:
            return self.own_size + np.arange(self.added_mask)
        return _columns_of(self.own, KEY)

    @cached_property
    def features(self) -> np.ndarray:
        """Which columns a network may learn from: all but an added mask, which a log need not have."""
        return ~np.isin(np.arange(self.shape[0]), self.own_size + np.arange(self.added_mask))

    def columns_for(self, policy: "Observations") -> np.ndarray:
        """Where a policy's columns are in these rows, but for its memory's. Its budgets must be among these."""
        if policy.mask_size and policy.mask_size != self.mask_size:
            raise UserError("The policy keeps to an action mask, but the environment gives none.")
        if self.mask_size and not policy.mask_size:
            message = "The policy was trained without the environment's action mask, and its file does not keep to it."
            warnings.warn(f"{message} Here a forbidden choice is replaced by the nearest allowed one.", DataWarning, 2)
        budgets = [list(self.episode_limits).index(name) for name in policy.episode_limits]
        mask, after = self.mask_columns[: policy.added_mask], self.own_size + self.added_mask
        return np.array([*range(self.own_size), *mask, *(after + index for index in budgets)])

    @classmethod
    def of(cls, space: Space) -> "Observations":
        return space if isinstance(space, cls) else cls(space)

    @cached_property
    def names(self) -> list[str]:
        """Of the columns: `obs_0` in a Box, `speed` or `place[1]` in a Dict, and `gear=2` in a one-hot part."""
        names: list[str] = []
        for name, part in parts(self.own):
            if not isinstance(part, _ONE_HOT):
                names += element_names(spaces.flatten_space(part), name, "obs")
                continue
            for element, low, high in zip(element_names(part, name, "obs"), *bounds(part), strict=True):
                names += [f"{element}={value}" for value in range(int(low), int(high) + 1)]
        names += [f"{KEY}[{index}]" for index in range(self.added_mask)]
        return names + [f"budget_left[{name}]" for name in self.episode_limits]

    def flatten(self, observation: Any) -> np.ndarray:
        """A new float64 row, without an added mask or the budgets."""
        if type(space := self._precise) is spaces.Dict:  # Gymnasium would check its parts again on every step
            pieces: list = [spaces.flatten(inner, observation[key]) for key, inner in space.spaces.items()]
            return np.concatenate(pieces, dtype=np.float64)
        return np.array(spaces.flatten(space, observation), dtype=np.float64)

    def unflatten(self, row: np.ndarray) -> Any:
        return spaces.unflatten(self._precise, np.array(row[: self.own_size], dtype=np.float64))

    def read(self, given: Any) -> np.ndarray:
        """One row or a batch of rows, from one observation or a batch, in the environment's own form or flat."""
        if _is_one(self.own, given):
            return self.flatten(given)
        rows = _numbers(given)
        flat = rows if rows is not None and rows.ndim in (1, 2) and rows.shape[-1] == self.own_size else None
        may_be_listed = flat is None or (isinstance(self.own, spaces.Discrete) and _is_states(flat))
        for several in (_unbatched(self.own, given), _listed(given) if may_be_listed else []):
            if several and all(_is_one(self.own, one) for one in several):
                return np.array([self.flatten(one) for one in several])
        if flat is not None:
            return flat
        found = f"an array of shape {rows.shape}" if rows is not None and rows.ndim else f"{given!r:.200}"
        raise UserError(
            f"The policy takes an observation of {self.own!s:.400}, a flat row of {self.own_size} values, "
            f"or a batch of either, not {found}."
        )


def _columns_of(space: Space, key: str) -> np.ndarray:
    """Those of one entry of a Dict, if it has that key."""
    entries = space.items() if isinstance(space, spaces.Dict) else ()
    return np.flatnonzero([name == key for name, inner in entries for _ in range(spaces.flatdim(inner))])


def _in_float64(space: Space) -> Space:
    """Flattening casts to each Box's type, and many a float32 Box holds a latitude in float64."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(key, _in_float64(inner)) for key, inner in space.items()])
    if isinstance(space, spaces.Tuple):
        return spaces.Tuple(map(_in_float64, space))
    if isinstance(space, spaces.Box) and space.dtype == np.float32:
        return spaces.Box(-np.inf, np.inf, space.shape, dtype=np.float64)
    return space


def _numbers(value: Any) -> np.ndarray | None:
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        return None


def _is_one(space: Space, value: Any) -> bool:
    try:
        return all(_fits(part, share, nested=part is not space) for part, share in paired(space, value))
    except (TypeError, ValueError, LookupError):
        return False


def _fits(part: Any, value: Any, nested: bool) -> bool:
    """Like `part.contains`, but a Box's value may have any type and lie outside the bounds."""
    array = np.asarray(value, dtype=np.float64)
    if array.shape != part.shape and not (nested and part.shape == (1,) and not array.ndim):
        return False
    if not isinstance(part, _ONE_HOT):
        return part.dtype.kind == "f" or bool(np.isfinite(array).all())
    low, high = bounds(part)
    return np.asarray(value).dtype.kind in "iub" and bool(((low <= array.ravel()) & (array.ravel() <= high)).all())


def _is_states(values: np.ndarray) -> bool:
    """As many states of a Discrete as it has look like a flat row, unless they are not one-hot."""
    return values.ndim == 1 and not (np.count_nonzero(values) == values.sum() == 1)


def _listed(value: Any) -> list:
    return list(value) if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim) else []


def _unbatched(space: Space, value: Any) -> list:
    """The observations in a vector environment's dict or tuple of arrays."""
    if not (isinstance(space, spaces.Dict | spaces.Tuple) and isinstance(value, Mapping | tuple)):
        return []
    try:
        return list(iterate(batch_space(space), value))
    except (TypeError, ValueError, KeyError, IndexError):
        return []
