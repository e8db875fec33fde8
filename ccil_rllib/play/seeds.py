"""Episode seeds. Training, demonstrations and evaluation draw from ranges that do not overlap."""

from typing import Literal

import numpy as np

Purpose = Literal["evaluation", "demonstration", "training"]
_RANGES = {"evaluation": (0, 2**30), "demonstration": (2**30, 2**31), "training": (2**31, 2**32)}


def episode_seed(purpose: Purpose, rng: np.random.Generator) -> int:
    return int(rng.integers(*_RANGES[purpose]))
