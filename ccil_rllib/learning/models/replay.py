"""A store of past rows, to draw minibatches from."""

from typing import Any

import numpy as np
import torch
from torch import Tensor


class ReplayBuffer:
    """A ring of rows, given as named tuples of columns. Half precision is ample for normalised values."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.added = capacity, 0
        self.columns: Any = ()

    def add(self, rows: tuple[Tensor, ...]) -> None:
        if not self.columns:
            self.columns = type(rows)(*(torch.empty(self.capacity, *part.shape[1:], dtype=torch.half) for part in rows))
        count = min(len(rows[0]), self.capacity)
        places = (self.added + torch.arange(count)) % self.capacity
        for column, part in zip(self.columns, rows, strict=True):
            column[places] = part[-count:].half()
        self.added += count

    def draw(self, count: int, rng: np.random.Generator) -> Any:
        places = torch.from_numpy(rng.integers(min(self.added, self.capacity), size=count))
        return type(self.columns)(*(column.index_select(0, places).float() for column in self.columns))
