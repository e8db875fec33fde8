"""Copies of an environment whose observations come with a policy's memory of them, so that a learner needs no state."""

import numpy as np

from ccil_rllib.envs.batch import BatchWrapper, EnvBatch, Step
from ccil_rllib.spaces.memory import Memory
from ccil_rllib.spaces.observations import Observations


class RememberingBatch(BatchWrapper):
    def __init__(self, batch: EnvBatch, memory: Memory) -> None:
        super().__init__(batch)
        self._memory = memory
        self._states = np.zeros((batch.size, memory.state_size))
        self.observation_space = Observations.of(batch.observation_space).with_memory(memory)

    def _see(self, copies: slice, rows: np.ndarray) -> np.ndarray:
        inputs = self._memory.appended(self._states[copies], rows)
        self._states[copies] = self._memory.after(self._states[copies], rows)
        return inputs

    def reset(self, index: int, seed: int) -> np.ndarray:
        self._states[index] = 0
        return self._see(slice(index, index + 1), self.batch.reset(index, seed)[None])[0]

    def step(self, actions: np.ndarray) -> Step:
        step = self.batch.step(actions)
        return step._replace(observations=self._see(slice(None), step.observations))
