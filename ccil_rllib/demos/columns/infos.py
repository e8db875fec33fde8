"""Each step's `info` as columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

_MOST_ELEMENTS = 1000


def leaves(title: str, value: Any) -> Iterator[tuple[str, Any]]:
    """What is in nested dictionaries and tuples, under titles such as `obs/arm/0`."""
    if isinstance(value, Mapping | tuple):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(f"{title}/{key}", inner)
    else:
        yield title, value


def _numbers(title: str, value: Any) -> Iterator[tuple[str, float]]:
    for path, leaf in leaves(title, value):
        if isinstance(leaf, list) or (isinstance(leaf, np.ndarray) and leaf.size > 1):
            yield from _numbers(path, tuple(leaf) if len(leaf) <= _MOST_ELEMENTS else ())
        elif np.size(leaf) == 1 and np.asarray(leaf).dtype.kind in "biuf":
            yield path, float(np.asarray(leaf).item())


def info_columns(infos: Sequence[Any]) -> dict[str, np.ndarray]:
    """One for each number that any step has, with NaN where a step lacks it."""
    columns: dict[str, np.ndarray] = {}
    for step, info in enumerate(infos):
        for title, number in _numbers("infos", info if isinstance(info, Mapping) else {}):
            if title not in columns:
                columns[title] = np.full(len(infos), np.nan)
            columns[title][step] = number
    return columns
