"""What a user's object holds, however deep, so that a change in it can be seen."""

import gc
import itertools
import random
from collections import deque
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import gymnasium
import numpy as np

GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_MOST_OBJECTS = 5000


def reachable(value: Any) -> Iterator[Any]:
    """Yield the value and the objects that it holds, nearest first. Modules and simulators are not entered."""
    waiting = deque([value])
    seen: dict[int, Any] = {}  # It keeps each object alive, so that no other takes its id.
    while waiting and len(seen) < _MOST_OBJECTS:
        item = waiting.popleft()
        if id(item) in seen or isinstance(item, ModuleType | gymnasium.Env):
            continue
        seen[id(item)] = item
        yield item
        if isinstance(item, FunctionType):
            waiting += item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
        elif isinstance(item, type):
            waiting += vars(item).values() if item is value else ()
        elif not isinstance(item, GENERATORS):
            waiting += gc.get_referents(item)[:_MOST_OBJECTS]


def contents(value: Any) -> list:
    """Return the numbers and texts that the value holds, in a form that can be compared. Generators are left out."""
    found: list = []
    for item in reachable(value):
        if isinstance(item, int | float | complex | str | np.generic | itertools.count | itertools.cycle):
            found.append(repr(item))
        elif isinstance(item, np.ndarray):
            found.append(hash(item.tobytes()))
        elif type(item).__module__ == "torch" and hasattr(item, "detach"):
            found.append(repr(item.detach().sum()))
        elif isinstance(item, dict | list | deque | set):
            found.append(len(item))
    return found
