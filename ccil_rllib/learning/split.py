"""Holding rows out."""

import numpy as np


def split_rows(count: int, held_out_fraction: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A random partition into training rows and held-out rows, neither of them empty."""
    order = rng.permutation(count)
    held_out = min(max(round(held_out_fraction * count), 1), count - 1)
    return order[held_out:], order[:held_out]
