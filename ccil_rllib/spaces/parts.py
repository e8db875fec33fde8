"""Gymnasium's spaces taken apart: their parts, their bounds, and a form in which they can be stored."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import Space, spaces

ARRAY_SPACES = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


def parts(space: Space, name: str = "") -> Iterator[tuple[str, Any]]:
    """The spaces inside any Dict and Tuple, with their names, in the order of a flat row."""
    if isinstance(space, spaces.Dict):
        for key, inner in space.items():
            yield from parts(inner, f"{name}.{key}" if name else str(key))
    elif isinstance(space, spaces.Tuple):
        for index, inner in enumerate(space):
            yield from parts(inner, f"{name}[{index}]")
    else:
        yield name, space


def paired(space: Space, value: Any) -> Iterator[tuple[Any, Any]]:
    """Each part with its share of `value`. Raises TypeError, ValueError or LookupError if that is nested otherwise."""
    if isinstance(space, spaces.Dict):
        for key, inner in space.items():
            yield from paired(inner, value[key])
    elif isinstance(space, spaces.Tuple):
        for inner, item in zip(space, value, strict=True):
            yield from paired(inner, item)
    else:
        yield space, value


def assemble(space: Space, value_of: Callable[[Any], Any]) -> Any:
    """Dicts and tuples nested as in `space`, which hold `value_of` each part."""
    if isinstance(space, spaces.Dict):
        return {key: assemble(inner, value_of) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(assemble(inner, value_of) for inner in space)
    return value_of(space)


def element_names(part: Space, name: str, whole: str) -> list[str]:
    """`whole` is the word for the whole space, such as 'action'."""
    size = int(np.prod(part.shape or ()))
    if not name:
        return [f"{whole}_{index}" for index in range(size)]
    name = whole + name if name.startswith("[") else name
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def bounds(part: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each element's lowest and highest value. The largest number of a type is a way to write infinity."""
    if isinstance(part, spaces.MultiBinary):
        return np.zeros(part.shape).ravel(), np.ones(part.shape).ravel()
    if not isinstance(part, spaces.Box):
        low = np.ravel(part.start).astype(np.float64)
        return low, low + np.ravel(part.n if isinstance(part, spaces.Discrete) else part.nvec) - 1
    dtype: Any = part.dtype
    ends = np.array([part.low.ravel(), part.high.ravel()], dtype=np.float64)
    largest = [np.finfo(dtype).max] if dtype.kind == "f" else [2**31 - 1, 2**31]
    low, high = np.where(np.isin(np.abs(ends), largest) | (np.abs(ends) >= 1e18), [[-np.inf], [np.inf]], ends)
    return low, high


def to_plain(space: Any) -> dict[str, Any]:
    """Arrays and plain values. A part that is none of `ARRAY_SPACES` is stored as its flat Box."""
    if isinstance(space, spaces.Dict):
        return {"type": "Dict", "keys": list(space.keys()), "parts": [to_plain(inner) for inner in space.values()]}
    if isinstance(space, spaces.Tuple):
        return {"type": "Tuple", "parts": [to_plain(inner) for inner in space]}
    if isinstance(space, spaces.MultiBinary):
        return {"type": "MultiBinary", "n": space.n}
    if not isinstance(space, ARRAY_SPACES):
        return to_plain(spaces.flatten_space(space))
    kind = next(kind.__name__ for kind in ARRAY_SPACES if isinstance(space, kind))
    names = {"Box": ("low", "high"), "Discrete": ("n", "start"), "MultiDiscrete": ("nvec", "start")}[kind]
    return {"type": kind, "dtype": str(space.dtype), **{name: getattr(space, name) for name in names}}


def from_plain(plain: dict[str, Any]) -> Space:
    arguments = dict(plain)
    kind = arguments.pop("type")
    if kind == "Dict":
        return spaces.Dict(list(zip(plain["keys"], map(from_plain, plain["parts"]), strict=True)))
    if kind == "Tuple":
        return spaces.Tuple(map(from_plain, plain["parts"]))
    return {kind.__name__: kind for kind in ARRAY_SPACES}[kind](**arguments)
