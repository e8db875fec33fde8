"""A policy's memory: moving averages of its observations, and the linear controller on them that best fits the expert.

An integrator or a filter is a linear function of such averages. A network alone learns that function too roughly to
settle where the expert does, so its output is one more input. Past actions are left out: a clone would copy them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

RATES = 1 / 4, 1 / 16, 1 / 64, 1 / 256
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Memory:
    """A state has a row of averages for each rate, laid end to end, and is all zeros when an episode begins.

    The averaged signals are the standardised observations and a constant 1. An integral of their difference needs it.
    """

    centre: np.ndarray
    gain: np.ndarray
    """These two standardise an observation. The gain is 0 where the expert's never varied."""
    rates: np.ndarray
    readout: np.ndarray
    """(signals + state, quantities)"""
    bounds: np.ndarray
    """(2, quantities): the lowest and highest that the expert chose."""

    @classmethod
    def fit(cls, observations: np.ndarray, quantities: np.ndarray, lengths: np.ndarray) -> "Memory":
        """To episodes laid end to end. Steps on which an action is saturated are left out of its fit."""
        observations, quantities = observations.astype(float), quantities.astype(float)
        varied, bounds = np.ptp(observations, axis=0) > 0, np.array([quantities.min(0), quantities.max(0)])
        gain = np.divide(1, observations.std(0), out=np.zeros(len(varied)), where=varied)
        parts = observations.mean(0), gain, np.array(RATES)
        unfitted = cls(*parts, np.empty(0), bounds)
        inputs = np.hstack([unfitted.signals(observations), unfitted.states(observations, lengths)])
        readout = np.zeros((inputs.shape[1], quantities.shape[1]))
        for column, values in enumerate(quantities.T):
            free = (values > bounds[0, column]) & (values < bounds[1, column])
            rows, values = (inputs[free], values[free]) if free.sum() > 2 * len(readout) else (inputs, values)
            squares = rows.T @ rows / len(rows)
            penalty = np.diag(_RIDGE * squares.diagonal() + 1e-12)
            readout[:, column] = np.linalg.solve(squares + penalty, rows.T @ (values - values.mean()) / len(rows))
            readout[len(gain), column] += values.mean()
        return cls(*parts, readout, bounds)

    @property
    def state_size(self) -> int:
        return len(self.rates) * (len(self.centre) + 1)

    @property
    def width(self) -> int:
        """Of the columns that it adds to a network's inputs."""
        return self.state_size + self.bounds.shape[1]

    @cached_property
    def rate_of_each(self) -> np.ndarray:
        return self.rates.repeat(len(self.centre) + 1)

    def signals(self, rows: np.ndarray) -> np.ndarray:
        """Here and below, `rows` begin with the observations and may have further columns."""
        return np.hstack([(rows[:, : len(self.centre)] - self.centre) * self.gain, np.ones((len(rows), 1))])

    def after(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return states + self.rate_of_each * (np.tile(self.signals(rows), len(self.rates)) - states)

    def appended(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The rows as the network takes them. `states` are those from before these observations."""
        # Not a matrix product, whose rounding would depend on how many rows there are.
        linear = np.einsum("ri,iq->rq", np.hstack([self.signals(rows), states]), self.readout)
        return np.hstack([rows, states, linear.clip(*self.bounds)])

    def states(self, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Before each step of episodes that are laid end to end."""
        states, starts = np.zeros((len(rows), self.state_size)), np.cumsum(lengths) - lengths
        for step in range(1, lengths.max()):
            now = starts[lengths > step] + step
            states[now] = self.after(states[now - 1], rows[now - 1])
        return states
