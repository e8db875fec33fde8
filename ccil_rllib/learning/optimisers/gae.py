"""Generalised advantage estimation (Schulman et al., 2016)."""

import numpy as np


def advantages(
    signals: np.ndarray,
    values: np.ndarray,
    next_values: np.ndarray,
    terminated: np.ndarray,
    truncated: np.ndarray,
    gamma: float | np.ndarray,
    lam: float,
) -> np.ndarray:
    """A_t = δ_t + γλ A_{t+1} within an episode, with δ_t = r_t + γ V(s_{t+1}) - V(s_t).

    The first three are (steps, copies, signals) and the flags (steps, copies). The next state's value
    counts at a time limit and at the batch's end, and never in a terminal state.
    """
    result = signals + gamma * ~terminated[..., None] * next_values - values
    carry = gamma * lam * ~(terminated | truncated)[..., None]
    for t in range(len(result) - 2, -1, -1):
        result[t] += carry[t] * result[t + 1]
    return result


def standardise(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-8)
