"""Between a network's outputs and an environment's actions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from gymnasium import Space, spaces

from ccil_rllib.errors import UserError
from ccil_rllib.spaces.parts import ARRAY_SPACES, assemble, bounds, element_names, paired, parts

# A whole number with more values than this is a quantity: drawn from a Gaussian, and rounded.
_MOST_CHOICES_IN_A_BOX, _MOST_CHOICES = 16, 10_000


@dataclass(frozen=True, eq=False)
class Actions:
    """In the environment's units an action is a flat row, each column from `low` to `high` inclusive.

    A column is a quantity or a choice. Networks give a quantity in [-1, 1], which is stretched over its range if
    that is finite, and a choice as one logit for each value. A raw action, in the network's units, is the quantities
    and then the index of each chosen logit. That of a lone choice is one integer.
    """

    low: np.ndarray
    high: np.ndarray
    discrete: bool
    """Some column holds whole numbers."""
    space: Space | None = None
    """Without one, it is a flat Box of float64 or a Discrete."""
    choices: np.ndarray | None = None
    """Which columns are choices. Without this, all are if `discrete`."""

    @classmethod
    def of(cls, space: Space) -> "Actions":
        columns = []
        for _, part in parts(space):
            if not isinstance(part, ARRAY_SPACES):
                raise UserError(
                    f"The action space {part} is not supported. "
                    "Use a Box, Discrete, MultiDiscrete or MultiBinary, or a Dict or Tuple of those."
                )
            low, high = bounds(part)
            whole = np.full(len(low), _is_whole(part))
            most = _MOST_CHOICES_IN_A_BOX if isinstance(part, spaces.Box) else _MOST_CHOICES
            columns.append((low, high, whole, whole & (high - low < most)))
        if not sum(len(column[0]) for column in columns):
            raise UserError(f"The action space {space} is empty.")
        low, high, whole, choices = map(np.concatenate, zip(*columns, strict=True))
        return cls(low, high, bool(whole.any()), space, choices)

    @cached_property
    def own(self) -> Space:
        """The environment's own space."""
        if self.space is not None:
            return self.space
        if self.discrete:
            return spaces.Discrete(self.outputs, start=int(self.low[0]))
        return spaces.Box(self.low, self.high, dtype=np.float64)

    @cached_property
    def names(self) -> list[str]:
        return [element for name, part in parts(self.own) for element in element_names(part, name, "action")]

    @cached_property
    def whole(self) -> np.ndarray:
        """Which columns hold whole numbers."""
        return np.concatenate([np.full(len(bounds(part)[0]), _is_whole(part)) for _, part in parts(self.own)])

    @cached_property
    def chosen(self) -> np.ndarray:
        """The columns that are choices."""
        return np.flatnonzero(np.full(len(self.low), self.discrete) if self.choices is None else self.choices)

    @cached_property
    def quantities(self) -> np.ndarray:
        """The other columns."""
        return np.setdiff1d(np.arange(len(self.low)), self.chosen)

    @cached_property
    def counts(self) -> np.ndarray:
        """How many values each choice has."""
        return (self.high - self.low + 1)[self.chosen].astype(np.int64)

    @cached_property
    def logit_table(self) -> np.ndarray:
        """(choices, values): where each value's logit is among the logits. A short row repeats its last."""
        starts = np.cumsum(self.counts) - self.counts
        return starts[:, None] + np.minimum(np.arange(self.counts.max(initial=1)), self.counts[:, None] - 1)

    @cached_property
    def kind(self) -> Literal["gaussian", "categorical", "mixed"]:
        return "gaussian" if not len(self.chosen) else "categorical" if len(self.low) == 1 else "mixed"

    @cached_property
    def outputs(self) -> int:
        """How many numbers a network gives for one action: the quantities' means, then the logits."""
        return len(self.quantities) + int(self.counts.sum())

    @cached_property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low) & np.isfinite(self.high) & (self.high > self.low)

    @cached_property
    def centre(self) -> np.ndarray:
        return (np.where(self.bounded, self.low, 0) + np.where(self.bounded, self.high, 0)) / 2

    @cached_property
    def radius(self) -> np.ndarray:
        return np.where(self.bounded, self.high - self.centre, 1)

    @cached_property
    def is_unit(self) -> bool:
        """Whether stretching [-1, 1] over the quantities' ranges changes nothing."""
        return bool(((self.centre == 0) & (self.radius == 1))[self.quantities].all())

    @cached_property
    def stretch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(order, shift, scale): the environment's row is shift + scale * raw[order], before rounding and clipping."""
        shift, scale = self.centre.copy(), self.radius.copy()
        shift[self.chosen], scale[self.chosen] = self.low[self.chosen] - self.logit_table[:, 0], 1
        return np.argsort(np.r_[self.quantities, self.chosen]), shift, scale

    @property
    def middle(self) -> np.ndarray:
        """A row that the space contains."""
        return np.where(self.whole, np.floor(self.centre), self.centre).clip(self.low, self.high)

    def stretched(self, rows: np.ndarray) -> np.ndarray:
        """With each quantity taken from [-1, 1] to its range, and not yet clipped."""
        quantities = self.centre + self.radius * rows
        is_quantity = np.isin(np.arange(len(self.low)), self.quantities)
        return np.where(is_quantity, np.where(self.whole, quantities.round(), quantities), rows)

    def to_env(self, raw: np.ndarray) -> np.ndarray:
        """(rows, columns), float64."""
        order, shift, scale = self.stretch
        if self.kind == "categorical":
            return raw.reshape(-1, 1) + shift
        if self.discrete:
            rows = shift + scale * raw.reshape(-1, len(order))[:, order]
            return np.where(self.whole, rows.round(), rows).clip(self.low, self.high)
        return np.minimum(np.maximum(shift + scale * raw, self.low), self.high)

    def from_env(self, actions: np.ndarray) -> np.ndarray:
        order, shift, scale = self.stretch
        raw = (actions.reshape(-1, len(order)) - shift) / scale
        if self.kind == "categorical":
            return raw[:, 0].astype(np.int64)
        return (raw.take(np.argsort(order), axis=1) if self.discrete else raw).astype(np.float32)

    def features(self, raw: np.ndarray) -> np.ndarray:
        """The action as it was applied, for a network's input: clipped quantities, then one-hot choices."""
        applied, count = self.from_env(self.to_env(raw)).reshape(-1, len(self.low)), len(self.quantities)
        result = np.zeros((len(applied), self.outputs), dtype=np.float32)
        result[:, :count] = applied[:, :count]
        np.put_along_axis(result, count + applied[:, count:].astype(np.int64), 1, axis=1)
        return result

    def unflatten(self, rows: np.ndarray, convert: Callable[[Any], Any] = lambda values: values) -> Any:
        """A row as the space's own action. A batch of rows as a vector environment takes it."""
        end = 0

        def take(part: Any) -> Any:
            nonlocal end
            start, end = end, end + math.prod(part.shape)
            values = rows[..., start:end].astype(part.dtype).reshape(rows.shape[:-1] + part.shape)
            return convert(values[()] if isinstance(part, spaces.Discrete) else values)

        return assemble(self.own, take)

    def flatten(self, action: Any) -> np.ndarray:
        """The space's own action as a row. Its values are not checked against the bounds."""
        try:
            return np.concatenate([np.reshape(v, math.prod(p.shape)) for p, v in paired(self.own, action)], dtype=float)
        except (TypeError, ValueError, LookupError):
            raise UserError(f"{action!r:.200} does not have the form of an action of {self.own}.") from None


def _is_whole(part: Any) -> bool:
    return part.dtype.kind != "f"
