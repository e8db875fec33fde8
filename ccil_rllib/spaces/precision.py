"""Signals with a large offset and a small spread, such as a latitude or a timestamp, which float32 would lose."""

import numpy as np


def find_origin(rows: np.ndarray) -> np.ndarray:
    """For each column, what to subtract in float64 before a cast to float32: its mean if it is such a signal, else 0.

    Give rows of one source. A constant that one source has rounded and another has not would look like a signal.
    """
    rows = np.asarray(rows, dtype=np.float64)
    mean, spread = rows.mean(0), (rows - rows[0]).std(0)
    # A spread within the rounding of the type that the column was computed in is noise.
    single = (rows == rows.astype(np.float32)).all(0)
    noise = np.where(single, 2e-7 * np.abs(mean), 1e-12 * np.maximum(np.abs(mean), 1))
    lost = (noise < spread) & (spread <= np.where(single, 1e-6, 3e-5) * np.abs(mean))
    return np.where(lost, mean, 0).astype(np.float32).astype(np.float64)  # so that a float32 buffer holds it exactly
