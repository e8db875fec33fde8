"""Fitting a small network to a fixed set of rows, in few updates."""

from collections.abc import Callable

import numpy as np

from ccil_rllib.learning.networks import MLP, flushing_subnormals
from ccil_rllib.learning.optimisers.soap import Soap

_MINIBATCH = 256


@flushing_subnormals()
def fit(
    network: MLP,
    gradients: Callable[[np.ndarray], list[np.ndarray]],
    rows: int,
    updates: int,
    rng: np.random.Generator,
    rate: float,
    decay: float,
) -> None:
    """Descend `gradients(row numbers)`, at a rate that falls linearly to zero, with a decoupled weight decay."""
    optimiser = Soap(network, decay)
    for update, chosen in enumerate(rng.integers(rows, size=(updates, min(_MINIBATCH, rows)))):
        optimiser.step(gradients(chosen), rate * (1 - update / updates))
