"""Random placement. Each draw is the real package's draw, so that a seed gives the same arena."""

import math
from collections.abc import Sequence

import numpy as np

Point = tuple[float, float]
_EXTENT = 1.5


def place(
    rng: np.random.RandomState, keepout: float, others: Sequence[Point], keepouts: Sequence[float], tries: int
) -> Point | None:
    """A point clear of `others`, or None when `tries` draws found none."""
    low, high = -_EXTENT + keepout, _EXTENT - keepout
    span, draw = high - low, rng.random_sample
    for _ in range(tries):
        point = (low + span * draw(), low + span * draw())
        for other, margin in zip(others, keepouts, strict=False):
            if math.dist(point, other) < margin + keepout:
                break
        else:
            return point
    return None


def sample_layout(rng: np.random.RandomState, keepouts: Sequence[float]) -> list[Point]:
    """One point per keepout, starting again whenever an object finds no room."""
    points: list[Point] = []
    while len(points) < len(keepouts):
        point = place(rng, keepouts[len(points)], points, keepouts, tries=100)
        points = [] if point is None else [*points, point]
    return points
