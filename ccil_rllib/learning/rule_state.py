"""A user's rule's state in the plain values that a checkpoint holds, and back. No pickle is involved."""

from collections import deque
from typing import Any

import numpy as np
import torch

_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": set}


def to_plain(value: Any) -> Any:
    """A copy, in which each collection is a list that begins with its kind."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return ["array" if isinstance(value, np.ndarray) else "scalar", np.array(value)]
    if isinstance(value, torch.Tensor):
        return ["tensor", value.detach().numpy().copy()]
    if isinstance(value, dict):
        return ["dict", *(to_plain(pair) for pair in value.items())]
    if isinstance(value, deque):
        return ["deque", value.maxlen, *map(to_plain, value)]
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return ["generator", to_plain(value.bit_generator.state)]
    if type(value) in _COLLECTIONS.values():
        return [type(value).__name__, *map(to_plain, value)]
    raise TypeError(
        f"a checkpoint cannot hold a {type(value).__name__}. It takes numbers, text, arrays, tensors, NumPy's default "
        "generator, and lists, tuples, sets, deques and dicts of those"
    )


def from_plain(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    kind, items = value[0], [from_plain(item) for item in value[1:]]
    match kind:
        case "array":
            return items[0].copy()
        case "scalar":
            return items[0][()]
        case "tensor":
            return torch.tensor(items[0])
        case "dict":
            return dict(items)
        case "deque":
            return deque(items[1:], items[0])
        case "generator":
            (rng := np.random.default_rng()).bit_generator.state = items[0]
            return rng
    return _COLLECTIONS[kind](items)
