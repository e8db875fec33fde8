"""Which inputs a clone may be better off without."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

_USEFUL = 0.0025
"""The share by which the held-out loss must rise without an input."""


def _explained(values: np.ndarray, by: np.ndarray) -> np.ndarray:
    """R² of each column, by least squares."""
    values, by = values - values.mean(0), by - by.mean(0)
    fitted = by @ np.linalg.lstsq(by, values, rcond=None)[0]
    return fitted.var(0) / (values.var(0) + 1e-12)


def echoes(inputs: np.ndarray, actions: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each input, the share of its variance that the last action explains; 0 if the coming one explains more.

    An expert's actions change slowly, so an echo predicts them well, and a clone that leans on it repeats itself.
    """
    later = np.setdiff1d(np.arange(len(inputs)), starts)
    if not len(later):
        return np.zeros(inputs.shape[1])
    inputs, actions = inputs[later].astype(float), actions.astype(float)
    last, coming = _explained(inputs, actions[later - 1]), _explained(inputs, actions[later])
    return np.where(last > coming, last, 0.0)


@torch.no_grad()
def useful(loss: Callable[[Tensor], Tensor], held_out: Tensor) -> np.ndarray:
    """Whether `loss(inputs)` rises when an input is taken from other rows. The others only help to learn by rote."""
    base, rises = float(loss(held_out)), []
    for column in range(held_out.shape[1]):
        swapped = held_out.clone()
        swapped[:, column] = held_out[:, column].roll(int(0.382 * len(held_out)))
        rises.append(float(loss(swapped)) - base)
    return np.array(rises) > _USEFUL * base
