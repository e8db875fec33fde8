"""Dataset aggregation (Ross et al., 2011): the expert's actions in the states that the learner reaches."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

_MOST_VALUES = 8_000_000
"""Of the labelled observations, which a checkpoint holds."""


class Labels:
    """The log's steps, and then the labelled ones. Once it is full, each new one takes the place of a random one."""

    def __init__(self, log: tuple[Tensor, Tensor]) -> None:
        self.steps, self.logged = log, len(log[1])
        self._most = self.logged + max(_MOST_VALUES // log[0].shape[1], 1)

    def add(self, observations: np.ndarray, raw_actions: np.ndarray, rng: np.random.Generator) -> None:
        new, room = (torch.from_numpy(observations), torch.from_numpy(raw_actions)), self._most - len(self.steps[1])
        if room:
            self.steps = torch.cat([self.steps[0], new[0][:room]]), torch.cat([self.steps[1], new[1][:room]])
        if (count := min(len(raw_actions) - room, self._most - self.logged)) > 0:
            places = self.logged + rng.choice(self._most - self.logged, count, replace=False)
            for held, fresh in zip(self.steps, new, strict=True):
                held[places] = fresh[-count:]

    def get_state(self) -> list[np.ndarray]:
        return [part[self.logged :].numpy().copy() for part in self.steps]

    def set_state(self, state: Any) -> None:
        pairs = zip(self.steps, state, strict=True)
        observations, actions = (torch.cat([held[: self.logged], torch.tensor(stored)]) for held, stored in pairs)
        self.steps = observations, actions
